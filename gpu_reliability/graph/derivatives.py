"""Exact gradients, as graphs, by the chain rule run backwards."""

import math
from collections.abc import Callable, Sequence

from gpu_reliability.graph.node import Node, Operand, apply, constant, ordered
from gpu_reliability.graph.tables import lookup

# The slope of y = op(*args) along each argument. Operations that are not listed are steps, with none.
_SLOPES: dict[str, Callable[..., Sequence[Operand]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * apply("pow", a, b - 1), y * apply("log", a)),
    "neg": lambda y, a: (-1,),
    "abs": lambda y, a: (apply("where", apply("lt", a, 0), -1, 1),),
    "sqrt": lambda y, a: (0.5 / y,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "log10": lambda y, a: (1 / math.log(10) / a,),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tan": lambda y, a: (1 + y * y,),
    "lookup": lambda y, z, row: (lookup(y.value.slope, z, row), 0),
}


def local_slopes(item: Node) -> list[tuple[Node, Node]]:
    """(Argument, the slope along it), for those that are not constant. Steps and choices have none."""
    factors = _SLOPES[item.op](item, *item.args) if item.op in _SLOPES else ()
    return [
        (arg, constant(factor))
        for arg, factor in zip(item.args, factors, strict=False)
        if not arg.is_constant
    ]


def branches(item: Node) -> tuple[Node, Node, Node] | None:
    """(Condition, the value if it holds, the value otherwise), for an operation that picks one."""
    match item.op, item.args:
        case "where", (condition, a, b):
            return condition, a, b
        case "min", (a, b):
            return apply("le", a, b), a, b
        case "max", (a, b):
            return apply("le", b, a), a, b
    return None


def gradient(root: Node, leaves: Sequence[Node]) -> list[Node]:
    """At a kink, this is the gradient of the side that the value comes from."""
    nodes, varying = ordered([root]), set(leaves)
    for item in nodes:
        if not varying.isdisjoint(item.args):
            varying.add(item)
    slopes = {root: constant(1)}
    behind_a_branch: set[Node] = set()

    def add(arg: Node, slope: Node) -> None:
        slopes[arg] = slopes[arg] + slope if arg in slopes else slope

    for item in reversed(nodes):
        if item not in slopes or item not in varying:
            continue
        slope = slopes[item]
        if choice := branches(item):
            add(choice[1], apply("where", choice[0], slope, 0))
            add(choice[2], apply("where", choice[0], 0, slope))
        else:
            for arg, factor in local_slopes(item):
                if arg in varying:
                    # The unchosen side may hold a NaN, and 0 x NaN is not 0.
                    guarded = item in behind_a_branch and not factor.is_constant
                    product = slope * factor
                    add(arg, apply("where", apply("eq", slope, 0), 0, product) if guarded else product)
        if choice or item in behind_a_branch:
            behind_a_branch.update(item.args)
    return [slopes.get(leaf, constant(0)) for leaf in leaves]
