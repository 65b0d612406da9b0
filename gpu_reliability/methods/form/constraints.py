"""The values and gradients of a cut set's conditions, at points of standard space."""

import numpy as np

from gpu_reliability._util.arrays import Floats, Ints
from gpu_reliability.graph.derivatives import gradient
from gpu_reliability.graph.node import ordered
from gpu_reliability.graph.operation import operations_in
from gpu_reliability.methods.form.cut_sets import CutSet
from gpu_reliability.methods.limit_state import LimitState

# In standard deviations. Central differences then err by about 1e-6, and bear a solver's noise.
_STEP = 1e-3
_NUMBERS_TOGETHER = 2**20


class Constraints:
    """All are below zero inside the set. Arrays run over conditions, then axes, then points."""

    def __init__(self, limit_state: LimitState, cut: CutSet) -> None:
        self.borders = np.array([condition.border for condition in cut])
        graphs = [limit_state.space.on_axes(c.graph if c.sign > 0 else -c.graph) for c in cut]
        self.values = limit_state.on_host(graphs)
        self.exact = not any(item.op == "opaque" for item in ordered(graphs))
        operations = operations_in(c.graph for c in cut)
        self.has_branches = any(one.has_kink or one.gives_truth for one in operations)
        self.kinked = any(one.has_kink for one in operations)
        if self.exact:
            self._slopes = limit_state.on_host(
                [slope for graph in graphs for slope in gradient(graph, limit_state.space.u)]
            )

    def gradients(self, u: Floats, cases: Ints) -> Floats:
        shape = (len(self.borders), *u.shape)
        if self.exact:
            return self._slopes(u, cases).reshape(shape)
        slopes, together = np.empty(shape), max(1, _NUMBERS_TOGETHER // u.size)
        for first in range(0, len(u), together):
            steps = _STEP * np.eye(len(u), min(together, len(u) - first), -first)
            around = u[:, None, None] + np.stack([steps, -steps], axis=1)[..., None]
            values = self.values(around.reshape(len(u), -1), np.tile(cases, 2 * steps.shape[1]))
            above, below = values.reshape(shape[0], *around.shape[1:]).swapaxes(0, 1)
            slopes[:, first : first + together] = (above - below) / (2 * _STEP)
        return slopes
