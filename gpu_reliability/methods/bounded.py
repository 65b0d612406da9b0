"""Proven bounds, and an estimate that cannot overlook a region of failure."""

import math
import time
from dataclasses import replace

from gpu_reliability.backends.registry import open_backend
from gpu_reliability.errors import InputError
from gpu_reliability.graph.node import Node
from gpu_reliability.methods.entry import Options, method
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run
from gpu_reliability.simulation.casework import each_case
from gpu_reliability.simulation.counting import DEFAULT_MOST_SAMPLES
from gpu_reliability.simulation.session import Session, Trial
from gpu_reliability.simulation.within_bounds import Sampled, bound_fields, is_within, partition_of, tighten
from gpu_reliability.targets import proven_verdict

_RATIO = 1.02
# A ratio of 1.5 fixes a usual index to 0.1. Bounds that are nearly there get some more effort.
_USEFUL, _NEARLY_USEFUL = 1.5, 2.0
# About two seconds of interval operations, and the numbers in 100 MB of boxes.
_EFFORT, _NUMBERS_HELD = 4e7, 12e6
_SHARE_OF_TIME_FOR_BOXES = 0.6


def _seconds_for(trial: Trial) -> float:
    """An even share of the time that is left. A worker of a cluster knows only the whole."""
    session, cases = trial.session, trial.session.model.cases
    if session.run.seconds_left == math.inf:
        return session.options.get("time_limit", math.inf) / cases
    return 0.9 * session.run.seconds_left / (cases - trial.case)


def _one_case(trial: Trial) -> Result:
    session, options, began = trial.session, trial.session.options, time.perf_counter()
    seconds, target_beta = _seconds_for(trial), options.get("target_beta")
    partition = partition_of(session, trial.case)
    ratio = options.get("bounds_ratio", _RATIO if target_beta is None else None)

    def is_answered() -> bool:
        return (
            target_beta is None
            or proven_verdict(bound_fields(partition)["beta_bounds"], target_beta) is not None
        )

    def is_enough() -> bool:
        session.report(trial.case, partition.work)
        is_late = time.perf_counter() > began + _SHARE_OF_TIME_FOR_BOXES * seconds
        return is_late or (is_answered() and (ratio is None or is_within(partition, ratio)))

    effort = math.inf if options.keys() & {"time_limit", "max_boxes"} else _EFFORT
    most_boxes = options.get("max_boxes", int(_NUMBERS_HELD / (2 * session.space.dimension + 2)))
    with session.run.stoppable():
        tighten(partition, effort, most_boxes, is_enough)
        if is_within(partition, _NEARLY_USEFUL):
            tighten(partition, 1.8 * effort, most_boxes, lambda: is_enough() or is_within(partition, _USEFUL))
    sampled = Sampled(session, trial.case, partition)
    wants_estimate = target_beta is None or not is_answered() or options.keys() & {"samples", "target_cov"}
    if wants_estimate:
        backend = (
            session.backend if sampled.is_plain else open_backend({**options, "precision": "float64"})[0]
        )
        most = session.samples or (DEFAULT_MOST_SAMPLES if sampled.is_plain else session.most_calls)
        with session.run.stoppable():
            sampled.draw(backend, most, session.target, began + seconds)
    result = sampled.result("bounded", session.target, began)
    if session.run.stopped:
        return replace(result, status=session.run.stopped, warnings=(session.run.why_stopped, *session.notes))
    if not wants_estimate:
        return replace(result, status="ok", warnings=tuple(session.notes))
    if result.status == "ok" and not session.target and 0 < result.samples < (session.samples or 0):
        result = replace(
            result,
            status="time-limit",
            warnings=("the time ran out before all samples were drawn", *result.warnings),
        )
    notes = []
    if not is_answered() and result.status != "nan":
        result = replace(result, status="undecided")
        notes.append(f"the bounds on the index still hold {target_beta:g}: allow more time or boxes")
    elif (
        "bounds_ratio" in options
        and not is_within(partition, options["bounds_ratio"])
        and result.status == "ok"
    ):
        result = replace(result, status="target-not-reached")
        notes.append("the bounds are true, but wider than bounds_ratio: allow more time or boxes")
    loose = ["the bounds are true but loose, so the estimate is by ordinary Monte Carlo"] * sampled.is_plain
    return replace(result, warnings=(*notes, *result.warnings, *loose))


@method("bounded")
def bounded(model: Model, options: Options, run: Run) -> list[Result]:
    """Prove that pf lies within `pf_bounds`, then estimate it by sampling only what is still undecided.

    Boxes are split until upper over lower bound is down to `bounds_ratio` (1.02), for a few seconds a
    case. `time_limit` or `max_boxes` (the most in memory) sets another budget. With `target_beta` it stops
    as soon as the `verdict` is proven, and then samples only if `samples` or `target_cov` is given. The
    other options are those of `monte_carlo`.
    """
    if not isinstance(model.limit_state, Node):
        raise InputError(
            "the bounded method needs a limit state that it can read, but this one is a black box, because "
            f"{model.limit_state.untraced_because}; write it as an expression or in plain NumPy, or use auto"
        )
    session = Session(model, options, run)
    return list(each_case(session, "bounded", _one_case, dict.fromkeys(range(model.cases)), False).values())
