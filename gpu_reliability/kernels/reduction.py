"""Rewrites a graph in the fewer, cheaper operations that the filter knows.

Each rule changes a value by no more than a few float64 roundings, relative to that value. Sums are
never regrouped: (1e20 + x) - 1e20 is not x.
"""

import math

import numpy as np

from gpu_reliability.graph.node import Node, Operand, apply, constant, node, rewrite
from gpu_reliability.kernels.approximations import FAST_VARIATES


def _is_moderate(factor: Node) -> bool:
    return factor.is_constant and bool(
        np.all((factor.value == 0) | (np.abs(np.log10(np.abs(factor.value))) < 60))
    )


def _product(a: Node, b: Operand) -> Node:
    """a x b, with a constant factor last, merged into any that the other side ends with."""
    b = constant(b)
    if a.is_constant:
        a, b = b, a
    if a.op == "mul" and _is_moderate(b) and _is_moderate(a.args[1]):
        return a.args[0] * (a.args[1] * b)
    return a * b


def _unary(op: str, x: Node) -> Node:
    if not x.is_constant:
        return node(op, x)
    return constant({"recip": np.reciprocal, "log2": np.log2}[op](x.value))


def _sine(x: Node, quarter_turns: int) -> Node:
    return node("sine_of_turns", _product(x, 0.5 / math.pi) + quarter_turns / 4)


def _rule(item: Node, args: list[Node]) -> Node | None:
    match item.op:
        case "variate":
            return item * FAST_VARIATES[item.value[0]].scale
        case "mul":
            return _product(*args)
        case "div":
            return _product(args[0], _unary("recip", args[1]))
        case "exp":
            return node("exp2", _product(args[0], 1 / math.log(2)))
        case "log":
            return _unary("log2", args[0]) * math.log(2)
        case "log10":
            return _unary("log2", args[0]) * math.log10(2)
        case "pow":
            return node("exp2", _product(_unary("log2", args[0]), args[1]))
        case "sin":
            return _sine(args[0], 0)
        case "cos":
            return _sine(args[0], 1)
        case "tan":
            return apply("mul", _sine(args[0], 0), node("recip", _sine(args[0], 1)))
    return None


def reduced(g: Node) -> Node:
    with np.errstate(all="ignore"):
        return rewrite([g], _rule)[0]
