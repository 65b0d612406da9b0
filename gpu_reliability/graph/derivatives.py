"""Exact gradients, as graphs, by the chain rule run backwards."""

from collections.abc import Sequence

from gpu_reliability.graph.node import Node, apply, constant, ordered
from gpu_reliability.graph.operation import OPERATIONS, Choice, Slopes


def local_slopes(item: Node) -> list[tuple[Node, Node]]:
    """(Argument, the slope along it), for those that are not constant. Steps and choices have none."""
    rule = OPERATIONS[item.op].derivative if item.args else None
    factors = rule.of(item, *item.args) if isinstance(rule, Slopes) else ()
    return [
        (arg, constant(factor))
        for arg, factor in zip(item.args, factors, strict=False)
        if not arg.is_constant
    ]


def branches(item: Node) -> tuple[Node, Node, Node] | None:
    """(Condition, the value if it holds, the value otherwise), for an operation that picks one."""
    rule = OPERATIONS[item.op].derivative if item.args else None
    return rule.of(*item.args) if isinstance(rule, Choice) else None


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
