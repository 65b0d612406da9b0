"""Subset simulation (Au and Beck, 2001), with adaptive conditional sampling (Papaioannou et al., 2015).

Every failed sample descends from one sample of the first level. Those families are nearly independent,
so the scatter of their sizes gives a variance that holds all correlation within and between levels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_reliability.arrays import Floats, Ints
from gpu_reliability.backends.at_points import OutOfCallsError
from gpu_reliability.methods.entry import Options, method
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run
from gpu_reliability.simulation.casework import case_by_case
from gpu_reliability.simulation.estimate import Estimate, converge, resampled
from gpu_reliability.simulation.scouting import audited
from gpu_reliability.simulation.session import Session, Trial, ranked
from gpu_reliability.simulation.stages import Stage, drop, resumed, save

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


def _next_level(trial: Trial, level: _Level, threshold: float, stream: str) -> _Level:
    from scipy.special import ndtr

    session, inside, chains = trial.session, ranked(level.g) < threshold, len(level.g) // _CHAIN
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
        g[step] = trial.margins(proposed)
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


def _run(trial: Trial, descent: _Descent, stream: str, keep: Callable[[], None]) -> bool:
    """Add the next run to the estimate. False if it would take too many samples."""
    estimate, size = descent.estimate, descent.runs[0]
    stream += f" run {estimate.count}" * bool(estimate.count)
    if (level := descent.level) is None:
        u = trial.session.normals(stream, 0, size)[:-1]
        level, descent.used = _Level(u, trial.margins(u), np.arange(size)), size
    fresh = size - size // _CHAIN
    while level.probability > _RAREST and (threshold := _threshold(ranked(level.g))):
        descent.level = level
        keep()
        trial.session.report(trial.case, size)
        if descent.used + fresh > descent.most - estimate.samples:
            estimate.samples += descent.used
            return False
        level = _next_level(trial, level, threshold, f"{stream} {descent.used // fresh}")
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


def _descended(trial: Trial, descent: _Descent, stream: str, target: float | None, name: str) -> Estimate:
    estimate, size = descent.estimate, descent.size
    run = partial(_run, trial, descent, stream, partial(save, trial, name, descent))
    if not estimate.count and not (size and run()):
        estimate.out_of_calls = True
        return estimate
    if not estimate.total or (estimate.has_nan and not descent.runs):
        return estimate
    # One level to spare, as another run may need it.
    cost = descent.first_samples / size + 1

    def extend(count: int) -> None:
        runs = -(-count // trial.session.batch)
        descent.runs = descent.runs or (-(-count // (runs * _CHAIN)) * _CHAIN,) * runs
        while descent.runs:
            if not run():
                raise OutOfCallsError

    affordable = size + int((descent.most - descent.first_samples) / cost) // _CHAIN * _CHAIN
    converge(
        trial, estimate, extend, range(size, affordable if affordable > 1.2 * size else size), target, cost
    )
    estimate.out_of_calls = descent.limited
    return estimate


def descend(trial: Trial, stream: str, size: int, target: float | None, most: int) -> Estimate:
    """Runs of `size` a level or more, pooled, with `most` samples in all."""
    name, left = f"{stream} {trial.session.effort}", trial.session.at.calls_left
    if not (descent := resumed(trial, name, _Descent)):
        allowed = int(min(most, left))
        size = min(size, allowed // _USUAL_LEVELS) // _CHAIN * _CHAIN
        descent = _Descent(estimate=Estimate(), most=allowed, limited=left < most, size=size, runs=(size,))
    estimate = _descended(trial, descent, stream, target, name)
    drop(trial, name)
    return estimate


def _estimate(trial: Trial) -> Estimate | tuple[str, str]:
    session = trial.session
    size = session.population * (1 if session.at.box else 4)
    estimate = descend(
        trial, "subset", min(size, session.batch), session.target, session.samples or session.most_calls // 4
    )
    if not estimate.count:
        return "budget-exhausted", "the samples or calls ran out before the last level: allow more"
    return audited(trial, estimate)


@method("subset")
def subset_simulation(model: Model, options: Options, run: Run) -> list[Result]:
    """Reach failure through nested sets, each a tenth of the last, which Markov chains explore.

    It needs no design point, and goes down to 1e-30. `samples` is the most over all levels. The options
    are those of `importance_sampling`.
    """
    return case_by_case(Session(model, options, run), "subset", _estimate)
