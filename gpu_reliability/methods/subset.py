"""Subset simulation (Au and Beck, 2001), with adaptive conditional sampling (Papaioannou et al., 2015).

Every failed sample descends from one sample of the first level. Those families are nearly independent,
so the scatter of their sizes gives a variance that holds all correlation within and between levels.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_reliability._util.arrays import Floats, Ints
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.entry import Method
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.sampling.cases import case_by_case
from gpu_reliability.methods.sampling.estimate import Estimate, converge, resampled
from gpu_reliability.methods.sampling.exploration import audited
from gpu_reliability.methods.sampling.session import CaseRun, Session, ranked
from gpu_reliability.methods.sampling.stages import Stage, drop, resumed, save
from gpu_reliability.model.model import Model
from gpu_reliability.model.problem import Found, ProblemOrStudy
from gpu_reliability.options import (
    BackendName,
    Devices,
    FilePath,
    OnNan,
    Options,
    Precision,
    Progress,
    Scheduler,
)
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

_CHAIN = 10
_ACCEPTANCE = 0.44
# Steps of mixed lengths let a chain move in a narrow branch as well as in a wide one.
_STRIDES = (0.6, 1.0, 1.6)
_RAREST = 1e-30
# A first run is sized for this many levels, as it does not yet know how many it takes.
_USUAL_LEVELS = 16


@dataclass
class _Level:
    """Samples of a set that has about this `probability`. `stride` tunes the chains' steps."""

    u: Floats
    g: Floats
    ancestors: Ints
    probability: float = 1.0
    stride: float = 0.6


def _threshold(g: Floats) -> float | None:
    """The next set is g < this. None if g is flat, so that there is no smaller set to go to."""
    order = len(g) // _CHAIN
    quantile = float(np.partition(g, order)[order])
    if quantile < 0 or (g < quantile).any():
        return max(quantile, 0.0)
    return float(np.nextafter(quantile, np.inf)) if (g > quantile).any() else None


def _next_level(case_run: CaseRun, level: _Level, threshold: float, stream: str) -> _Level:
    from scipy.special import ndtr

    session, inside, chains = case_run.session, ranked(level.g) < threshold, len(level.g) // _CHAIN
    offset = float(ndtr(session.normals(stream, 0, 1)[-1, 0]))
    seeds = resampled(inside.astype(float), chains, offset)
    u, g, stride = np.empty((_CHAIN, len(level.u), chains)), np.empty((_CHAIN, chains)), level.stride
    u[0], g[0] = level.u[:, seeds], level.g[seeds]
    spread = np.minimum(u[0].std(axis=1, keepdims=True) + 1 / chains, 1)
    for step in range(1, _CHAIN):
        reach = np.minimum(stride * spread * _STRIDES[step % len(_STRIDES)], 1)
        noise = session.normals(stream, step * chains, chains)[:-1]
        noise *= reach
        proposed = np.multiply(u[step - 1], np.sqrt(1 - reach**2), out=u[step])
        proposed += noise
        g[step] = case_run.margins(proposed)
        rejected = np.flatnonzero(ranked(g[step]) >= threshold)
        proposed[:, rejected], g[step, rejected] = u[step - 1][:, rejected], g[step - 1, rejected]
        stride = min(stride * np.exp((1 - len(rejected) / chains - _ACCEPTANCE) / np.sqrt(step)), 10)
    ancestors = np.tile(level.ancestors[seeds], _CHAIN)
    return _Level(np.hstack(list(u)), g.ravel(), ancestors, level.probability * inside.mean(), stride)


@dataclass(kw_only=True)
class _Descent(Stage):
    """`runs` are the sizes of the runs to come. The first may have got to `level`, for `used` samples."""

    most: int
    limited: bool
    size: int
    runs: tuple[int, ...]
    first_samples: int = 0
    level: _Level | None = None
    used: int = 0


def _run(case_run: CaseRun, descent: _Descent, stream: str, keep: Callable[[], None]) -> bool:
    """Add the next run to the estimate. False if it would take too many samples."""
    estimate, size = descent.estimate, descent.runs[0]
    if estimate.count:
        stream += f" run {estimate.count}"
    if (level := descent.level) is None:
        u = case_run.session.normals(stream, 0, size)[:-1]
        level, descent.used = _Level(u, case_run.margins(u), np.arange(size)), size
    fresh = size - size // _CHAIN
    while level.probability > _RAREST and (threshold := _threshold(ranked(level.g))):
        descent.level = level
        keep()
        case_run.session.report(case_run.case, size)
        if descent.used + fresh > descent.most - estimate.samples:
            estimate.samples += descent.used
            return False
        level = _next_level(case_run, level, threshold, f"{stream} {descent.used // fresh}")
        descent.used += fresh
    event = level.g < 0
    terms = np.bincount(level.ancestors[event], minlength=size).astype(float) * level.probability
    estimate.add(terms, level.probability * int(np.isnan(level.g).sum()))
    estimate.keep(level.u[:, event], np.full(event.sum(), level.probability))
    estimate.samples += descent.used
    estimate.hits += int(event.sum())
    descent.runs, descent.level = descent.runs[1:], None
    descent.first_samples = descent.first_samples or descent.used
    keep()
    return True


