"""An estimate that is the mean of independent terms: weighted samples, lines, or family trees."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.sampling.session import CaseRun
from gpu_reliability.results.status import Status

_Z_95 = 1.959963984540054
# Past these, a few terms carry the estimate or its variance, and no interval can be trusted.
_LARGEST_COV, _LARGEST_VARIANCE_OF_VARIANCE = 0.2, 0.1
# NaN may be left out only where it is this much rarer than the event.
NEGLIGIBLE_NAN = 1e-3
_POINTS_KEPT = 2**14
_NUMBERS_KEPT = 2**21


@dataclass
class Estimate:
    """Sums over `count` terms, in multiples of `unit`. `fourth` is of their distances from `centre`.

    `undefined` sums the terms for NaN. `points` are weighted samples of the event, by axis.
    `goal` is the count that the work under way will reach. Sums from a kernel are held exactly in
    `fixed_sums`, on top of `earlier_sums`, so that it does not matter where a run was cut.
    """

    count: int = 0
    unit: float = 0.0
    centre: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    fourth: float = 0.0
    undefined: float = 0.0
    samples: int = 0
    hits: int = 0
    goal: int = 0
    fixed_sums: tuple[int, ...] = ()
    earlier_sums: tuple[float, ...] = ()
    doubt: str = ""
    out_of_calls: bool = False
    points: list[Floats] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)
    _history: tuple[tuple[float, ...], ...] = ()

    def mark(self) -> None:
        if self.total and (not self._history or self.samples > 1.05 * self._history[-1][0]):
            self._history += ((self.samples, self.probability, *self.interval),)

    def add(self, terms: Floats, undefined: float) -> None:
        if not self.unit and terms.any():
            self.unit = float(terms.mean())
            self.centre = 1.0 if not self.count else 0.0
        scaled = terms / (self.unit or 1)
        self.count += len(terms)
        self.total += float(scaled.sum())
        self.squares += float((scaled**2).sum())
        self.fourth += float(((scaled - self.centre) ** 4).sum())
        self.undefined += undefined

    def keep(self, points: Floats, weights: Floats) -> None:
        """The order of a method's batches is fixed, so the first ones are a fair sample."""
        held = sum(map(len, self.weights))
        if len(weights) and held < min(_POINTS_KEPT, _NUMBERS_KEPT / len(points)):
            self.points.append(points)
            self.weights.append(weights)

    @property
    def probability(self) -> float:
        return self.total * self.unit / self.count if self.count else math.nan

    @property
    def nan_probability(self) -> float:
        return self.undefined / max(self.count, 1)

    @property
    def _scatter(self) -> float:
        # Terms that all agree prove only that an unlike one is rarer than 1 in `count`.
        mean = self.total / self.count
        return max(self.squares - self.total * mean, 0) + (2 * mean) ** 2

    @property
    def cov(self) -> float:
        return math.sqrt(self._scatter) / self.total if self.total else math.inf

    @property
    def interval(self) -> tuple[float, float]:
        spread = math.exp(min(_Z_95 * self.cov, 50))
        return self.probability / spread, min(1.0, self.probability * spread + self.nan_probability)

    @property
    def has_nan(self) -> bool:
        return self.undefined > NEGLIGIBLE_NAN * self.total * self.unit

    @property
    def unsteadiness(self) -> float:
        """At most 1 if the variance is known well enough. It falls about as 1 / count."""
        if not self.total:
            return math.inf
        variance_of_variance = self.fourth / self._scatter**2
        return max(variance_of_variance / _LARGEST_VARIANCE_OF_VARIANCE, (self.cov / _LARGEST_COV) ** 2)

    def status(self, target: float | None) -> str:
        if self.has_nan:
            return Status.NAN
        if not self.total:
            return Status.BUDGET_EXHAUSTED if self.out_of_calls else Status.NO_FAILURES
        if self.doubt or self.unsteadiness > 1:
            return Status.UNRELIABLE
        return Status.TARGET_NOT_REACHED if target and self.cov > target else Status.OK


def converge(
    case_run: CaseRun,
    estimate: Estimate,
    extend: Callable[[int], None],
    counts: range,
    target: float | None,
    cost: float = 1,
) -> Estimate:
    """Add terms until the target is met, or with no target until there are `counts.stop`.

    `extend(n)` adds n terms at about `cost` calls each. The first call brings them up to `counts.start`.
    """
    most = int(min(counts.stop, estimate.count + case_run.session.limit_state.calls_left / cost))
    wanted = min(max(counts.start, estimate.goal), most)
    try:
        while True:
            if wanted > estimate.count:
                estimate.goal = wanted
                extend(wanted - estimate.count)
            if estimate.has_nan or estimate.doubt or (target and estimate.status(target) == Status.OK):
                return estimate
            if estimate.count >= most:
                estimate.out_of_calls = most < counts.stop
                return estimate
            # Where four times the first samples show nothing, more of the same will not either.
            if target and not estimate.total and estimate.count > counts.start:
                return estimate
            short = max(estimate.unsteadiness, (estimate.cov / target) ** 2) if target else math.inf
            needed = min(most, estimate.count * short * 1.1)
            case_run.session.report(case_run.case, (needed - estimate.count) * cost)
            wanted = int(min(most, np.clip(needed, 1.2 * estimate.count + 1, 4 * estimate.count)))
    except OutOfCallsError:
        estimate.out_of_calls = True
        return estimate


def resampled(weights: Floats, count: int, offset: float = 0.5) -> np.typing.NDArray[np.intp]:
    """Indices in proportion to the weights, evenly spaced; unbiased if the offset is uniform."""
    ladder = np.cumsum(weights)
    return np.minimum(
        np.searchsorted(ladder, (np.arange(count) + offset) / count * ladder[-1], "right"), len(weights) - 1
    )
