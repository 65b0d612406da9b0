"""solve(x, expression, low, high): the root of an expression that is not random."""

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability._util.roots import bisect
from gpu_reliability.errors import CaseError, InputError
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.node import Node, constant, ordered


def solved(unknown: Node, residual: Node, low: Node, high: Node) -> Node:
    leaves = [item for item in ordered([residual]) if not item.args and not item.is_constant]
    if any(leaf is not unknown for leaf in leaves) or not (low.is_constant and high.is_constant):
        raise InputError("solve cannot depend on a random variable, or on another solve's unknown")
    evaluate = Evaluator([residual])

    def value(x: AnyArray) -> AnyArray:
        return evaluate(lambda _: x)[0]

    at_low, at_high = np.broadcast_arrays(np.sign(value(low.value)), np.sign(value(high.value)))
    if not (brackets := at_low * at_high <= 0).all():
        case = int(np.argmin(brackets)) if brackets.ndim else None
        raise CaseError("solve: the expression must change its sign between the two bounds", case)
    rising = np.sign(at_high - at_low)
    return constant(bisect(lambda x: value(x) * rising, np.zeros(rising.shape), low.value, high.value, 80))
