"""Evaluates a graph on NumPy arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability.graph.node import Node, ordered
from gpu_reliability.graph.operation import operation_of


class Evaluator:
    """Orders the graph once, and drops each array after its last use."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.outputs = list(outputs)
        self.nodes = ordered(outputs)
        self._rules = {item: operation_of(item).value for item in self.nodes if item.args}
        self._last_user = {arg: item for item in self.nodes for arg in item.args}
        for output in outputs:
            self._last_user.pop(output, None)

    def __call__(self, leaf: Callable[[Node], AnyArray], cases: AnyArray = slice(None)) -> list[AnyArray]:
        """`leaf` gives the values of the random leaves, and `cases` indexes the columns."""
        values: dict[Node, AnyArray] = {}
        with np.errstate(all="ignore"):
            for item in self.nodes:
                if item.is_constant:
                    values[item] = item.value[cases] if item.is_column else item.value
                elif not item.args:
                    values[item] = leaf(item)
                else:
                    values[item] = self._rules[item](*(values[arg] for arg in item.args))
                    for arg in item.args:
                        if self._last_user.get(arg) is item:
                            values.pop(arg, None)
        return [values[output] for output in self.outputs]
