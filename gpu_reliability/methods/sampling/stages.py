"""The steps that importance, subset and line sampling share: when to go on, and how a case is saved."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from gpu_reliability._util.arrays import Floats, Ints
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.loop import converge, next_pause
from gpu_reliability.methods.sampling.setup import Case, Setup
from gpu_reliability.results.status import Status


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The state of one case, to which a method adds its own.

    The last three copy the logs, for a checkpoint.
    """

    estimate: Estimate
    calls: int = 0
    nan_count: int = 0
    nan_point: Floats | None = None


S = TypeVar("S", bound=Stage)


class WeightedSteps(ABC, Generic[S]):
    """The state is a stage for each case. With no `target`, a case goes on to the most terms it may have.

    `name` is that of the stages in a checkpoint.
    """

    def __init__(self, setup: Setup, target: float | None, name: str) -> None:
        self.setup, self.target, self._name = setup, target, name
        self._saved: dict[Case, S] = {}

    @abstractmethod
    def limits(self, stage: S) -> tuple[int, int, float]:
        """(The terms to begin with, the most, about the calls that one takes.)"""

    @abstractmethod
    def extend(self, stages: Mapping[Case, S]) -> Iterator[Mapping[Case, S]]:
        """Bring each to its estimate's goal, giving those that have changed whenever they are whole."""

    def stored(self, stage: S) -> S:
        """As it goes into a checkpoint."""
        return stage

    def recalled(self, case: Case, kind: type[S]) -> S | None:
        stage = self.setup.run.recall(f"{case.number} {self._name}", kind)
        if stage:
            self.setup.limit_state.calls[case.number] = stage.calls
            self.setup.nans.counts[case.number] = stage.nan_count
            if stage.nan_point is not None and len(stage.nan_point):
                self.setup.nans.note(case.number, 0, stage.nan_point[:, None])
        return stage

    def _most(self, stage: S) -> int:
        _, most, cost = self.limits(stage)
        return int(min(most, stage.estimate.count + self.setup.limit_state.calls_left / cost))

    def _goal(self, stage: S) -> int:
        estimate, target, least, most = stage.estimate, self.target, self.limits(stage)[0], self._most(stage)
        if estimate.out_of_calls:
            return 0
        if (under_way := min(max(least, estimate.goal), most)) > estimate.count:
            return under_way
        if estimate.has_nan or estimate.doubt or (target and estimate.status(target) == Status.OK):
            return 0
        # Where four times the first samples show nothing, more of the same will not either.
        if target and not estimate.total and estimate.count > least:
            return 0
        short = max(estimate.unsteadiness, (estimate.cov / target) ** 2) if target else math.inf
        return min(most, next_pause(int(estimate.count * np.clip(1.02 * short, 1.1, 3.9))))

    def goals(self, state: Mapping[Case, S]) -> Ints | None:
        goals = np.array([self._goal(stage) for stage in state.values()], np.int64)
        return goals if np.any(goals > [stage.estimate.count for stage in state.values()]) else None

    def advance(self, state: Mapping[Case, S], goals: Ints) -> Iterator[Mapping[Case, S]]:
        behind = {
            case: replace(stage, estimate=replace(stage.estimate, goal=goal))
            for (case, stage), goal in zip(state.items(), goals.tolist(), strict=True)
            if goal > stage.estimate.count
        }
        try:
            for changed in self.extend(behind):
                marked = {
                    case: replace(stage, estimate=stage.estimate.marked(state[case].estimate))
                    for case, stage in changed.items()
                }
                state = {**state, **marked}
                yield state
        except OutOfCallsError:
            yield {
                case: replace(stage, estimate=replace(stage.estimate, out_of_calls=True))
                for case, stage in state.items()
            }

    def record(self, state: Mapping[Case, S], goals: Ints) -> None:
        setup, needed = self.setup, 0.0
        for (case, stage), goal in zip(state.items(), goals.tolist(), strict=True):
            _, most, cost = self.limits(stage)
            needed += max(0, (goal if self.target else most) - stage.estimate.count) * cost
            if (
                setup.run.checkpoint
                and self._saved.get(case) is not stage
                and not stage.estimate.out_of_calls
            ):
                self._saved[case] = stage
                logged = replace(
                    self.stored(stage),
                    calls=int(setup.limit_state.calls[case.number]),
                    nan_count=int(setup.nans.counts[case.number]),
                    nan_point=setup.nans.points.get(case.number),
                )
                setup.run.keep(f"{case.number} {self._name}", logged)
        setup.report(needed)

    def finished(self, stages: Mapping[Case, S]) -> dict[Case, S]:
        """Runs the loop. An estimate that the budget held back is marked as out of calls."""
        done = dict(converge(self, stages, self.setup.run))
        for case, stage in done.items():
            if stage.estimate.count >= self._most(stage) < self.limits(stage)[1]:
                done[case] = replace(stage, estimate=replace(stage.estimate, out_of_calls=True))
        return done

    def drop(self, cases: Sequence[Case]) -> None:
        for case in cases:
            self.setup.run.keep(f"{case.number} {self._name}", None)
