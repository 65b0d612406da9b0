"""Checks converged points by values alone, so that no fault of a gradient or a search can pass."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability.engine.stream import signed_tails
from gpu_reliability.graph.variates import VARIATES
from gpu_reliability.methods.form.points import Points
from gpu_reliability.methods.form.search import length

_MOST_TANGENTS = 128
_SIDEWAYS = 0.3

# Points by axis (with any axes between), and the case of the last axis -> values, below zero inside.
Margin = Callable[[Floats, Ints], Floats]


def fixed_normals(dimension: int, first: int, count: int, seed: int = 0) -> Floats:
    """Standard normal points by axis, for searches that take no seed."""
    tails = signed_tails(seed, np.arange(first, first + count, dtype=np.uint64), range(dimension))
    return np.array([VARIATES["normal"](tails[axis]) for axis in range(dimension)])


@cache
def directions(dimension: int, count: int, seed: int = 0) -> Floats:
    """Fixed unit vectors that favour no direction, by axis."""
    vectors = fixed_normals(dimension, 0, count, seed)
    return vectors / length(vectors)


def tangents(direction: Floats, vectors: Floats) -> Floats:
    """Turns vectors of one dimension fewer into the plane across each direction: by axis, vector, point."""
    mirror = direction.copy()
    mirror[0] += np.where(direction[0] < 0, -1, 1)
    mirror /= length(mirror)
    lifted = np.vstack([np.zeros(vectors.shape[1]), vectors])
    return lifted[:, :, None] - 2 * mirror[:, None] * (lifted.T @ mirror)


class Verdict(NamedTuple):
    """`nearer` is a point inside the set and nearer the origin, where `beaten`."""

    real: AnyArray
    beaten: AnyArray
    nearer: Floats


def verify(points: Points, whole: Margin, own: Margin, slack: float) -> Verdict:
    """A point is real if failure starts there, and beaten if a neighbour that is `slack` nearer fails too.

    `own` is the point's cut set. This also fills in `curving` and `thin`.
    """
    dimension, distance = len(points.u), points.distance
    depths = np.outer([0, 0, 0.4, 0.8, 1.5], 1 / np.maximum(distance, 1)) + slack * np.array(
        [[1], [30], [0], [0], [0]]
    )
    inside = whole(points.u[:, None] + points.inward[:, None] * depths, points.case) < 0
    points.thin = ~inside[2:].all(axis=0)

    across = dimension - 1
    basis = np.eye(across) if across <= _MOST_TANGENTS else directions(across, _MOST_TANGENTS)
    vectors = np.hstack([basis, directions(across, 2)]) if across > 1 else basis
    angle = np.minimum(_SIDEWAYS / np.maximum(distance, 1e-9), 0.5)
    ahead, sideways = points.direction[:, None], tangents(points.direction, vectors) * np.sin(angle)
    around = np.concatenate(
        [ahead, ahead * np.cos(angle) + sideways, ahead * np.cos(angle) - sideways], axis=1
    )
    around *= np.maximum(distance - slack, 0)
    values = own(around, points.case)
    lowest = np.argmin(np.where(np.isnan(values), np.inf, values), axis=0)
    each = np.arange(len(points))

    # On the sphere through the point, g rises by (1 + beta kappa) beta (1 - cos angle) times its slope.
    left, right = values[1:].reshape(2, vectors.shape[1], len(points))[:, : basis.shape[1]]
    stiffness = ((left + right) / 2 / values[0] - 1) * slack / (distance * (1 - np.cos(angle)))
    exponent = -0.5 * across / max(1, basis.shape[1]) * np.log(np.maximum(stiffness, 0.01)).sum(axis=0)
    smooth = (distance > 0.5) & ~points.corner & ~points.on_border & np.isfinite(exponent)
    points.curving = np.where(smooth, np.exp(np.clip(exponent, -50, 50)), 1)
    return Verdict(inside[:2].any(axis=0), values[lowest, each] < 0, around[:, lowest, each])
