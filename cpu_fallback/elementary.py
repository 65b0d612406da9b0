"""Branch-free logarithms, exponentials and normal quantiles, as vector units have none of their own.

They rest on three bit-level operations: `exponent` and `mantissa` of a positive normal number, and
`scale`, which multiplies by 2**n for a whole n in the range of normal numbers.
"""

import math
from collections.abc import Callable
from decimal import Decimal

from gpu_reliability.graph import coefficients
from gpu_reliability.graph.machine import both, equal, fma, fmax, fmin, less, polynomial, select
from gpu_reliability.graph.node import Node, apply, node

# ln 2 in two parts, the first so short that its products with exponents are exact.
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))


def _log2(x: Node) -> Node:
    return polynomial(node("mantissa", x), coefficients.LOG2) + node("exponent", x)


def _exp2(x: Node) -> Node:
    whole = apply("round", x)
    return node("scale", polynomial(x - whole, coefficients.EXP2), whole)


def _log_of_normal_number(x: Node, extra_exponent: Node | float = 0) -> Node:
    mantissa = node("mantissa", x)
    high = less(math.sqrt(2), mantissa)
    f = select(high, mantissa * 0.5, mantissa) - 1
    exponent = node("exponent", x) + select(high, 1, 0) + extra_exponent
    s = f / (f + 2)
    # log(1 + f) = 2 atanh(s) = f - s (f - 2 s**2 / 3 - ...), which keeps the leading term exact.
    series = s * s * polynomial(s * s, [2 / (2 * n + 3) for n in range(10)])
    return fma(exponent, _LN2_HIGH, f + fma(exponent, _LN2_LOW, s * (series - f)))


def _log(x: Node) -> Node:
    subnormal = less(x, 2.0**-1000)
    usual = _log_of_normal_number(select(subnormal, x * 2.0**100, x), select(subnormal, -100, 0))
    special = select(equal(x, 0), -math.inf, select(less(x, 0), math.nan, x))
    return select(both(less(0, x), less(x, math.inf)), usual, special)


def _exp(x: Node) -> Node:
    clamped = fmin(fmax(x, -750), 750)
    whole = apply("round", clamped * (1 / math.log(2)))
    rest = fma(whole, -_LN2_LOW, fma(whole, -_LN2_HIGH, clamped))
    series = polynomial(rest, [1 / math.factorial(n) for n in range(14)])
    half = apply("floor", whole * 0.5)  # two steps reach overflow and the subnormals
    return select(equal(x, x), node("scale", node("scale", series, half), whole - half), x)


def _normal_depth(p: Node) -> Node:
    w = -_log_of_normal_number(4 * p * (1 - p))
    body = less(w, 9)
    v = select(body, fma(w, 1 / 4.5, -1), fma(apply("sqrt", w), 0.5, -2.5))
    pairs = zip(coefficients.NORMAL64_BODY, coefficients.NORMAL64_TAIL, strict=True)
    return polynomial(v, [select(body, *pair) for pair in pairs]) * (1 - 2 * p)


EXPANSIONS: dict[str, Callable[[Node], Node]] = {
    "recip": lambda x: 1 / x,
    "log2": _log2,
    "exp2": _exp2,
    "log": _log,
    "exp": _exp,
    "normal_depth": _normal_depth,
}
