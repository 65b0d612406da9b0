"""Intervals on arrays, and the pieces from which the operations' interval rules are made.

A result holds both the exact value and the float64 one, for any arguments within their intervals. That
assumes IEEE arithmetic, and library functions that are right to 64 units in the last place. Call these
with NumPy's floating-point warnings off.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray

ONE_ROUNDING, LIBRARY = 2.0**-51, 2.0**-46
# Covers underflow.
UNDERFLOW = 1e-300
_LARGEST = float(np.finfo(float).max)
_NO = np.False_


class Interval(NamedTuple):
    """Every value but NaN lies from `low` to `high`, where low < inf and high > -inf."""

    low: AnyArray
    high: AnyArray
    maybe_nan: AnyArray = _NO
    surely_nan: AnyArray = _NO

    @property
    def is_unbounded(self) -> AnyArray:
        return (self.low == -np.inf) | (self.high == np.inf)

    @property
    def holds_zero(self) -> AnyArray:
        return (self.low <= 0) & (self.high >= 0)

    @property
    def may_be_true(self) -> AnyArray:
        return (self.low < 0) | (self.high > 0)


def exactly(value: float) -> Interval:
    if math.isnan(value):
        return Interval(np.float64(-np.inf), np.float64(np.inf), np.True_, np.True_)
    return Interval(np.float64(min(value, _LARGEST)), np.float64(max(value, -_LARGEST)))


def of_column(values: AnyArray) -> Interval:
    if np.isfinite(values).all():
        return Interval(values, values)
    nan = np.isnan(values)
    low, high = np.minimum(values, _LARGEST), np.maximum(values, -_LARGEST)
    return Interval(np.where(nan, -np.inf, low), np.where(nan, np.inf, high), nan, nan)


def outward(low: AnyArray, high: AnyArray, relative: float = ONE_ROUNDING) -> tuple[AnyArray, AnyArray]:
    """Zero stays zero. An overflow stands for any number past the largest."""
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    return low - np.abs(low) * relative, high + np.abs(high) * relative


def passing_nan(
    args: tuple[Interval, ...], ends: tuple[AnyArray, AnyArray], maybe: AnyArray = _NO, surely: AnyArray = _NO
) -> Interval:
    """For an operation that passes NaN on."""
    for arg in args:
        maybe = maybe if arg.maybe_nan is _NO else maybe | arg.maybe_nan
        surely = surely if arg.surely_nan is _NO else surely | arg.surely_nan
    return Interval(*ends, maybe, surely)


def corners(operation: Callable[..., AnyArray], a: Interval, b: Interval) -> tuple[AnyArray, AnyArray]:
    """A corner that is NaN, such as 0 x inf, lies between the others."""
    lefts, rights = (
        (x.low,) if np.ndim(x.low) == 0 and np.all(x.low == x.high) else (x.low, x.high) for x in (a, b)
    )
    values = [operation(left, right) for left in lefts for right in rights]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def above_zero(low: AnyArray, high: AnyArray) -> tuple[AnyArray, AnyArray]:
    low, high = outward(low, high, LIBRARY)
    return np.maximum(low - UNDERFLOW, 0.0), high + UNDERFLOW


def holds_whole(a: Interval, period: float, offset: float) -> AnyArray:
    """Whether it may hold offset + k x period for a whole k."""
    low, high = outward((a.low - offset) / period, (a.high - offset) / period, 4 * ONE_ROUNDING)
    return np.ceil(low - ONE_ROUNDING) <= np.floor(high + ONE_ROUNDING)


def rising_from_zero(
    function: Callable[[AnyArray], AnyArray], error: float
) -> Callable[[Interval], Interval]:
    """For a rising function that is NaN below zero."""

    def rule(a: Interval) -> Interval:
        ends = outward(function(np.maximum(a.low, 0.0)), function(np.maximum(a.high, 0.0)), error)
        return passing_nan((a,), ends, a.low < 0, a.high < 0)

    return rule


def rising_exactly(function: Callable[..., AnyArray]) -> Callable[..., Interval]:
    """For a function that never falls, and never rounds."""
    return lambda *args: passing_nan(
        args, (function(*(a.low for a in args)), function(*(a.high for a in args)))
    )
