"""Saves and restores the part of a case that is under way."""

import time
from dataclasses import dataclass, replace
from typing import TypeVar

from gpu_reliability._util.arrays import Floats
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.session import CaseRun


@dataclass(kw_only=True)
class Stage:
    """A method adds its own state. Arrays are shared with saved copies, so replace them and never write."""

    estimate: Estimate
    calls: int = 0
    nan_count: int = 0
    nan_point: Floats | None = None
    seconds: float = 0.0


S = TypeVar("S", bound=Stage)


def save(case_run: CaseRun, name: str, stage: Stage, with_points: bool = True) -> None:
    """Call this only where the stage is whole."""
    estimate, session = stage.estimate, case_run.session
    estimate.mark()
    points, weights = (list(estimate.points), list(estimate.weights)) if with_points else ([], [])
    case_run.so_far = replace(estimate, points=points, weights=weights)
    copy = replace(
        stage,
        estimate=case_run.so_far,
        calls=int(session.limit_state.calls[case_run.case]),
        nan_count=case_run.nan_count,
        nan_point=case_run.nan_point,
        seconds=time.perf_counter() - case_run.began,
    )
    session.run.keep(f"{case_run.case} {name}", copy)


def drop(case_run: CaseRun, name: str) -> None:
    case_run.session.run.keep(f"{case_run.case} {name}", None)


def resumed(case_run: CaseRun, name: str, kind: type[S]) -> S | None:
    if (stage := case_run.session.run.recall(f"{case_run.case} {name}", kind)) is None:
        return None
    held = stage.estimate
    case_run.session.limit_state.calls[case_run.case], case_run.began = (
        stage.calls,
        time.perf_counter() - stage.seconds,
    )
    case_run.nan_count, case_run.so_far = stage.nan_count, held
    if stage.nan_point is not None:
        case_run.nan_point = stage.nan_point
    return replace(stage, estimate=replace(held, points=list(held.points), weights=list(held.weights)))
