"""Importance sampling."""

from functools import partial

import numpy as np

from gpu_reliability.methods.entry import Options, Progress, method
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result
from gpu_reliability.simulation.adaptation import Pilot, adapted, at_design_points
from gpu_reliability.simulation.estimate import Estimate, converge
from gpu_reliability.simulation.reporting import case_by_case
from gpu_reliability.simulation.scouting import scouted
from gpu_reliability.simulation.session import Session, Trial
from gpu_reliability.simulation.weighing import weigh

# The pilot and the run use one density. If the pilot's weights were this much larger, the run missed some.
_MOST_MISMATCH = 30


def weighted(trial: Trial, pilot: Pilot, stream: str) -> Estimate:
    """The pilot's samples chose the density, so they take no part in the estimate."""
    session = trial.session
    estimate = Estimate(unit=float(pilot.weights.mean()) if len(pilot.weights) else 0.0)
    extend = partial(weigh, trial, pilot.mixture, stream, estimate)
    least = session.population // 4 if session.at.box else min(2 * session.population, session.batch)
    converge(trial, estimate, extend, range(least, session.samples or session.most_calls), session.target)
    if estimate.total and estimate.total * _MOST_MISMATCH < estimate.hits and not trial.nan_count:
        estimate.doubt = "the pilot run met a region of failure that the main run missed"
    if not estimate.points:
        real = (
            ~np.isnan(trial.margins(pilot.points)) if trial.nan_count and not session.at.box else slice(None)
        )
        estimate.keep(pilot.points[:, real], pilot.weights[real])
    return estimate


def _estimate(trial: Trial) -> Estimate:
    first = trial.session.first_order.answers[trial.case]
    anchors = at_design_points(trial)
    anchors = scouted(trial, anchors, first.mass, "importance") if anchors and first.mass > 0 else anchors
    return weighted(trial, adapted(trial, anchors, "importance"), "importance")


@method("importance")
def importance_sampling(model: Model, options: Options, progress: Progress | None) -> list[Result]:
    """Sample around every design point, with a wide component that guards against a missed region.

    Where there is no design point, or the weights scatter too much, the density is adapted by the
    cross-entropy method first. `samples` counts the main run. The options are those of `monte_carlo`,
    and `max_calls`, which limits the calls of a function that could not be traced.
    """
    return list(case_by_case(Session(model, options, progress), "importance", _estimate))
