"""Finds regions of failure by the sign of g, which the units of its modes cannot hide.

With every standard deviation doubled, a plane at 4.8 fails 0.8 % of the samples in any dimension. A failed
sample that no known plane explains is moved back to the boundary. The mode that fails there sets the
gradient, whatever the others' values are, and so leads to its own design point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.methods.form.search import length

# Points by axis -> values, below zero on failure.
Margin = Callable[[Floats], Floats]
# (The first, how many) -> standard normal points by axis.
Normals = Callable[[int, int], Floats]

# Of the stretched samples, this share should fail.
_LEAST_FAILING, _MOST_FAILING, _RUNGS = 0.025, 0.25, 8
# A plane explains a sample that has come this far towards it.
_CLOSELY, _ROUGHLY = 0.95, 0.75
# Where planes explain less than this, one region can shield another.
_MOSTLY = 0.7
_SAME_POINT, _STEP, _INSIDE = 1.0, 1e-3, 1.01
_TURNS, _FRUITLESS_STARTS, _FEWEST_FOR_REFINING = 6, 8, 100
_NUMBERS_TOGETHER = 2**21


class Allowance(NamedTuple):
    """The most calls and new points, and the `failures` that a round looks at."""

    calls: float
    points: int
    failures: int


class Survey(NamedTuple):
    """`points` are new, by axis, and each lies just inside the boundary, near a design point.

    It `is_complete` if the planes explain fresh failures, and `is_capped` if they are too many to find.
    """

    points: Floats
    saw_failure: bool = False
    is_complete: bool = False
    is_capped: bool = False


def boundary(margin: Margin, inside: Floats, halvings: int = 10) -> Floats:
    """Failed points, moved towards the origin until they only just fail."""
    low, high = np.zeros(inside.shape[1]), np.ones(inside.shape[1])
    for _ in range(halvings):
        fails = margin(inside * (middle := (low + high) / 2)) < 0
        low, high = np.where(fails, low, middle), np.where(fails, middle, high)
    return inside * high


class _Search:
    def __init__(self, margin: Margin, normals: Normals, known: Floats, allowance: Allowance) -> None:
        self._margin, self._normals, self._allowance = margin, normals, allowance
        self._planes, self._known = known, known.shape[1]
        self._calls = self._drawn = 0
        self._is_lost = False

    def _values(self, u: Floats) -> Floats:
        self._calls += u.shape[1]
        return self._margin(u) if u.shape[1] else np.zeros(0)

    def _failed(self, scale: float, count: int) -> Floats:
        found, together = [], max(1, _NUMBERS_TOGETHER // len(self._planes))
        for first in range(0, count, together):
            u = scale * self._normals(self._drawn + first, min(together, count - first))
            found.append(u[:, self._values(u) < 0])
        self._drawn += count
        return np.hstack(found)

    def _scale(self) -> tuple[float, float]:
        """(A stretch at which a fair share fails, that share.)"""
        count, low, high, best = min(256, 6 * self._allowance.failures), 1.0, math.inf, (1.0, 0.0)
        scale = float(np.clip(length(self._planes).min() / 1.6, 1, 8)) if self._known else 2.0
        for _ in range(_RUNGS):
            share = self._failed(scale, count).shape[1] / count
            if share > best[1] or share >= _LEAST_FAILING:
                best = scale, share
            if share > _MOST_FAILING and scale > 1:
                high = scale
            elif share < _LEAST_FAILING and scale < 16:
                low = scale
            else:
                break
            scale = math.sqrt(low * high) if high < math.inf else 1.5 * scale
        return best

    def _reached(self, u: Floats) -> Floats:
        """How far each point has come towards the plane that explains it best."""
        planes = self._planes / np.maximum(length(self._planes) ** 2, 1e-12)
        return (planes.T @ u).max(axis=0, initial=-np.inf)

    def _descents(self, u: Floats) -> Floats:
        """Unit vectors down g, by forward differences."""
        dimension, slopes = len(u), np.empty(u.shape)
        steps, together = _STEP * np.eye(dimension, dimension + 1), 1 + _NUMBERS_TOGETHER // dimension**2
        for first in range(0, u.shape[1], together):
            around = u[:, first : first + together, None] + steps[:, None]
            values = self._values(around.reshape(dimension, -1)).reshape(-1, dimension + 1)
            slopes[:, first : first + together] = (values[:, -1:] - values[:, :-1]).T
        slopes /= np.abs(slopes).max(axis=0)
        return np.nan_to_num(slopes / length(slopes))

    def _is_known(self, u: Floats, others: Floats) -> AnyArray:
        squares = length(others)[:, None] ** 2 + length(u) ** 2 - 2 * others.T @ u
        return squares < _SAME_POINT**2

    def _turned(self, u: Floats) -> tuple[Floats, AnyArray, AnyArray]:
        """One step from ray to ray: (boundary points, which came nearer, which are design points)."""
        normal, radius = self._descents(u * _INSIDE), length(u)
        foreseen, new = (normal * u).sum(axis=0), u.copy()
        left = np.ones(len(radius), bool)
        # On a surface that bends away, the full turn overshoots.
        for turn in (1, 0.5, 0.2):
            ray = turn * normal + (1 - turn) * u / radius
            rows = np.flatnonzero(left)
            trial = (ray / length(ray) * radius)[:, rows] * 0.995
            fails = self._values(trial) < 0
            new[:, rows[fails]], left[rows[fails]] = boundary(self._values, trial[:, fails]), False
        return new, ~left, np.abs(length(new) - foreseen) < 0.02 * length(new)

    def _design_points(self, starts: Floats) -> Floats:
        """Those that are new."""
        u, found = boundary(self._values, starts), [starts[:, :0]]
        for turn in range(_TURNS):
            u, is_nearer, is_there = self._turned(u)
            is_new = ~self._is_known(u, np.hstack([self._planes, *found])).any(axis=0)
            is_new &= ~np.triu(self._is_known(u, u), 1).any(axis=0)
            goes_on = is_new & is_nearer & ~is_there & (turn + 1 < _TURNS)
            found.append(u[:, is_new & is_there])
            # No plane describes a corner or a step. One that is near is still worth sampling.
            stuck = u[:, is_new & ~is_there & ~goes_on]
            stuck = stuck[:, self._reached(stuck) < _ROUGHLY]
            self._is_lost |= bool(stuck.shape[1])
            found.append(stuck[:, length(stuck) < length(self._planes).min(initial=0) + 1])
            if not (u := u[:, goes_on]).shape[1]:
                break
        return np.hstack(found)

    def _explain(self, failed: Floats, reach: float) -> bool:
        """Add planes for the failed points. False if that would pass the allowance."""
        allowance, dimension, began = self._allowance, len(failed), self._calls
        reached = self._reached(failed)
        strange = failed[:, np.argsort(reached)[: np.count_nonzero(reached < reach)]]
        size, fruitless, gained, removed = min(4, allowance.points), 0, 0, 0
        while strange.shape[1] and fruitless < min(_FRUITLESS_STARTS, allowance.failures // 4):
            starts, strange = strange[:, :size], strange[:, size:]
            if self._calls + 2 * starts.shape[1] * (dimension + 20) > allowance.calls:
                return False
            new = self._design_points(starts)
            self._planes = np.hstack([self._planes, new])
            if not new.shape[1]:
                fruitless += starts.shape[1]
                continue
            left = self._reached(strange) < reach
            gained, removed = gained + new.shape[1], removed + int((~left).sum())
            strange, size, fruitless = strange[:, left], max(4, min(2 * new.shape[1], 64)), 0
            # How many of the other points each plane explains tells how many planes there are.
            needed = strange.shape[1] * gained / (removed + gained / 8 + 3)
            if (
                self._planes.shape[1] - self._known + needed > allowance.points
                or self._calls + needed * (self._calls - began) / gained > allowance.calls
            ):
                return False
        return True

    def _rounds(self, scale: float, share: float, reach: float) -> float | None:
        """Until fresh failures show next to nothing new. Gives the part of them that the planes explained,
        or None if the allowance ran out first.
        """
        while True:
            before = self._planes.shape[1]
            wanted = max(self._allowance.failures, 3 * (before - self._known))
            count = int(wanted / max(share, _LEAST_FAILING))
            if self._calls + count > self._allowance.calls:
                return None
            failed = self._failed(scale, count)
            explained = int((self._reached(failed) >= _ROUGHLY).sum())
            if not self._explain(failed, reach):
                return None
            if self._planes.shape[1] - before <= failed.shape[1] / 200:
                return explained / max(failed.shape[1], wanted / 3)

    def run(self) -> Survey:
        scale, share = self._scale()
        explained = self._rounds(scale, share, _ROUGHLY) if share else 0.0
        is_complete = explained is not None and explained >= _MOSTLY and not self._is_lost
        # Planes between those make the weights more even, as far as they can be afforded.
        if is_complete and self._allowance.failures >= _FEWEST_FOR_REFINING:
            self._rounds(scale, share, _CLOSELY)
        points = self._planes[:, self._known :]
        return Survey(points, share > 0, is_complete, explained is None and bool(points.size))


def survey(margin: Margin, normals: Normals, known: Floats, allowance: Allowance) -> Survey:
    """`known` are design points, by axis. The origin must be safe."""
    if allowance.calls < 40 * allowance.failures:
        return Survey(known[:, :0])
    with np.errstate(all="ignore"):
        return _Search(margin, normals, known, allowance).run()
