"""Solves many one-dimensional equations at once."""

from collections.abc import Callable

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats


def bisect(
    increasing: Callable[[Floats], AnyArray], target: AnyArray, low: AnyArray, high: AnyArray, steps: int = 60
) -> Floats:
    """Where the function reaches `target`, or the nearer end of [low, high] if it never does."""
    target, low, high = (np.array(part, np.float64) for part in np.broadcast_arrays(target, low, high))
    for _ in range(steps):
        middle = (low + high) / 2
        above = increasing(middle) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
