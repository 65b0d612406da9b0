"""Branch and bound: sorts standard space into safe, failed and undecided boxes, heaviest first."""

from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.graph.enclosure import SLACK, Encloser, Enclosure
from gpu_reliability.graph.node import Node
from gpu_reliability.methods.bounded.masses import axis_masses

# Past this lies 4e-51 of each variable, which counts as undecided. Tabulated laws reach just beyond it.
RADIUS = 15.0
_BEYOND = 7.4e-51
# Covers the rounding of products and sums of masses.
_SUM_ERROR = 1e-10
_NUMBERS_TOGETHER = 2**15
# A round splits this share of the boxes, or this many, but none that is far lighter than the heaviest.
_SHARE_SPLIT, _FEWEST_SPLIT, _LIGHT = 0.35, 256, 0.01
# Cuts halve the mass of a normal this wide: near the middle of a small box, and not far out in a long one.
_TEMPER = 4.5


class Boxes(NamedTuple):
    """`low` and `high` are by axis and box. `mass` is at least the true one. `axis` is -1 if no cut helps."""

    low: Floats
    high: Floats
    mass: Floats
    axis: AnyArray

    def at(self, places: AnyArray) -> "Boxes":
        return Boxes._make(np.take(part, places, axis=-1) for part in self)


def _axes_to_cut(found: Enclosure, widths: Floats, was_trimmed: AnyArray) -> AnyArray:
    """The axis that adds most to the range of g, but not one that trimming narrows for nothing."""
    low, high = found.slopes.low, found.slopes.high
    steepest = np.maximum(-low, high)
    score = np.nan_to_num(steepest * widths / (steepest * widths).sum(axis=0), nan=0.0)
    score += widths / widths.sum(axis=0) * np.where(found.is_continuous, 0.02, 2)
    narrows_itself = was_trimmed & (np.maximum(low, -high) > steepest / 2)
    return np.where(narrows_itself, score / 4, score).argmax(axis=0)


