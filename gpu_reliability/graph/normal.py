"""The standard normal's tail and quantile as formulas of operations, so that any kernel has them."""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gpu_reliability._util.arrays import Floats
from gpu_reliability.graph.node import Node, apply, constant

# Past this the tail is below 1e-299.
_FAR = 37.0


def _fitted(function: Callable[[Floats], Floats], degree: int) -> list[float]:
    """Power coefficients, for an argument from -1 to 1."""
    return np.real(Chebyshev.interpolate(function, degree).convert(kind=Polynomial).coef).tolist()


def _polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    return reduce(lambda total, c: total * x + c, reversed(coefficients[:-1]), constant(coefficients[-1]))


@cache
def _tail_series() -> list[float]:
    from scipy.special import erfcx

    def scaled_tail(t: Floats) -> Floats:
        z = 4 * (1 + t) / (1 - t)
        return erfcx(z / math.sqrt(2)) / 2 * (z + 4)

    return _fitted(scaled_tail, 15)


def tail_beyond(z: Node) -> Node:
    """The probability above z, right to 1e-9 of itself."""
    size = apply("min", abs(z), _FAR)
    inverse = 1 / (size + 4)
    smaller = apply("exp", size * size * -0.5) * inverse * _polynomial((size - 4) * inverse, _tail_series())
    return apply("where", apply("lt", z, 0), 1 - smaller, apply("where", apply("lt", z, _FAR), smaller, 0))


@cache
def _depth_series() -> list[float]:
    from scipy.special import ndtri_exp

    def shortfall(t: Floats) -> Floats:
        root = 2 * math.sqrt(2 * math.log(2)) / (t + 1.06) * 1.03
        return root + ndtri_exp(-root * root / 2)

    return _fitted(shortfall, 5)


def rough_score(tail: Node) -> Node:
    """The score with this probability above it, to about 3e-3.

    It serves to place points, not to weigh them.
    """
    smaller = apply("max", apply("min", tail, 1 - tail), 1e-299)
    root = apply("sqrt", apply("log", smaller) * -2)
    depth = root - _polynomial(2.06 * math.sqrt(2 * math.log(2)) / root - 1.06, _depth_series())
    return apply("where", apply("lt", tail, 0.5), depth, -depth)
