"""The filter's float32 formulas, each with the error that the filter charges for it.

The errors cover the fit, rounding and the unread low word. bench/filter_errors.py checks them on
every float32 input.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from gpu_reliability.graph.node import Node, apply, node
from gpu_reliability.kernels import coefficients
from gpu_reliability.kernels.machine import fma, fmin, less, polynomial, select

# Half an ulp, with room for the rounding of the float64 reference itself.
ROUNDING = 1.01 * 2.0**-24
# Covers underflow, whether gradual or flushed to zero.
TINY = 2.0**-120

# Each back end's primitives must be at least this good. NVIDIA's approximate instructions are.
RECIP_RELATIVE = SQRT_RELATIVE = 2.0**-22
LOG2_ABSOLUTE, LOG2_RELATIVE = 1.6e-5, 2.0**-21
EXP2_RELATIVE, EXP2_REACH = 3.2e-6, 125.0
SINE_ABSOLUTE = 1.5e-6

_LN2 = math.log(2)


def sine_of_turns(turns: Node) -> Node:
    part = turns - apply("round", turns)
    folded = fmin(abs(part), 0.5 - abs(part))
    size = folded * polynomial(folded * folded, coefficients.SINE)
    return select(less(part, 0), -size, size)


def _minus_normal(t: Node) -> Node:
    ratio = polynomial(node("log2", fma(-t, t, abs(t))), coefficients.NORMAL)
    return ratio * (node("copysign", 0.5, t) - t)


def _minus_log2(t: Node, complement: Node) -> Node:
    """-log2(1 - p) where `complement` holds, else -log2(p), both to a small relative error."""
    p = abs(t)
    return select(complement, p * polynomial(p, coefficients.LOG2_COMPLEMENT), -node("log2", p))


class FastVariate(NamedTuple):
    """The variate is scale x formula(t). The other fields are about formula(t) itself."""

    formula: Callable[[Node], Node]
    low: float
    high: float
    error: float
    scale: float = 1.0


def _log_of_exponential(complement: Callable[[Node], Node], scale: float) -> FastVariate:
    def formula(t: Node) -> Node:
        return node("log2", _minus_log2(t, complement(t)) * _LN2)

    return FastVariate(formula, -18.01, 3.65, 1.3e-4, scale)


FAST_VARIATES = {
    # Its own rounding, and the low word that the filter does not read.
    "tail": FastVariate(lambda t: t, -0.5, 0.5, 2.0**-25 + 2.0**-32),
    "normal": FastVariate(_minus_normal, -4.48, 4.48, 1.9e-4, -1.0),
    "exponential": FastVariate(lambda t: _minus_log2(t, less(0, t)), 0.0, 18.01, 1.2e-4, _LN2),
    "log_exponential": _log_of_exponential(lambda t: less(0, t), _LN2),
    "gumbel": _log_of_exponential(lambda t: less(t, 0), -_LN2),
}


class Formulas(NamedTuple):
    """One processor's way to the fast variates. A sample further out than `tail_cut` is left to float64."""

    of_kind: Mapping[str, Callable[[Node], Node]]
    tail_cut: float


PORTABLE = Formulas({kind: variate.formula for kind, variate in FAST_VARIATES.items()}, 2.0**-18)
