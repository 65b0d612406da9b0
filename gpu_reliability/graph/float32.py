"""A float32 value that knows how wrong it can be.

The promise of an Approximation: for a sample where all its `guards` hold and its `error` is finite, the
value is finite, lies in [low, high], and is within `error` of the float64 reference, which is not NaN.

The error is itself a graph. Where ranges are known it folds into a constant and costs the kernel
nothing. Where they are not, it is computed sample by sample from the values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability.graph.machine import all_of, less, nonzero
from gpu_reliability.graph.node import Node, Operand, constant, node

# Half an ulp, with room for the rounding of the float64 reference itself.
ROUNDING = 1.01 * 2.0**-24
# Covers underflow, whether gradual or flushed to zero.
TINY = 2.0**-120
# Each back end's primitives must be at least this good. NVIDIA's approximate instructions are.
RECIP_RELATIVE = SQRT_RELATIVE = 2.0**-22
LOG2_ABSOLUTE, LOG2_RELATIVE = 1.6e-5, 2.0**-21
EXP2_RELATIVE, EXP2_REACH = 3.2e-6, 125.0
SINE_ABSOLUTE = 1.5e-6

_LARGEST_RANGE = 1e30
_MOST_GUARDS = 32
# Covers the float32 rounding of the error's own arithmetic, through the longest graph allowed.
SLACK = 1.125
# A value counts as clear of a pole or a domain's edge when it is this many errors away.
CLEARANCE = 16
CLEARED = SLACK * CLEARANCE / (CLEARANCE - 1)


def joined(guards: Iterable[Node]) -> tuple[Node, ...]:
    distinct = tuple(dict.fromkeys(guards))
    return distinct if len(distinct) <= _MOST_GUARDS else (all_of(distinct),)


def exceeds(large: Operand, small: Operand) -> tuple[Node, ...]:
    """The guard large > small, or no guard if that is known already."""
    large, small = constant(large), constant(small)
    known = large.is_constant and small.is_constant and np.all(large.value > small.value)
    return () if known else (less(small, large),)


@dataclass(frozen=True)
class Approximation:
    value: Node
    error: Node
    low: AnyArray = -np.inf
    high: AnyArray = np.inf
    guards: tuple[Node, ...] = ()
    # True if neither this value nor the reference can be below zero.
    never_negative: bool = False

    @staticmethod
    def of_constant(item: Node) -> Approximation:
        held = np.asarray(item.value, np.float32).astype(np.float64)
        underflows = (np.abs(held) < TINY) & (item.value != 0)
        error = np.abs(held - item.value)
        error = np.where(underflows | (error > 0), error + 2 * TINY, error)
        low, high = np.where(underflows, -TINY, held), np.where(underflows, TINY, held)
        return Approximation(
            item, constant(error), low, high, (), bool(np.all(held >= 0) and not underflows.any())
        )

    @property
    def is_exact(self) -> bool:
        return self.error.equals(0)

    @property
    def size(self) -> Node:
        """At least |value|."""
        largest = np.maximum(np.abs(self.low), np.abs(self.high))
        return constant(largest + TINY) if np.all(largest < _LARGEST_RANGE) else abs(self.value)

    def error_times(self, factor: Operand) -> Node:
        return self.error if self.is_exact else self.error * factor

    def rounded(self, relative: float = ROUNDING, absolute: float = TINY) -> Approximation:
        """Add the error of the operation itself to what its arguments brought."""
        low = self.low - 2 * relative * np.abs(self.low) - absolute
        high = self.high + 2 * relative * np.abs(self.high) + absolute
        wider = replace(self, low=low, high=high)
        return replace(wider, error=self.error + (wider.size * relative + absolute))


def clear_of_zero(a: Approximation) -> tuple[Node, AnyArray, tuple[Node, ...]]:
    """(A lower bound of the value, the same as a number or 0, guards that keep it clear of zero.)"""
    known = a.error.is_constant and np.all(a.low > CLEARANCE * a.error.value + TINY)
    least = constant(a.low) if known else a.value
    return least, a.low if known else np.float64(0), joined(a.guards + exceeds(least, a.error * CLEARANCE))


def _is_moderate(factor: Node) -> bool:
    return factor.is_constant and bool(
        np.all((factor.value == 0) | (np.abs(np.log10(np.abs(factor.value))) < 60))
    )


def product(a: Node, b: Operand) -> Node:
    """a x b, with a constant factor last, merged into any that the other side ends with."""
    b = constant(b)
    if a.is_constant:
        a, b = b, a
    if a.op == "mul" and _is_moderate(b) and _is_moderate(a.args[1]):
        return a.args[0] * (a.args[1] * b)
    return a * b


# What operations are rewritten into, beside each other: the rule for each of the float32 hardware's own.
PRIMITIVES: dict[str, Callable[..., Approximation]] = {}


def primitive(name: str, exact: Callable[[AnyArray], AnyArray], x: Node) -> Node:
    """`exact` folds it for a constant."""
    return constant(exact(x.value)) if x.is_constant else node(name, x)


def as_condition(a: Approximation) -> tuple[Node, tuple[Node, ...]]:
    return nonzero(a.value), a.guards + (() if a.is_exact else exceeds(abs(a.value), a.error * SLACK))