def _descended(
    case_run: CaseRun, descent: _Descent, stream: str, target: float | None, name: str
) -> Estimate:
    estimate, size = descent.estimate, descent.size
    run = partial(_run, case_run, descent, stream, partial(save, case_run, name, descent))
    if not estimate.count and not (size and run()):
        estimate.out_of_calls = True
        return estimate
    if not estimate.total or (estimate.has_nan and not descent.runs):
        return estimate
    # One level to spare, as another run may need it.
    cost = descent.first_samples / size + 1

    def extend(count: int) -> None:
        runs = -(-count // case_run.session.batch)
        descent.runs = descent.runs or (-(-count // (runs * _CHAIN)) * _CHAIN,) * runs
        while descent.runs:
            if not run():
                raise OutOfCallsError

    affordable = size + int((descent.most - descent.first_samples) / cost) // _CHAIN * _CHAIN
    converge(
        case_run, estimate, extend, range(size, affordable if affordable > 1.2 * size else size), target, cost
    )
    estimate.out_of_calls = descent.limited
    return estimate


def descend(case_run: CaseRun, stream: str, size: int, target: float | None, most: int) -> Estimate:
    """Runs of `size` a level or more, pooled, with `most` samples in all."""
    name, left = f"{stream} {case_run.session.effort}", case_run.session.limit_state.calls_left
    if not (descent := resumed(case_run, name, _Descent)):
        allowed = int(min(most, left))
        size = min(size, allowed // _USUAL_LEVELS) // _CHAIN * _CHAIN
        descent = _Descent(estimate=Estimate(), most=allowed, limited=left < most, size=size, runs=(size,))
    estimate = _descended(case_run, descent, stream, target, name)
    drop(case_run, name)
    return estimate


def _estimate(case_run: CaseRun) -> Estimate | tuple[str, str]:
    session = case_run.session
    size = session.population * (1 if session.limit_state.black_box else 4)
    estimate = descend(
        case_run,
        "subset",
        min(size, session.batch),
        session.target,
        session.samples or session.most_calls // 4,
    )
    if not estimate.count:
        return Status.BUDGET_EXHAUSTED, "the samples or calls ran out before the last level: allow more"
    return audited(case_run, estimate)


def _compute(model: Model, options: Options, run: Run) -> list[Finding]:
    return case_by_case(Session(model, options, run), "subset", _estimate)


METHOD = Method("subset", _compute)


@METHOD.public
def subset_simulation(
    problem: ProblemOrStudy[Found],
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    on_nan: OnNan | None = None,
    target_beta: float | None = None,
    backend: BackendName | None = None,
    threads: int | None = None,
    devices: Devices | None = None,
    precision: Precision | None = None,
    batch_size: float | None = None,
    scheduler: Scheduler | None = None,
    checkpoint: FilePath | None = None,
    time_limit: float | str | None = None,
    max_calls: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Found:
    """Reach failure through nested sets, each a tenth of the last, which Markov chains explore.

    It needs no design point, and goes down to 1e-30.

    Parameters
    ----------
    problem : Problem or Study
        Give a study whole: it then compiles once, and its cases share their random numbers.
    samples : int, optional
        The most over all levels.
    target_cov : float, optional
        Stop when the standard error over pf is down to this. With neither this nor `samples`, it is 0.05.
    max_calls : int, optional
        The most calls of a limit state that could not be compiled.
    executor : concurrent.futures.Executor, optional
        Makes those calls in parallel.
    seed, on_nan, target_beta, backend, threads, devices, precision, batch_size : optional
        As for `monte_carlo`.
    scheduler, checkpoint, time_limit, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Result or Results
        A `Result` for a problem, and `Results` for a study.

    References
    ----------
    .. [1] Au and Beck (2001). Estimation of small failure probabilities in high dimensions by subset
       simulation. Probabilistic Engineering Mechanics 16, 263-277.
    .. [2] Papaioannou, Betz, Zwirglmaier and Straub (2015). MCMC algorithms for subset simulation.
       Probabilistic Engineering Mechanics 41, 89-103.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> tie = gr.Problem("R - S", {"R": gr.Normal(mean=6, std=0.6), "S": gr.Normal(mean=3, std=0.8)})
    >>> result = gr.subset_simulation(tie, seed=1)
    >>> result.status, round(result.beta, 1)
    ('ok', 3.0)
    """
    return METHOD(**locals())
