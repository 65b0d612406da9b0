"""The values and gradients of a cut set's conditions, at points of standard space."""

import numpy as np

from gpu_reliability.arrays import Floats, Ints
from gpu_reliability.backends.at_points import AtPoints
from gpu_reliability.design_points.cut_sets import CutSet
from gpu_reliability.graph.derivatives import gradient
from gpu_reliability.graph.node import ordered

# In standard deviations. Central differences then err by about 1e-6, and bear a solver's noise.
_STEP = 1e-3


class Constraints:
    """All are below zero inside the set. Arrays run over conditions, then axes, then points."""

    def __init__(self, at: AtPoints, cut: CutSet) -> None:
        self.borders = np.array([condition.border for condition in cut])
        graphs = [at.space.on_axes(c.graph if c.sign > 0 else -c.graph) for c in cut]
        self.values = at.on_host(graphs)
        self.exact = not any(item.op == "opaque" for item in ordered(graphs))
        if self.exact:
            self._slopes = at.on_host([slope for graph in graphs for slope in gradient(graph, at.space.u)])

    def gradients(self, u: Floats, cases: Ints) -> Floats:
        shape = (len(self.borders), *u.shape)
        if self.exact:
            return self._slopes(u, cases).reshape(shape)
        slopes = np.empty(shape)
        for axis in range(len(u)):
            around = np.repeat(u[:, None], 2, axis=1)
            around[axis] += [[_STEP], [-_STEP]]
            values = self.values(around.reshape(len(u), -1), np.tile(cases, 2)).reshape(shape[0], 2, -1)
            slopes[:, axis] = (values[:, 0] - values[:, 1]) / (2 * _STEP)
        return slopes
