"""Importance sampling."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.entry import Method
from gpu_reliability.methods.importance.adaptation import Pilot, adapted, at_design_points
from gpu_reliability.methods.importance.weighing import weigh
from gpu_reliability.methods.sampling.cases import case_by_case
from gpu_reliability.methods.sampling.estimate import Estimate, converge
from gpu_reliability.methods.sampling.exploration import extended_by_wide_samples
from gpu_reliability.methods.sampling.session import CaseRun, Session
from gpu_reliability.methods.sampling.stages import Stage, resumed, save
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

# The pilot and the run use one density. If the pilot's weights were this much larger, the run missed some.
_MOST_MISMATCH = 30


@dataclass(kw_only=True)
class _Stage(Stage):
    pilot: Pilot


def weighted(case_run: CaseRun, choose: Callable[[], Pilot], stream: str) -> tuple[Estimate, Pilot]:
    """The pilot's samples chose the density, so they take no part in the estimate."""
    session, is_system = case_run.session, bool(case_run.session.space.modes)
    if stage := resumed(case_run, stream, _Stage):
        session.run.check_samples(stage.estimate.count, session.samples or session.most_calls)
    else:
        pilot = choose()
        unit = float(pilot.weights.mean()) if len(pilot.weights) else 0.0
        # Points serve only for the shares of modes, and would swell a study's checkpoint.
        kept = pilot if is_system else replace(pilot, points=pilot.points[:, :0], weights=pilot.weights[:0])
        stage = _Stage(estimate=Estimate(unit=unit), pilot=kept)
        save(case_run, stream, stage)
    estimate, pilot = stage.estimate, stage.pilot
    most = session.samples or session.most_calls

    def extend(_: int) -> None:
        for _pause in weigh(case_run, pilot.mixture, stream, estimate):
            save(case_run, stream, stage, with_points=is_system)
            last = estimate.goal if session.target else most
            session.report(case_run.case, last - estimate.count, may_stop=estimate.count < estimate.goal)

    least = (
        session.population // 4
        if session.limit_state.black_box
        else min(2 * session.population, session.batch)
    )
    converge(case_run, estimate, extend, range(least, most), session.target)
    if estimate.total and estimate.total * _MOST_MISMATCH < estimate.hits and not case_run.nan_count:
        estimate.doubt = "the pilot run met a region of failure that the main run missed"
    if is_system and not estimate.points:
        real = (
            ~np.isnan(case_run.margins(pilot.points))
            if case_run.nan_count and not session.limit_state.black_box
            else slice(None)
        )
        estimate.keep(pilot.points[:, real], pilot.weights[real])
    return estimate, pilot


def _pilot(case_run: CaseRun) -> Pilot:
    first = case_run.session.first_order.answers[case_run.case]
    anchors = at_design_points(case_run)
    anchors = (
        extended_by_wide_samples(case_run, anchors, first.mass, "importance")
        if anchors and first.mass > 0
        else anchors
    )
    return adapted(case_run, anchors, "importance")


def _estimate(case_run: CaseRun) -> Estimate:
    return weighted(case_run, partial(_pilot, case_run), "importance")[0]


def _compute(model: Model, options: Options, run: Run) -> list[Finding]:
    return case_by_case(Session(model, options, run), "importance", _estimate, sums=True)


METHOD = Method("importance", _compute)


@METHOD.public
def importance_sampling(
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
    """Sample around every design point, with a wide component that guards against a missed region.

    Where there is no design point, or the weights scatter too much, the density is adapted by the cross-
    entropy method first.

    Parameters
    ----------
    problem : Problem or Study
        Give a study whole: it then compiles once, and its cases share their random numbers.
    samples : int, optional
        Those of the main run. With `target_cov`, the most.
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
    .. [1] Melchers (1989). Importance sampling in structural systems. Structural Safety 6, 3-10.
    .. [2] Kurtz and Song (2013). Cross-entropy-based adaptive importance sampling using Gaussian mixture.
       Structural Safety 42, 35-44.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> tie = gr.Problem("R - S", {"R": gr.Normal(mean=6, std=0.6), "S": gr.Normal(mean=3, std=0.8)})
    >>> result = gr.importance_sampling(tie, target_cov=0.02, seed=1)
    >>> result.status, round(result.beta, 1)
    ('ok', 3.0)
    """
    return METHOD(**locals())
