"""Table look-ups as machine operations."""

from dataclasses import dataclass

from gpu_reliability.arrays import Floats
from gpu_reliability.graph.node import Node, apply, node
from gpu_reliability.graph.tables import LAST_PIECE, PIECES, PIECES_PER_UNIT
from gpu_reliability.kernels.machine import fmax, fmin, polynomial


@dataclass(frozen=True, eq=False)
class Pieces:
    """Power coefficients by row, piece and degree, as a kernel reads them."""

    powers: Floats

    def at(self, z: Node, row: Node) -> Node:
        scaled = z * PIECES_PER_UNIT
        # The clamp keeps even a NaN inside the table.
        piece = fmin(fmax(apply("round", scaled), -LAST_PIECE), LAST_PIECE)
        index = piece + (row * PIECES + LAST_PIECE)
        terms = [node("gather", index, value=(self, degree)) for degree in range(self.powers.shape[-1])]
        return polynomial(scaled - piece, terms)
