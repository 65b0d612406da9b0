"""The filter's variates on AVX-512: one short polynomial for each octave of the tail.

A register holds a coefficient for all sixteen octaves, and one permutation looks it up for sixteen samples.
That takes half the instructions of a logarithm followed by a polynomial.
"""

from collections.abc import Callable
from functools import partial

from gpu_reliability.engine.kernels import octave_coefficients as coefficients
from gpu_reliability.engine.kernels.approximations import PORTABLE, Formulas
from gpu_reliability.graph.machine import polynomial
from gpu_reliability.graph.node import Node, node

# Fifteen octaves reach down to here. The sixteenth entry is for |t| = 1/2.
_TAIL_CUT = 2.0**-16


def _piecewise(table: tuple[tuple[float, ...], ...], t: Node) -> Node:
    terms = [node("by_octave", t, value=column) for column in zip(*table, strict=True)]
    return polynomial(node("mantissa", t), terms)


def _mirrored(table: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    return table[16:] + table[:16]


# These read only the sign, the mantissa and the exponent modulo 16, so 2**32 t serves as well as t.
TAKE_WORDS: dict[str, Callable[[Node], Node]] = {
    "normal": lambda t: node("copysign", _piecewise(coefficients.NORMAL, t), t),
    "exponential": partial(_piecewise, coefficients.EXPONENTIAL),
    "log_exponential": partial(_piecewise, coefficients.LOG_EXPONENTIAL),
    "gumbel": partial(_piecewise, _mirrored(coefficients.LOG_EXPONENTIAL)),
}
BY_OCTAVE = Formulas({**PORTABLE.of_kind, **TAKE_WORDS}, _TAIL_CUT)
