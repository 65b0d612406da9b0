"""Saves and restores the part of a case that is under way."""

import time
from dataclasses import dataclass, replace
from typing import TypeVar

from gpu_reliability.arrays import Floats
from gpu_reliability.simulation.estimate import Estimate
from gpu_reliability.simulation.session import Trial


@dataclass(kw_only=True)
class Stage:
    """A method adds its own state. Arrays are shared with saved copies, so replace them and never write."""

    estimate: Estimate
    calls: int = 0
    nan_count: int = 0
    nan_point: Floats | None = None
    seconds: float = 0.0


S = TypeVar("S", bound=Stage)


def save(trial: Trial, name: str, stage: Stage, with_points: bool = True) -> None:
    """Call this only where the stage is whole."""
    estimate, session = stage.estimate, trial.session
    estimate.mark()
    points, weights = (list(estimate.points), list(estimate.weights)) if with_points else ([], [])
    trial.so_far = replace(estimate, points=points, weights=weights)
    copy = replace(
        stage,
        estimate=trial.so_far,
        calls=int(session.at.calls[trial.case]),
        nan_count=trial.nan_count,
        nan_point=trial.nan_point,
        seconds=time.perf_counter() - trial.began,
    )
    session.run.keep(f"{trial.case} {name}", copy)


def drop(trial: Trial, name: str) -> None:
    trial.session.run.keep(f"{trial.case} {name}", None)


def resumed(trial: Trial, name: str, kind: type[S]) -> S | None:
    if (stage := trial.session.run.recall(f"{trial.case} {name}", kind)) is None:
        return None
    held = stage.estimate
    trial.session.at.calls[trial.case], trial.began = stage.calls, time.perf_counter() - stage.seconds
    trial.nan_count, trial.so_far = stage.nan_count, held
    if stage.nan_point is not None:
        trial.nan_point = stage.nan_point
    return replace(stage, estimate=replace(held, points=list(held.points), weights=list(held.weights)))
