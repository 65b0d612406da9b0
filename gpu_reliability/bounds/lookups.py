"""The range of a tabulated function over an interval."""

from functools import lru_cache

import numpy as np

from gpu_reliability.arrays import AnyArray, Floats
from gpu_reliability.bounds.intervals import Interval, outward
from gpu_reliability.graph.tables import REACH, Table

# Of the size of a piece's terms. It covers rounding, and the tiny steps between pieces.
_ERROR = 2.0**-40


def _doublings(values: Floats) -> Floats:
    """Row k has the least of the 2**k values from each place on, so any range takes two look-ups."""
    rows = [values]
    while (reach := 2 ** (len(rows) - 1)) <= len(values) // 2:
        rows.append(np.minimum(rows[-1], np.append(rows[-1][reach:], np.full(reach, np.inf))))
    return np.array(rows)


class _Ranges:
    """Between its ends, an interval can meet extremes only at joints, and in pieces that may turn."""

    def __init__(self, table: Table, row: int) -> None:
        self._table = Table(table.series[row : row + 1])
        series, slope = self._table.series[0], self._table.slope.series[0]
        self._last, broken = REACH * table.per_unit, ~np.isfinite(series).all(axis=1)
        self._broken_before = np.append(0, np.cumsum(broken))
        swing = np.abs(series[:, 1:]).sum(axis=1)
        self._errors = np.nan_to_num(_ERROR * (np.abs(series[:, 0]) + swing), nan=0, posinf=0)
        turns = np.abs(slope[:, 0]) <= (1 + _ERROR) * np.abs(slope[:, 1:]).sum(axis=1)
        starts, ends = series @ (-1.0) ** np.arange(series.shape[1]), series.sum(axis=1)
        self._extremes = []
        for sign in (1, -1):
            least = np.empty(2 * len(series) - 1)
            least[::2] = np.where(turns, sign * series[:, 0] - swing - self._errors, np.inf)
            least[1::2] = np.fmin((sign * ends - self._errors)[:-1], (sign * starts - self._errors)[1:])
            self._extremes.append(_doublings(np.where(np.isfinite(least), least, np.inf)))
        # The usual table: a quantile, which rises all the way.
        joined = np.abs(ends[:-1] - starts[1:]) <= self._errors[1:] / 8
        self._rises = not broken.any() and not turns.any() and bool((slope[:, 0] > 0).all() and joined.all())

    def _end(self, z: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
        """(Its piece, whether it is past the table, its value, the value's error.)"""
        reach = REACH + 0.499 / self._table.per_unit
        inside = np.minimum(np.maximum(z, -reach), reach)
        piece = (np.rint(inside * self._table.per_unit) + self._last).astype(np.intp)
        return piece, inside != z, self._table(inside, 0), self._errors[piece]

    def __call__(self, z: Interval) -> Interval:
        (first, before, left, left_error), (last, after, right, right_error) = (
            self._end(z.low),
            self._end(z.high),
        )
        unknown = before | after
        if self._rises:
            low, high = left - left_error, right + right_error
        else:
            unknown = unknown | (self._broken_before[last + 1] > self._broken_before[first])
            level = np.frexp(2 * (last - first) + 1)[1] - 1
            least, most = (
                np.minimum(rows[level, 2 * first], rows[level, 2 * last + 1 - (1 << level)])
                for rows in self._extremes
            )
            low = np.minimum(np.minimum(left - left_error, right - right_error), least)
            high = np.maximum(np.maximum(left + left_error, right + right_error), -most)
        if np.any(unknown):
            low, high = np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high)
        return Interval(*outward(low, high), z.maybe_nan | unknown, z.surely_nan)


_ranges = lru_cache(maxsize=256)(_Ranges)


def lookup_range(table: Table, z: Interval, row: Interval) -> Interval:
    return _ranges(table, int(row.low))(z)
