"""The one loop of every sampling method."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from gpu_reliability._util.arrays import Ints
from gpu_reliability.engine.runs.run import Run

S = TypeVar("S")


class Steps(Protocol[S]):
    """A method as steps over a state S, which holds all its cases. A step never changes the state it got."""

    def goals(self, state: S) -> Ints | None:
        """By case, the count to reach next. None when no case needs more."""

    def advance(self, state: S, goals: Ints) -> Iterator[S]:
        """Work towards the goals, giving the new state whenever it is whole."""

    def record(self, state: S, goals: Ints) -> None:
        """Save a whole state, and report the progress."""


def converge(steps: Steps[S], state: S, run: Run) -> S:
    """The last whole state. If `run.stopped`, it is only the state so far."""
    with run.stoppable():
        while (goals := steps.goals(state)) is not None:
            run.check()
            for state in steps.advance(state, goals):  # noqa: B020
                steps.record(state, goals)
    return state


def in_step(counts: Ints, goals: Ints) -> Iterator[tuple[Ints, range]]:
    """(Places of cases, samples that they all lack), the hindmost first. They share their launches."""
    behind = counts < goals
    edges = np.unique([counts[behind], goals[behind]]).tolist()
    for start, stop in pairwise(edges):
        if len(places := np.flatnonzero((counts <= start) & (stop <= goals))):
            yield places, range(start, stop)


def next_pause(count: int) -> int:
    """Counts at which a run may stop grow by at most a quarter, and depend on nothing else."""
    step = 1 << max(0, count.bit_length() - 3)
    return (count // step + 1) * step


def pauses(most: int, often: bool) -> Iterator[int]:
    """The sample counts at which a run may stop. They depend on nothing else, so all back ends agree."""
    count = 256 if often else 2**20
    while count < most:
        yield count
        count = next_pause(count) if often else 4 * count
    yield most
