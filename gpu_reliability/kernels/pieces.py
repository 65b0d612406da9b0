"""Table look-ups as machine operations."""

from dataclasses import dataclass

from gpu_reliability.arrays import Floats
from gpu_reliability.graph.node import Node, apply, node
from gpu_reliability.graph.tables import REACH, pieces_per_unit
from gpu_reliability.kernels.machine import fmax, fmin, polynomial


@dataclass(frozen=True, eq=False)
class Pieces:
    """Power coefficients by row, piece and degree, as a kernel reads them."""

    powers: Floats

    def at(self, z: Node, row: Node) -> Node:
        pieces = self.powers.shape[1]
        per_unit = pieces_per_unit(pieces)
        scaled, last = z * per_unit, REACH * per_unit
        # The clamp keeps even a NaN inside the table.
        piece = fmin(fmax(apply("round", scaled), -last), last)
        index = piece + (row * pieces + last)
        terms = [node("gather", index, value=(self, degree)) for degree in range(self.powers.shape[-1])]
        return polynomial(scaled - piece, terms)
