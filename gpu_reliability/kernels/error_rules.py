"""How each operation of the filter passes error on. Every rule keeps the promise of Estimate.

An infinite or NaN error in an argument must reach the result's error or fail a guard.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np

from gpu_reliability.arrays import AnyArray
from gpu_reliability.graph.node import Node, apply, constant, node
from gpu_reliability.graph.tables import REACH, TERMS, Table
from gpu_reliability.kernels import approximations as fast
from gpu_reliability.kernels import machine
from gpu_reliability.kernels.estimate import SLACK, Estimate, exceeds, joined
from gpu_reliability.kernels.machine import all_of, both, either, fmax, negate, nonzero, select
from gpu_reliability.kernels.pieces import Pieces

# A value counts as clear of a pole or a domain's edge when it is this many errors away.
_CLEARANCE = 16
_CLEARED = SLACK * _CLEARANCE / (_CLEARANCE - 1)
_TABLE_TERMS, _TABLE_REACH = 3, 8


def _negative(a: Estimate) -> Estimate:
    return Estimate(-a.value, a.error, -a.high, -a.low, a.guards)


def _absolute(a: Estimate) -> Estimate:
    low, high = np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high)
    return Estimate(abs(a.value), a.error, low, high, a.guards, never_negative=True)


def _add(a: Estimate, b: Estimate) -> Estimate:
    guards, positive = joined(a.guards + b.guards), a.never_negative and b.never_negative
    return Estimate(
        a.value + b.value, a.error + b.error, a.low + b.low, a.high + b.high, guards, positive
    ).rounded()


def _subtract(a: Estimate, b: Estimate) -> Estimate:
    guards = joined(a.guards + b.guards)
    return Estimate(a.value - b.value, a.error + b.error, a.low - b.high, a.high - b.low, guards).rounded()


def _multiply(a: Estimate, b: Estimate) -> Estimate:
    x, y = (_absolute(a),) * 2 if a is b else (a, b)
    corners = [x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high]
    return Estimate(
        a.value * b.value,
        b.error_times(a.size) + a.error_times(b.size + b.error),
        reduce(np.minimum, corners),
        reduce(np.maximum, corners),
        joined(a.guards + b.guards),
        x.never_negative and y.never_negative,
    ).rounded()


def _above_zero(a: Estimate) -> tuple[Node, AnyArray, tuple[Node, ...]]:
    """(A lower bound of the value, the same as a number or 0, guards that keep it clear of zero.)"""
    known = a.error.is_constant and np.all(a.low > _CLEARANCE * a.error.value + fast.TINY)
    least = constant(a.low) if known else a.value
    return least, a.low if known else np.float64(0), joined(a.guards + exceeds(least, a.error * _CLEARANCE))


def _reciprocal(a: Estimate) -> Estimate:
    _, least, guards = _above_zero(_absolute(a))
    low, high = (1 / a.high, 1 / a.low) if np.all(least > 0) else (-np.inf, np.inf)
    result = Estimate(node("recip", a.value), constant(0), low, high, guards, a.never_negative)
    error = a.error_times(result.size) * result.size * _CLEARED
    return replace(result, error=error).rounded(fast.RECIP_RELATIVE)


def _square_root(a: Estimate) -> Estimate:
    root = apply("sqrt", a.value)
    least, low, guards = _above_zero(a)
    if least.is_constant:
        error = a.error * (0.5 * _CLEARED / np.sqrt(low))
    elif a.never_negative:  # as in sqrt(max(x, 0)), which rests on the edge of the domain
        guards = a.guards
        error = a.error * node("recip", apply("sqrt", fmax(a.value, a.error + fast.TINY)))
    else:
        error = a.error * (0.5 * _CLEARED) * node("recip", root)
    return Estimate(root, error, np.sqrt(low), np.sqrt(a.high), guards, True).rounded(fast.SQRT_RELATIVE)


def _log2(a: Estimate) -> Estimate:
    least, low, guards = _above_zero(a)
    slope = 1 / least if least.is_constant else node("recip", least)
    error = a.error * (_CLEARED / math.log(2)) * slope
    result = Estimate(node("log2", a.value), error, np.log2(low), np.log2(a.high), guards)
    return result.rounded(fast.LOG2_RELATIVE, fast.LOG2_ABSOLUTE)


def _exp2(a: Estimate) -> Estimate:
    power = a.value if np.all(a.low > -fast.EXP2_REACH) else fmax(a.value, -fast.EXP2_REACH)
    guards = a.guards + exceeds(1 / _CLEARANCE, a.error)
    if not np.all(a.high < fast.EXP2_REACH):
        guards += exceeds(fast.EXP2_REACH, a.value)
    result = Estimate(node("exp2", power), constant(0), np.exp2(a.low), np.exp2(a.high), joined(guards), True)
    error = a.error * (_CLEARED * math.log(2)) * result.size
    return replace(result, error=error).rounded(fast.EXP2_RELATIVE)


def _sine_of_turns(a: Estimate) -> Estimate:
    guards = joined(a.guards + exceeds(1 / _CLEARANCE, a.error))
    result = Estimate(fast.sine_of_turns(a.value), a.error * (2 * math.pi), -1.0, 1.0, guards)
    return result.rounded(absolute=fast.SINE_ABSOLUTE)


def _to_integer(op: str, centre: float, a: Estimate) -> Estimate:
    """`centre` is the middle of the values that give the integer 0."""
    whole, guards = apply(op, a.value), a.guards
    if not a.is_exact:
        guards += exceeds(0.5 - 2.0**-21 - a.error * SLACK, abs(a.value - whole - centre))
    return Estimate(whole, constant(0), np.floor(a.low), np.ceil(a.high), joined(guards), a.never_negative)


def _larger_error(a: Estimate, b: Estimate) -> Node | None:
    larger = apply("max", a.error, b.error)
    return larger if larger.is_constant and np.isfinite(larger.value).all() else None


def _extreme(op: str, a: Estimate, b: Estimate) -> Estimate:
    pick, combine = (np.minimum, all) if op == "fmin" else (np.maximum, any)
    return Estimate(
        node(op, a.value, b.value),
        _larger_error(a, b) or a.error + b.error,  # a sum, because fmax would drop a NaN
        pick(a.low, b.low),
        pick(a.high, b.high),
        joined(a.guards + b.guards),
        combine((a.never_negative, b.never_negative)),
    )


def _truth(mask: Node, guards: tuple[Node, ...]) -> Estimate:
    return Estimate(machine.as_number(mask), constant(0), 0.0, 1.0, joined(guards), True)


def _compare(op: str, a: Estimate, b: Estimate) -> Estimate:
    guards = a.guards + b.guards
    if not (a.is_exact and b.is_exact):
        gap = _subtract(a, b)
        guards += exceeds(abs(gap.value), gap.error * SLACK)
    return _truth(machine.COMPARISONS[op](a.value, b.value), guards)


def _condition(a: Estimate) -> tuple[Node, tuple[Node, ...]]:
    return nonzero(a.value), a.guards + (() if a.is_exact else exceeds(abs(a.value), a.error * SLACK))


def _not(a: Estimate) -> Estimate:
    mask, guards = _condition(a)
    return _truth(negate(mask), guards)


def _and(a: Estimate, b: Estimate) -> Estimate:
    (first, first_guards), (second, second_guards) = _condition(a), _condition(b)
    # One side that is surely false settles it, whatever the other does.
    settled = either(all_of((*first_guards, negate(first))), all_of((*second_guards, negate(second))))
    guards = first_guards + second_guards
    return _truth(both(first, second), (either(settled, all_of(guards)),) if guards else ())


def _where(condition: Estimate, a: Estimate, b: Estimate) -> Estimate:
    mask, guards = _condition(condition)
    for side, unchosen in ((a, negate(mask)), (b, mask)):
        if side.guards:
            guards += (either(unchosen, all_of(side.guards)),)
    return Estimate(
        select(mask, a.value, b.value),
        _larger_error(a, b) or select(mask, a.error, b.error),
        np.minimum(a.low, b.low),
        np.maximum(a.high, b.high),
        joined(guards),
        a.never_negative and b.never_negative,
    )


def table_rule(table: Table) -> Callable[[Estimate, Estimate], Estimate]:
    pieces = Pieces(table.powers(_TABLE_TERMS))

    @cache
    def extent(reach: float) -> tuple[AnyArray, ...]:
        """For each row, over |z| <= reach: least value, greatest value, greatest slope, fit error."""
        last, centre = math.ceil(reach * table.per_unit) + 1, REACH * table.per_unit
        series = table.series[:, centre - last : centre + last + 1]
        middle, sizes = series[..., 0], np.abs(series)
        swing, slope = sizes[..., 1:].sum(-1), sizes @ np.arange(TERMS) ** 2 * 2 * table.per_unit
        dropped = sizes[..., _TABLE_TERMS:].sum(-1)
        return (middle - swing).min(-1), (middle + swing).max(-1), slope.max(-1), dropped.max(-1)

    def rule(z: Estimate, row: Estimate) -> Estimate:
        size = z.size
        reach = min(float(np.max(size.value)), _TABLE_REACH) if size.is_constant else _TABLE_REACH
        low, high, slope, fit = (part[row.value.value.astype(int)] for part in extent(reach))
        guards = z.guards + exceeds(_TABLE_REACH, size) + exceeds(1 / _CLEARANCE, z.error)
        result = Estimate(pieces.at(z.value, row.value), z.error * slope + fit, low, high, joined(guards))
        return result.rounded(6 * fast.ROUNDING)

    return rule


RULES: dict[str, Callable[..., Estimate]] = {
    "neg": _negative,
    "abs": _absolute,
    "add": _add,
    "sub": _subtract,
    "mul": _multiply,
    "recip": _reciprocal,
    "sqrt": _square_root,
    "log2": _log2,
    "exp2": _exp2,
    "sine_of_turns": _sine_of_turns,
    "floor": partial(_to_integer, "floor", 0.5),
    "ceil": partial(_to_integer, "ceil", -0.5),
    "round": partial(_to_integer, "round", 0.0),
    "min": partial(_extreme, "fmin"),
    "max": partial(_extreme, "fmax"),
    **{op: partial(_compare, op) for op in machine.COMPARISONS},
    "not": _not,
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "where": _where,
}
