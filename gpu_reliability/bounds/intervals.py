"""Interval arithmetic on arrays, for every operation of the graph.

A result holds both the exact value and the float64 one, for any arguments within their intervals. That
assumes IEEE arithmetic, and library functions that are right to 64 units in the last place. Call these
with NumPy's floating-point warnings off.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpu_reliability.arrays import AnyArray

ROUNDING, LIBRARY = 2.0**-51, 2.0**-46
# Covers underflow.
_TINY = 1e-300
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


def outward(low: AnyArray, high: AnyArray, relative: float = ROUNDING) -> tuple[AnyArray, AnyArray]:
    """Zero stays zero. An overflow stands for any number past the largest."""
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    return low - np.abs(low) * relative, high + np.abs(high) * relative


def _from(
    args: tuple[Interval, ...], ends: tuple[AnyArray, AnyArray], maybe: AnyArray = _NO, surely: AnyArray = _NO
) -> Interval:
    """For an operation that passes NaN on."""
    for arg in args:
        maybe = maybe if arg.maybe_nan is _NO else maybe | arg.maybe_nan
        surely = surely if arg.surely_nan is _NO else surely | arg.surely_nan
    return Interval(*ends, maybe, surely)


def _signed(a: Interval, b: Interval, low: AnyArray, high: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The ends of a product or a quotient, which pass zero only if the signs allow it."""
    a_below, a_above, b_below, b_above = a.low < 0, a.high > 0, b.low < 0, b.high > 0
    low, high = outward(low, high)
    return (
        np.fmax(low - _TINY, np.where((a_below & b_above) | (a_above & b_below), -np.inf, 0.0)),
        np.fmin(high + _TINY, np.where((a_above & b_above) | (a_below & b_below), np.inf, 0.0)),
    )


def _corners(operation: Callable[..., AnyArray], a: Interval, b: Interval) -> tuple[AnyArray, AnyArray]:
    """A corner that is NaN, such as 0 x inf, lies between the others."""
    lefts, rights = (
        (x.low,) if np.ndim(x.low) == 0 and np.all(x.low == x.high) else (x.low, x.high) for x in (a, b)
    )
    values = [operation(left, right) for left in lefts for right in rights]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def add(a: Interval, b: Interval) -> Interval:
    clash = ((a.high == np.inf) & (b.low == -np.inf)) | ((a.low == -np.inf) & (b.high == np.inf))
    return _from((a, b), outward(a.low + b.low, a.high + b.high), clash)


def neg(a: Interval) -> Interval:
    return a._replace(low=-a.high, high=-a.low)


def absolute(a: Interval) -> Interval:
    return a._replace(low=np.maximum(np.maximum(a.low, -a.high), 0.0), high=np.maximum(-a.low, a.high))


def _is_plain_number(a: Interval) -> bool:
    return not isinstance(a.low, np.ndarray) and a.low == a.high != 0


def _scaled(a: Interval, by: Interval) -> Interval:
    """The commonest product, in a third of the time."""
    a, size = a if by.low > 0 else neg(a), abs(by.low)
    low, high = outward(a.low * size, a.high * size)
    return _from((a, by), (low - _TINY * (a.low < 0), high + _TINY * (a.high > 0)))


def mul(a: Interval, b: Interval) -> Interval:
    if _is_plain_number(a) or _is_plain_number(b):
        return _scaled(b, a) if _is_plain_number(a) else _scaled(a, b)
    if a is b:
        a = b = absolute(a)
    ends = _signed(a, b, *_corners(np.multiply, a, b))
    if a is b or not (np.any(a.is_unbounded) or np.any(b.is_unbounded)):
        return _from((a, b), ends)
    return _from((a, b), ends, (a.is_unbounded & b.holds_zero) | (b.is_unbounded & a.holds_zero))


def div(a: Interval, b: Interval) -> Interval:
    # A zero may have either sign, so even one at an end allows both infinities.
    pole, (low, high) = b.holds_zero, _signed(a, b, *_corners(np.divide, a, b))
    ends = np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    return _from((a, b), ends, (pole & a.holds_zero) | (a.is_unbounded & b.is_unbounded))


def _positive(low: AnyArray, high: AnyArray) -> tuple[AnyArray, AnyArray]:
    low, high = outward(low, high, LIBRARY)
    return np.maximum(low - _TINY, 0.0), high + _TINY


def _holds_whole(a: Interval, period: float, offset: float) -> AnyArray:
    """Whether it may hold offset + k x period for a whole k."""
    low, high = outward((a.low - offset) / period, (a.high - offset) / period, 4 * ROUNDING)
    return np.ceil(low - ROUNDING) <= np.floor(high + ROUNDING)


