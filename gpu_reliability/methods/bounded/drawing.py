"""A graph that draws a point from the undecided boxes, so that any back end can fuse it with g."""

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.graph.node import Node, apply
from gpu_reliability.graph.tables import Rows, tabulated
from gpu_reliability.graph.variates import on_stream
from gpu_reliability.methods.bounded.partition import Boxes

# Tables come in few sizes, so that the cases of a study can share a compiled kernel.
_FEWEST_ROWS = 2**12


def alias_table(masses: Floats) -> tuple[Floats, Floats]:
    """Walker's method: pick a row evenly, keep it with its chance, and otherwise take its alias.

    Light rows are filled in order from the heavy ones. One that gives too much is filled from the next.
    """
    chance, alias = masses / masses.mean(), np.arange(len(masses))
    is_heavy = chance >= min(1, chance.max())
    light, heavy = np.flatnonzero(~is_heavy), np.flatnonzero(is_heavy)
    wanted, spare = np.append(0, np.cumsum(1 - chance[light])), np.cumsum(chance[heavy] - 1)
    alias[light] = heavy[np.minimum(np.searchsorted(spare, wanted[:-1], "right"), len(heavy) - 1)]
    alias[heavy[:-1]] = heavy[1:]
    chance[heavy] = 1 - np.maximum(wanted[np.minimum(np.searchsorted(wanted, spare), len(light))] - spare, 0)
    return chance, alias.astype(float)


def _depth(root: Floats) -> Floats:
    """|z| for the tail probability exp(-root**2 / 2). The stream's own quantile stops short of the boxes."""
    from scipy.special import ndtri_exp

    return -ndtri_exp(-(np.maximum(root, 0.8) ** 2) / 2)


def _uniform(slot: int) -> tuple[Node, Node]:
    """(u, 1 - u), each exact where it is small."""
    tail = on_stream(slot)("tail")
    is_lower = apply("lt", 0, tail)
    return tail + (1 - is_lower), is_lower - tail


def point_in(boxes: Boxes) -> tuple[list[Node], float]:
    """(A standard normal point given that it lies in the boxes, their total mass.)"""
    from scipy.special import ndtr

    dimension, count = boxes.low.shape
    size = max(_FEWEST_ROWS, 2 ** (count - 1).bit_length())
    within = ndtr(np.minimum(boxes.high, -boxes.low)) - ndtr(np.minimum(boxes.low, -boxes.high))
    masses = np.pad(within.prod(axis=0), (0, size - count))
    choices = Rows(np.column_stack(alias_table(masses)))
    places = Rows(np.zeros((size, 3 * dimension)))
    places.values[:count] = np.vstack([ndtr(boxes.low), ndtr(-boxes.high), within]).T

    row = apply("min", apply("floor", _uniform(dimension)[0] * size), size - 1)
    is_kept = apply("lt", _uniform(dimension + 1)[0], choices.at(row, 0))
    box = apply("where", is_kept, row, choices.at(row, 1))
    point = []
    for axis in range(dimension):
        (ahead, behind), mass = _uniform(axis), places.at(box, 2 * dimension + axis)
        below, above = places.at(box, axis) + ahead * mass, places.at(box, dimension + axis) + behind * mass
        depth = tabulated(_depth, apply("sqrt", -2 * apply("log", apply("min", below, above))))
        point.append(apply("where", apply("lt", below, above), -depth, depth))
    return point, float(masses.sum())
