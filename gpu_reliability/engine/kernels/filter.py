"""The float32 filter: it calls the samples that it is sure of, and leaves the rest to float64."""

import numpy as np

from gpu_reliability.engine.kernels.approximations import FAST_VARIATES, PORTABLE, Formulas
from gpu_reliability.engine.kernels.program import Program
from gpu_reliability.graph.float32 import PRIMITIVES, SLACK, Approximation
from gpu_reliability.graph.machine import all_of, as_number, both, less, less_equal, stored
from gpu_reliability.graph.node import Node, constant, node, ordered, rewrite
from gpu_reliability.graph.operation import operation_of


def _simplified(item: Node, args: list[Node]) -> Node | None:
    """Sums are never regrouped: (1e20 + x) - 1e20 is not x."""
    if item.op == "variate":
        return item * FAST_VARIATES[item.value[0]].scale
    simplify = operation_of(item).simplified if args else None
    return simplify(*args) if simplify else None


def estimate(g: Node, *, use_ranges: bool) -> Approximation:
    """With `use_ranges`, errors are worst cases inside the tail cut: free, but sometimes too wide."""
    found: dict[Node, Approximation] = {}
    with np.errstate(all="ignore"):
        (root,) = rewrite([g], _simplified)
        for item in ordered([root]):
            if item.is_constant:
                found[item] = Approximation.of_constant(item)
            elif item.op == "variate":
                variate = FAST_VARIATES[item.value[0]]
                span = (variate.low, variate.high) if use_ranges else (-np.inf, np.inf)
                low, high = np.array(span)
                found[item] = Approximation(item, constant(variate.error), low, high, (), variate.low >= 0)
            else:
                rule = PRIMITIVES.get(item.op) or operation_of(item).float32
                assert rule, f"{item.op} was not simplified away"
                found[item] = rule(*(found[arg] for arg in item.args))
    return found[root]


def trusted(result: Approximation, formulas: Formulas) -> Node:
    """The mask of samples for which the estimate keeps its promise."""
    return all_of((*result.guards, less(formulas.tail_cut, node("nearest_tail"))))


def filtered_verdict(g: Node, cases: int, formulas: Formulas = PORTABLE, *, use_ranges: bool) -> Program:
    """Outputs the masks (safe, failed). A sample in neither is undecided."""
    result = estimate(g, use_ranges=use_ranges)
    margin, sure = result.error * SLACK, trusted(result, formulas)
    safe = (less_equal if result.is_exact else less)(margin, result.value)
    return Program([both(safe, sure), both(less(result.value, -margin), sure)], 32, formulas.of_kind, cases)


def filter_values(g: Node, formulas: Formulas = PORTABLE, *, use_ranges: bool) -> Program:
    """Outputs (value, error, 1 if trusted), so that the promise can be checked on real hardware."""
    result = estimate(g, use_ranges=use_ranges)
    outputs = stored([result.value, result.error, as_number(trusted(result, formulas))])
    return Program(outputs, 32, formulas.of_kind, 1)
