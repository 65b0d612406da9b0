"""Importance sampling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_reliability.methods.entry import Options, method
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run
from gpu_reliability.simulation.adaptation import Pilot, adapted, at_design_points
from gpu_reliability.simulation.casework import case_by_case
from gpu_reliability.simulation.estimate import Estimate, converge
from gpu_reliability.simulation.scouting import scouted
from gpu_reliability.simulation.session import Session, Trial
from gpu_reliability.simulation.stages import Stage, resumed, save
from gpu_reliability.simulation.weighing import weigh

# The pilot and the run use one density. If the pilot's weights were this much larger, the run missed some.
_MOST_MISMATCH = 30


@dataclass(kw_only=True)
class _Stage(Stage):
    pilot: Pilot


def weighted(trial: Trial, choose: Callable[[], Pilot], stream: str) -> tuple[Estimate, Pilot]:
    """The pilot's samples chose the density, so they take no part in the estimate."""
    session, is_system = trial.session, bool(trial.session.space.modes)
    if stage := resumed(trial, stream, _Stage):
        session.run.check_samples(stage.estimate.count, session.samples or session.most_calls)
    else:
        pilot = choose()
        unit = float(pilot.weights.mean()) if len(pilot.weights) else 0.0
        # Points serve only for the shares of modes, and would swell a study's checkpoint.
        kept = pilot if is_system else replace(pilot, points=pilot.points[:, :0], weights=pilot.weights[:0])
        stage = _Stage(estimate=Estimate(unit=unit), pilot=kept)
        save(trial, stream, stage)
    estimate, pilot = stage.estimate, stage.pilot
    most = session.samples or session.most_calls

    def extend(_: int) -> None:
        for _pause in weigh(trial, pilot.mixture, stream, estimate):
            save(trial, stream, stage, with_points=is_system)
            last = estimate.goal if session.target else most
            session.report(trial.case, last - estimate.count, may_stop=estimate.count < estimate.goal)

    least = session.population // 4 if session.at.box else min(2 * session.population, session.batch)
    converge(trial, estimate, extend, range(least, most), session.target)
    if estimate.total and estimate.total * _MOST_MISMATCH < estimate.hits and not trial.nan_count:
        estimate.doubt = "the pilot run met a region of failure that the main run missed"
    if is_system and not estimate.points:
        real = (
            ~np.isnan(trial.margins(pilot.points)) if trial.nan_count and not session.at.box else slice(None)
        )
        estimate.keep(pilot.points[:, real], pilot.weights[real])
    return estimate, pilot


def _pilot(trial: Trial) -> Pilot:
    first = trial.session.first_order.answers[trial.case]
    anchors = at_design_points(trial)
    anchors = scouted(trial, anchors, first.mass, "importance") if anchors and first.mass > 0 else anchors
    return adapted(trial, anchors, "importance")


def _estimate(trial: Trial) -> Estimate:
    return weighted(trial, partial(_pilot, trial), "importance")[0]


@method("importance")
def importance_sampling(model: Model, options: Options, run: Run) -> list[Result]:
    """Sample around every design point, with a wide component that guards against a missed region.

    Where there is no design point, or the weights scatter too much, the density is adapted by the
    cross-entropy method first. `samples` counts the main run. The options are those of `monte_carlo`,
    and `max_calls`, which limits the calls of a function that could not be traced.
    """
    return case_by_case(Session(model, options, run), "importance", _estimate, sums=True)
