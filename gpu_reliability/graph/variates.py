"""The standard variates from which every distribution is made, as functions of the signed tail t."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.graph.node import Node, apply, node, rewrite
from gpu_reliability.graph.tables import lookup, tabulated

Kind = Literal["tail", "normal", "gumbel", "exponential", "log_exponential"]
# Gives one variable's variate of the asked kind. All kinds rise with the same uniform u, except
# "tail", which is t itself.
Source = Callable[[Kind], Node]


def on_stream(slot: int) -> Source:
    return lambda kind: node("variate", value=(kind, slot))


def _log_exponential_of_score(z: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.log(-log_ndtr(-z))


def _log_probability_below(z: Floats) -> Floats:
    from scipy.special import log_ndtr

    return log_ndtr(z)


def on_normal(z: Node) -> Source:
    """The variates of a variable whose normal score is z. All but the normal one reach |z| = 16."""

    def variate(kind: Kind) -> Node:
        if kind == "normal":
            return z
        if kind == "gumbel":
            return -tabulated(_log_exponential_of_score, -z)
        if kind == "tail":
            side = apply("where", apply("lt", 0, z), -1, 1)
            return apply("exp", tabulated(_log_probability_below, z * side)) * side
        logarithm = tabulated(_log_exponential_of_score, z)
        return logarithm if kind == "log_exponential" else apply("exp", logarithm)

    return variate


def without_seams(graph: Node) -> Node:
    """The tail of a score, as the uniform itself: the same variable, but with no jump inside its formula."""

    def rule(item: Node, args: list[Node]) -> Node | None:
        match item.op, args:
            case "mul", [
                Node(op="exp", args=[Node(op="lookup", args=[Node(op="mul") as folded, _]) as table]),
                side,
            ] if side.op == "where" and folded.args[1] is side:
                return apply("exp", lookup(table.value, folded.args[0]))
        return None

    return rewrite([graph], rule)[0]


def _normal(t: Floats) -> Floats:
    from scipy.special import ndtri

    return np.copysign(ndtri(np.abs(t)), -t)


def _exponential(t: Floats) -> Floats:
    """-log(1 - u)"""
    p = np.abs(t)
    return -np.where(t > 0, np.log1p(-p), np.log(p))


VARIATES: dict[str, Callable[[Floats], Floats]] = {
    "tail": lambda t: t,
    "normal": _normal,
    "gumbel": lambda t: -np.log(_exponential(-t)),
    "exponential": _exponential,
    "log_exponential": lambda t: np.log(_exponential(t)),
}
