"""Proves bounds for one case, and estimates pf by sampling only what they leave open."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_reliability._util.table import describe
from gpu_reliability.engine.backends.protocol import Backend, Job, Tally
from gpu_reliability.engine.backends.scheduling import Pace
from gpu_reliability.graph.node import Node
from gpu_reliability.graph.tables import held_in_reach
from gpu_reliability.graph.variates import without_seams
from gpu_reliability.methods.bounded.drawing import point_in
from gpu_reliability.methods.bounded.partition import Partition
from gpu_reliability.methods.monte_carlo.counting import named_sample, pauses
from gpu_reliability.methods.sampling.binomial import lower_bound, upper_bound
from gpu_reliability.methods.sampling.estimate import NEGLIGIBLE_NAN
from gpu_reliability.methods.sampling.session import FLIP_ABOVE, Session
from gpu_reliability.methods.sampling.verdicts import FEWEST_EVENTS, NAN_ADVICE, counted_as_failed
from gpu_reliability.model.model import in_cases
from gpu_reliability.results.result import Finding, History, reliability_index, rounded_outward
from gpu_reliability.results.status import Status

# A sample from the boxes costs about ten plain ones, so with more than this undecided they gain nothing.
MOST_UNDECIDED = 0.1
_NEGLIGIBLE_MASS = 1e-45
_BOOKKEEPING_PER_AXIS = 10
# Tight bounds meet a target with a handful of samples, whose error would itself be a rough guess.
_FEWEST_SAMPLES = 4096


def partition_of(session: Session, case: int) -> Partition:
    g = in_cases(session.compiled(_on_axes), np.array([case]))
    return Partition(g, session.space.dimension, session.on_nan)


def _on_axes(session: Session) -> Node:
    return without_seams(session.space.on_axes(session.space.whole))


def tighten(partition: Partition, effort: float, most_boxes: int, is_enough: Callable[[], bool]) -> None:
    """`effort` counts interval operations and not seconds, so that every machine finds the same boxes."""
    most_work = effort / (partition.enclose.cost + _BOOKKEEPING_PER_AXIS * len(partition.boxes.low))
    while partition.undecided > _NEGLIGIBLE_MASS and not is_enough():
        if partition.work > most_work / 6 and partition.undecided > 0.8:
            return
        if not partition.refine(
            min((most_work - partition.work) / 2, most_boxes - len(partition.boxes.mass))
        ):
            return


def is_within(partition: Partition, ratio: float) -> bool:
    """On the rarer side, so that a very negative index is pinned down too."""
    return all(high <= ratio * low for low, high in (partition.bounds(), partition.bounds(of_safety=True)))


def _index(failure: float, safety: float) -> float:
    return reliability_index(failure) if failure <= safety else -reliability_index(safety)


def bound_fields(partition: Partition) -> dict[str, Any]:
    (low, high), (least_safety, most_safety) = partition.bounds(), partition.bounds(of_safety=True)
    return {"pf_bounds": (low, high), "beta_bounds": (_index(high, least_safety), _index(low, most_safety))}


@dataclass
class Sampled:
    """pf is `failed` + `open_mass` x the share of failed samples, and 1 - pf follows from `safe` likewise."""

    session: Session
    case: int
    partition: Partition
    stream: str = "boxes"
    samples: int = 0
    points: list[tuple[int, int]] = field(default_factory=list)
    tally: Tally = field(default_factory=lambda: Tally.empty(1))

    def __post_init__(self) -> None:
        session, partition, model = self.session, self.partition, self.session.model
        self.is_plain = partition.undecided > MOST_UNDECIDED
        self.failed, self.safe, self.open_mass = 0.0, 0.0, 1.0
        self._variables, self._seed = model.sampled, session.seed
        if not self.is_plain:
            self.failed, self.safe, self.open_mass = (
                float(partition.failed.mean()),
                float(partition.safe.mean()),
                0.0,
            )
            if partition.undecided > _NEGLIGIBLE_MASS:
                point, self.open_mass = point_in(partition.boxes)
                self._variables, self._seed = session.space.physical(point), session.stream(self.stream)

    @property
    def failures(self) -> int:
        return int(counted_as_failed(self.tally, self.session.on_nan)[0])

    @property
    def nans(self) -> int:
        """Those that are neither failed nor safe."""
        return int(self.tally.nans[0]) if self.session.on_nan == "stop" else 0

    def _sides(self, share: float) -> tuple[float, float]:
        return self.failed + self.open_mass * share, self.safe + self.open_mass * (1 - share)

    @property
    def pf(self) -> float:
        return self._sides(self.failures / max(self.samples, 1))[0]

    @property
    def safety(self) -> float:
        return self._sides(self.failures / max(self.samples, 1))[1]

    @property
    def error(self) -> float:
        """One more failure and one more survivor keep it honest when there is none of either."""
        share = (self.failures + 1) / (self.samples + 2)
        return self.open_mass * math.sqrt(share * (1 - share) / max(self.samples, 1))

    @property
    def has_nan(self) -> bool:
        return self.open_mass * self.nans > NEGLIGIBLE_NAN * self.pf * self.samples

    def meets(self, target: float) -> bool:
        pf, safety = self.pf, self.safety
        is_pinned = self.open_mass <= target * self.samples * min(self.failed, self.safe) / FEWEST_EVENTS
        has_events = min(self.failures, self.samples - self.failures) >= FEWEST_EVENTS
        return (is_pinned or has_events) and self.error <= target * (safety if pf > FLIP_ABOVE else pf)

    def draw(self, backend: Backend, most: int, target: float | None, deadline: float = math.inf) -> None:
        """The back end must work in float64, unless the samples are plain ones."""
        if not self.open_mass:
            return
        session, model, pace = self.session, self.session.model, Pace(2**14, 1.0)
        g = model.g(self._variables)
        counter = backend.counter(g if self.is_plain else held_in_reach([g])[0], model.cases)
        for pause in pauses(most, often=True):
            for part in session.run.slices(range(self.samples, pause), pace):
                found = counter.tally(Job(self._seed, part.start, part.stop, np.array([self.case])))
                found.add(self.tally)
                self.tally, self.samples = found, part.stop
                self.points.append((self.samples, self.failures))
                session.limit_state.calls[self.case] += len(part)
                session.report(self.case, 0 if target else most - part.stop, may_stop=False)
                if time.perf_counter() > deadline:
                    return
            is_ample = self.is_plain or pause >= _FEWEST_SAMPLES
            if self.has_nan or (target and is_ample and self.meets(target)):
                return

    def _nan_report(self) -> tuple[Any, list[str]]:
        if not self.tally.nans[0]:
            return None, []
        sample = named_sample(self._variables, self._seed, int(self.tally.first_nan[0]), self.case)
        found = f"g is NaN for {self.tally.nans[0]:,} of {self.samples:,} samples, such as {describe(sample)}"
        if not self.nans:
            return sample, [f"{found}; they are counted as {self.session.on_nan}"]
        return sample, [f"{found}; {NAN_ADVICE if self.has_nan else 'the interval allows for them'}"]

    def _status(self, target: float | None, high: float) -> tuple[str, list[str]]:
        if self.has_nan:
            return Status.NAN, []
        if not self.pf:
            return Status.NO_FAILURES, [f"no failure was found, and pf is below {high:.3g}"]
        if not self.safety:
            return Status.ALL_FAILED, [
                "nothing safe was found: check that the limit state is below zero only on failure"
            ]
        if target and not self.meets(target):
            return Status.TARGET_NOT_REACHED, [
                f"the cov is {self.error / self.pf:.3g}, not {target:g}: allow more samples or boxes"
            ]
        if self.open_mass and self.failures < FEWEST_EVENTS and self.error > 0.1 * self.pf:
            return Status.OK, [f"only {self.failures} of the samples failed: rely on the interval, not on pf"]
        return Status.OK, []

    def result(self, method: str, target: float | None, began: float) -> Finding:
        session, bounds = self.session, bound_fields(self.partition)
        shares = (
            lower_bound(self.failures, self.samples),
            upper_bound(self.failures + self.nans, self.samples),
        )
        ends = [self._sides(float(share)) for share in (*shares, self.failures / max(self.samples, 1))]
        low, high, pf = (float(np.clip(failure, *bounds["pf_bounds"])) for failure, _ in ends)
        greatest, least, beta = (float(np.clip(_index(*end), *bounds["beta_bounds"])) for end in ends)
        if not self.open_mass:
            (low, high), (least, greatest) = bounds.values()
        (status, warnings), (nan_sample, nan_warnings) = self._status(target, high), self._nan_report()
        cov = self.error / pf if pf else math.inf
        if status == Status.NAN or (self.open_mass and not self.samples):
            pf = beta = cov = math.nan
        return Finding(
            case=session.model.label(self.case),
            method=method,
            estimator="monte-carlo" if self.is_plain else "bounded",
            status=status,
            warnings=(*warnings, *nan_warnings, *session.notes),
            pf=pf,
            beta=beta,
            cov=cov,
            pf_interval=(low, high),
            beta_interval=(least, greatest),
            samples=self.samples,
            failures=self.failures,
            seed=session.seed,
            backend=session.backend.name,
            seconds=time.perf_counter() - began,
            calls=int(session.limit_state.calls[self.case]),
            evaluation="graph",
            nan_count=int(self.tally.nans[0]),
            nan_sample=nan_sample,
            steps=(summary(self.partition),),
            _history=History(self.points, self.failed, self.open_mass),
            **bounds,
        )


def summary(partition: Partition) -> str:
    low, high = rounded_outward(partition.bounds())
    return f"interval arithmetic on {partition.work:,} boxes proves {low} <= pf <= {high}"