def power(a: Interval, b: Interval) -> Interval:
    def of_size(base: Interval) -> tuple[AnyArray, AnyArray]:
        return _positive(
            *_corners(
                np.power, Interval(np.abs(np.maximum(base.low, 0)), np.abs(np.maximum(base.high, 0))), b
            )
        )

    low, high = of_size(a)
    if np.all(a.low > 0):
        return _from((a, b), (low, high))
    # Below zero, and at -0, the sign goes by the exponent's parity. At -inf every exponent gives a number.
    least, most = of_size(neg(a))
    is_fixed = b.low == b.high
    even = np.where(is_fixed, b.low % 2 == 0, _holds_whole(b, 2, 0)) | (a.low == -np.inf)
    odd = np.where(is_fixed, b.low % 2 == 1, _holds_whole(b, 2, 1))
    low, high = np.where(a.high >= 0, low, np.inf), np.where(a.high >= 0, high, -np.inf)
    for applies, lower, upper in ((even, least, most), (odd, -most, -least)):
        applies = applies & (a.low <= 0)
        low, high = (
            np.where(applies, np.minimum(low, lower), low),
            np.where(applies, np.maximum(high, upper), high),
        )
    none, is_whole = low > high, is_fixed & (b.low % 1 == 0)
    return _from((a, b), (np.where(none, 0.0, low), np.where(none, 0.0, high)), (a.low < 0) & ~is_whole, none)


def _from_zero(function: Callable[[AnyArray], AnyArray], error: float) -> Callable[[Interval], Interval]:
    """For a rising function that is NaN below zero."""

    def rule(a: Interval) -> Interval:
        ends = outward(function(np.maximum(a.low, 0.0)), function(np.maximum(a.high, 0.0)), error)
        return _from((a,), ends, a.low < 0, a.high < 0)

    return rule


def _wave(function: Callable[[AnyArray], AnyArray], crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        one, other = function(a.low), function(a.high)
        low, high = outward(np.fmin(one, other), np.fmax(one, other), LIBRARY)
        low = np.where(_holds_whole(a, math.tau, crest + math.pi), -1.0, np.maximum(low, -1))
        high = np.where(_holds_whole(a, math.tau, crest), 1.0, np.minimum(high, 1))
        return _from((a,), (low, high), a.is_unbounded)

    return rule


def _tan(a: Interval) -> Interval:
    pole, (low, high) = _holds_whole(a, math.pi, math.pi / 2), outward(np.tan(a.low), np.tan(a.high), LIBRARY)
    return _from((a,), (np.where(pole, -np.inf, low), np.where(pole, np.inf, high)), a.is_unbounded)


def _exact(function: Callable[..., AnyArray]) -> Callable[..., Interval]:
    """For a function that never falls, and never rounds."""
    return lambda *args: _from(args, (function(*(a.low for a in args)), function(*(a.high for a in args))))


def _comparison(compare: Callable[..., AnyArray]) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: _from((a, b), (compare(a.high, b.low) * 1.0, compare(a.low, b.high) * 1.0))


def _equal(a: Interval, b: Interval) -> Interval:
    surely, maybe = (a.high <= b.low) & (b.high <= a.low), (a.low <= b.high) & (b.low <= a.high)
    return _from((a, b), (surely * 1.0, maybe * 1.0))


def _not(a: Interval) -> Interval:
    return _from((a,), (~a.may_be_true * 1.0, a.holds_zero * 1.0))


def _and(a: Interval, b: Interval) -> Interval:
    nan = (a.maybe_nan & (b.may_be_true | b.maybe_nan)) | (b.maybe_nan & a.may_be_true)
    return Interval(~(a.holds_zero | b.holds_zero) * 1.0, (a.may_be_true & b.may_be_true) * 1.0, nan)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    true, false = condition.may_be_true, condition.holds_zero
    low = np.minimum(np.where(true, a.low, np.inf), np.where(false, b.low, np.inf))
    high = np.maximum(np.where(true, a.high, -np.inf), np.where(false, b.high, -np.inf))
    maybe, surely = (
        (true & a.maybe_nan) | (false & b.maybe_nan),
        (~true | a.surely_nan) & (~false | b.surely_nan),
    )
    return _from((condition,), (low, high), maybe, surely)


RULES: dict[str, Callable[..., Interval]] = {
    "add": add,
    "sub": lambda a, b: add(a, neg(b)),
    "mul": mul,
    "div": div,
    "pow": power,
    "neg": neg,
    "abs": absolute,
    "sqrt": _from_zero(np.sqrt, ROUNDING),
    "exp": lambda a: _from((a,), _positive(np.exp(a.low), np.exp(a.high))),
    "log": _from_zero(np.log, LIBRARY),
    "log10": _from_zero(np.log10, LIBRARY),
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tan,
    "floor": _exact(np.floor),
    "ceil": _exact(np.ceil),
    "round": _exact(np.rint),
    "min": _exact(np.minimum),
    "max": _exact(np.maximum),
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _equal,
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "not": _not,
    "where": _where,
}
