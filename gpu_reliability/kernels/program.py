"""A graph of machine operations, laid out for a renderer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from gpu_reliability.graph.node import Node, ordered
from gpu_reliability.kernels.pieces import Pieces


class Program:
    """Splits the work into what all cases share and what each repeats, and gathers the kernel's data.

    `formulas` gives each kind of variate from its signed tail. `parameters` has a row for each case
    and a place for each of `columns`, so a study compiles once. `tables` is flat.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        bits: Literal[32, 64],
        formulas: Mapping[str, Callable[[Node], Node]],
        cases: int,
    ) -> None:
        self.outputs, self.bits, self.formulas, self.cases = list(outputs), bits, formulas, cases
        self.dtype = np.dtype(f"float{bits}")
        self.nodes = ordered(outputs)
        self.variates = [item for item in self.nodes if item.op == "variate"]
        self.columns = {item: place for place, item in enumerate(n for n in self.nodes if n.is_column)}

        varying = set(self.columns)
        for item in self.nodes:
            if not varying.isdisjoint(item.args):
                varying.add(item)
        self.shared = [item for item in self.nodes if not item.is_constant and item not in varying]
        self.per_case = [item for item in self.nodes if not item.is_constant and item in varying]

        self._table_starts: dict[Pieces, int] = {}
        flat = [np.zeros(1)]
        start = 1
        for pieces in dict.fromkeys(item.value[0] for item in self.nodes if item.op == "gather"):
            self._table_starts[pieces] = start
            flat.append(pieces.powers.ravel())
            start += pieces.powers.size
        # Rows are whole 16-byte units, which a GPU loads in one instruction.
        self.parameters = np.zeros((cases, max(4, -(-len(self.columns) // 4) * 4)), self.dtype)
        with np.errstate(over="ignore"):
            self.tables = np.concatenate(flat).astype(self.dtype)
            for column, place in self.columns.items():
                self.parameters[:, place] = column.value

    def rounded(self, item: Node) -> float:
        """A constant as the kernel holds it."""
        with np.errstate(over="ignore"):
            return float(self.dtype.type(item.value))

    def gather_address(self, item: Node) -> tuple[int, int]:
        """(stride, offset): a gather reads tables[stride * index + offset]."""
        pieces, degree = item.value
        return pieces.powers.shape[-1], self._table_starts[pieces] + degree
