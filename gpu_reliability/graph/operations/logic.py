"""Comparisons and connectives. `false and NaN` is still false, and `true or NaN` still true."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability.graph import machine
from gpu_reliability.graph.float32 import SLACK, Approximation, as_condition, exceeds, joined
from gpu_reliability.graph.intervals import Interval, passing_nan
from gpu_reliability.graph.machine import (
    all_of,
    as_number,
    both,
    either,
    equal,
    less,
    less_equal,
    negate,
    select,
    unless_nan,
)
from gpu_reliability.graph.node import Node, constant
from gpu_reliability.graph.operation import Operation, Steps, define
from gpu_reliability.graph.operations.arithmetic import subtracted


def _truth_float32(mask: Node, guards: tuple[Node, ...]) -> Approximation:
    return Approximation(machine.as_number(mask), constant(0), 0.0, 1.0, joined(guards), True)


def _comparison_float32(
    predicate: Callable[[Node, Node], Node], a: Approximation, b: Approximation
) -> Approximation:
    guards = a.guards + b.guards
    if not (a.is_exact and b.is_exact):
        gap = subtracted(a, b)
        guards += exceeds(abs(gap.value), gap.error * SLACK)
    return _truth_float32(predicate(a.value, b.value), guards)


def _comparison_interval(compare: Callable[..., AnyArray]) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: passing_nan((a, b), (compare(a.high, b.low) * 1.0, compare(a.low, b.high) * 1.0))


def _eq_interval(a: Interval, b: Interval) -> Interval:
    surely, maybe = (a.high <= b.low) & (b.high <= a.low), (a.low <= b.high) & (b.low <= a.high)
    return passing_nan((a, b), (surely * 1.0, maybe * 1.0))


def _define_comparison(
    name: str, ufunc: np.ufunc, interval: Callable[..., Interval], predicate: Callable[[Node, Node], Node]
) -> None:
    define(
        Operation(
            name=name,
            arity=2,
            value=lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, ufunc(a, b)),
            derivative=Steps(),
            interval=interval,
            float64=lambda a, b: unless_nan(a, b, as_number(predicate(a, b))),
            float32=partial(_comparison_float32, predicate),
            gives_truth=True,
        )
    )


_define_comparison("lt", np.less, _comparison_interval(np.less), less)
_define_comparison("le", np.less_equal, _comparison_interval(np.less_equal), less_equal)
_define_comparison("eq", np.equal, _eq_interval, equal)


def _truth(a: AnyArray) -> AnyArray:
    return np.abs(np.sign(a))


def _not_value(a: AnyArray) -> AnyArray:
    return 1 - _truth(a)


def _not_interval(a: Interval) -> Interval:
    return passing_nan((a,), (~a.may_be_true * 1.0, a.holds_zero * 1.0))


def _not_float32(a: Approximation) -> Approximation:
    mask, guards = as_condition(a)
    return _truth_float32(negate(mask), guards)


define(
    Operation(
        name="not",
        arity=1,
        value=_not_value,
        derivative=Steps(),
        interval=_not_interval,
        float64=lambda a: unless_nan(a, a, as_number(equal(a, 0))),
        float32=_not_float32,
        gives_truth=True,
    ),
    ufuncs="logical_not",
)


def _and_value(a: AnyArray, b: AnyArray) -> AnyArray:
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))


def _and_interval(a: Interval, b: Interval) -> Interval:
    nan = (a.maybe_nan & (b.may_be_true | b.maybe_nan)) | (b.maybe_nan & a.may_be_true)
    return Interval(~(a.holds_zero | b.holds_zero) * 1.0, (a.may_be_true & b.may_be_true) * 1.0, nan)


def _and_float32(a: Approximation, b: Approximation) -> Approximation:
    (first, first_guards), (second, second_guards) = as_condition(a), as_condition(b)
    # One side that is surely false settles it, whatever the other does.
    settled = either(all_of((*first_guards, negate(first))), all_of((*second_guards, negate(second))))
    guards = first_guards + second_guards
    return _truth_float32(both(first, second), (either(settled, all_of(guards)),) if guards else ())


define(
    Operation(
        name="and",
        arity=2,
        value=_and_value,
        derivative=Steps(),
        interval=_and_interval,
        float64=lambda a, b: select(either(equal(a, 0), equal(b, 0)), 0, unless_nan(a, b, 1)),
        float32=_and_float32,
        gives_truth=True,
    ),
    ufuncs="logical_and",
)


define(
    Operation(
        name="or",
        arity=2,
        value=lambda a, b: _not_value(_and_value(_not_value(a), _not_value(b))),
        derivative=Steps(),
        interval=lambda a, b: _not_interval(_and_interval(_not_interval(a), _not_interval(b))),
        float64=lambda a, b: select(either(less(0, abs(a)), less(0, abs(b))), 1, unless_nan(a, b, 0)),
        float32=lambda a, b: _not_float32(_and_float32(_not_float32(a), _not_float32(b))),
        gives_truth=True,
    ),
    ufuncs="logical_or",
)
