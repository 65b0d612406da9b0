"""A float32 value that knows how wrong it can be.

The promise of an Estimate: for a sample where all its `guards` hold and its `error` is finite, the
value is finite, lies in [low, high], and is within `error` of the float64 reference, which is not NaN.

The error is itself a graph. Where ranges are known it folds into a constant and costs the kernel
nothing. Where they are not, it is computed sample by sample from the values.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpu_reliability.arrays import AnyArray
from gpu_reliability.graph.node import Node, Operand, constant
from gpu_reliability.kernels.approximations import ROUNDING, TINY
from gpu_reliability.kernels.machine import all_of, less

_LARGEST_RANGE = 1e30
_MOST_GUARDS = 32
# Covers the float32 rounding of the error's own arithmetic, through the longest graph allowed.
SLACK = 1.125


def joined(guards: Iterable[Node]) -> tuple[Node, ...]:
    distinct = tuple(dict.fromkeys(guards))
    return distinct if len(distinct) <= _MOST_GUARDS else (all_of(distinct),)


def exceeds(large: Operand, small: Operand) -> tuple[Node, ...]:
    """The guard large > small, or no guard if that is known already."""
    large, small = constant(large), constant(small)
    known = large.is_constant and small.is_constant and np.all(large.value > small.value)
    return () if known else (less(small, large),)


@dataclass(frozen=True)
class Estimate:
    value: Node
    error: Node
    low: AnyArray = -np.inf
    high: AnyArray = np.inf
    guards: tuple[Node, ...] = ()
    # True if neither this value nor the reference can be below zero.
    never_negative: bool = False

    @staticmethod
    def of_constant(item: Node) -> Estimate:
        held = np.asarray(item.value, np.float32).astype(np.float64)
        underflows = (np.abs(held) < TINY) & (item.value != 0)
        error = np.abs(held - item.value)
        error = np.where(underflows | (error > 0), error + 2 * TINY, error)
        low, high = np.where(underflows, -TINY, held), np.where(underflows, TINY, held)
        return Estimate(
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

    def rounded(self, relative: float = ROUNDING, absolute: float = TINY) -> Estimate:
        """Add the error of the operation itself to what its arguments brought."""
        low = self.low - 2 * relative * np.abs(self.low) - absolute
        high = self.high + 2 * relative * np.abs(self.high) + absolute
        wider = replace(self, low=low, high=high)
        return replace(wider, error=self.error + (wider.size * relative + absolute))