class Partition:
    """`failed` and `safe` hold (at least, at most) of the mass that is proven so. `work` counts boxes."""

    def __init__(self, g: Node, dimension: int, on_nan: str) -> None:
        self.enclose, self._on_nan, self._beyond = Encloser(g), on_nan, dimension * _BEYOND
        self.failed, self.safe, self.work = np.zeros(2), np.zeros(2), 0
        self.boxes = self._sorted(np.full((dimension, 1), -RADIUS), np.full((dimension, 1), RADIUS))

    @property
    def undecided(self) -> float:
        return float(self.boxes.mass.sum())

    def bounds(self, of_safety: bool = False) -> tuple[float, float]:
        """On the probability of failure, or on its complement."""
        own, other = (self.safe, self.failed) if of_safety else (self.failed, self.safe)
        most = (own[1] + self.undecided + self._beyond) * (1 + _SUM_ERROR)
        rest = 1 - other[0] * (1 - _SUM_ERROR) + 2.0**-53
        return float(own[0] * (1 - _SUM_ERROR)), float(min(most, rest, 1))

    def _trim(self, found: Enclosure, low: Floats, high: Floats, masses: Floats) -> AnyArray:
        """Along a monotone axis, g must pass zero within a known distance. Cut off what lies beyond."""
        slopes, was_trimmed = found.slopes, np.zeros(low.shape, bool)
        rising, steady = slopes.low > 0, np.maximum(np.maximum(slopes.low, -slopes.high), 0)
        starts, ends = low.copy(), high.copy()
        for total, distance, at_high in (
            (self.safe, -found.floor, rising),
            (self.failed, found.ceiling, ~rising),
        ):
            reach = np.maximum(distance, 0) / steady * (1 + SLACK) + SLACK
            cuts = np.where(at_high, starts + reach, ends - reach)
            for axis, row in enumerate((cuts > low) & (cuts < high)):
                if not len(places := np.flatnonzero(row)):
                    continue
                cut, above = cuts[axis, places], at_high[axis, places]
                start, end, slab = low[axis, places], high[axis, places], masses[:, :, places]
                slab[:, axis] = axis_masses(np.where(above, cut, start), np.where(above, end, cut))
                total += slab.prod(axis=1).sum(axis=1)
                start, end = np.where(above, start, cut), np.where(above, cut, end)
                low[axis, places], high[axis, places], masses[:, axis, places] = (
                    start,
                    end,
                    axis_masses(start, end),
                )
                was_trimmed[axis, places] = True
        return was_trimmed

    def _sorted(self, low: Floats, high: Floats) -> Boxes:
        """Books what can be decided, and returns the rest."""
        self.work += low.shape[1]
        found, masses = self.enclose(low, high), axis_masses(low, high)
        g = found.g
        safe, failed = (g.low >= 0) & ~g.maybe_nan, (g.high < 0) & ~g.maybe_nan
        if self._on_nan == "safe":
            safe = (g.low >= 0) | g.surely_nan
        elif self._on_nan == "failed":
            failed = (g.high < 0) | g.surely_nan
        whole = masses.prod(axis=1)
        self.safe += whole[:, safe].sum(axis=1)
        self.failed += whole[:, failed].sum(axis=1)
        is_open = ~(safe | failed)
        found = found._replace(
            floor=np.where(is_open, found.floor, -np.inf), ceiling=np.where(is_open, found.ceiling, np.inf)
        )
        with np.errstate(all="ignore"):
            was_trimmed = self._trim(found, low, high, masses)
            axis = _axes_to_cut(found, high - low, was_trimmed)
        is_spent = g.surely_nan | (np.take_along_axis(high - low, axis[None], 0)[0] < 8 * SLACK)
        return Boxes(low, high, masses[1].prod(axis=0), np.where(is_spent, -1, axis)).at(
            np.flatnonzero(is_open)
        )

    def _halved(self, boxes: Boxes) -> Boxes:
        from scipy.special import ndtr, ndtri

        count = len(boxes.mass)
        place = boxes.axis, np.arange(count)
        start, end = boxes.low[place], boxes.high[place]
        cut = _TEMPER * ndtri((ndtr(start / _TEMPER) + ndtr(end / _TEMPER)) / 2)
        cut = np.where((cut > start) & (cut < end), cut, (start + end) / 2)
        low, high = np.tile(boxes.low, 2), np.tile(boxes.high, 2)
        high[place] = low[boxes.axis, count + np.arange(count)] = cut
        return self._sorted(low, high)

    def refine(self, most: float) -> bool:
        """Halve the heaviest boxes, and at most `most` of them. False if there is none to halve."""
        boxes = self.boxes
        worth = np.where(boxes.axis < 0, 0, boxes.mass)
        heavy = int(np.count_nonzero(worth > _LIGHT * worth.max(initial=0)))
        count = int(min(most, heavy, max(_FEWEST_SPLIT, _SHARE_SPLIT * len(worth))))
        if count < 1:
            return False
        # Ties go by place, as the order from a partial sort differs between processors.
        lightest = np.partition(worth, -count)[-count]
        is_chosen = worth > lightest
        is_chosen[np.flatnonzero(worth == lightest)[: count - is_chosen.sum()]] = True
        chosen, size = np.flatnonzero(is_chosen), max(64, _NUMBERS_TOGETHER // (2 * len(boxes.low)))
        before = self.failed.copy(), self.safe.copy()
        try:
            parts = [self._halved(boxes.at(chosen[first : first + size])) for first in range(0, count, size)]
            parts.append(boxes.at(np.flatnonzero(~is_chosen)))
            self.boxes = Boxes(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
        except BaseException:  # after Ctrl-C the bounds so far are reported, so they must stay true
            (self.failed, self.safe), self.boxes = before, boxes
            raise
        return True
