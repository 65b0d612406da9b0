"""Fits a paraboloid at each design point, and measures how well it fits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats, Ints
from gpu_reliability.methods.form.constraints import Constraints
from gpu_reliability.methods.form.points import Points
from gpu_reliability.methods.form.search import length
from gpu_reliability.methods.form.verification import tangents

MOST_DIMENSIONS = 1000
_NUMBERS_TOGETHER = 2**21


class Paraboloids(NamedTuple):
    """`curvatures` are by principal axis and point, and positive where the surface bends from the origin.

    `misfit` is about the true surface's probability over the paraboloid's.
    """

    curvatures: Floats
    misfit: Floats


def _fitted(points: Points, constraints: Constraints, condition: int) -> Paraboloids:
    dimension, beta, step = len(points.u), points.distance, 1e-4 if constraints.exact else 0.05
    sides = np.array([1, -1])[:, None, None]

    def flat(u: Floats) -> tuple[Floats, Ints]:
        return u.reshape(dimension, -1), np.broadcast_to(points.case, u.shape[1:]).ravel()

    def value(u: Floats) -> Floats:
        return constraints.values(*flat(u))[condition].reshape(u.shape[1:])

    basis = tangents(points.direction, np.eye(dimension - 1))
    around = points.u[:, None, None] + step * sides * basis[:, None]
    slopes = constraints.gradients(*flat(around))[condition].reshape(around.shape)
    size = length(slopes.mean(axis=(1, 2)))
    hessians = (
        np.einsum("din,djn->nij", basis, slopes[:, 0] - slopes[:, 1], optimize=True)
        / (2 * step * size)[:, None, None]
    )
    usable = np.isfinite(hessians).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(usable[:, None, None], hessians + hessians.mT, 0) / 2)
    curvatures = np.where(usable, values.T, np.nan)

    # Three-point Gauss-Hermite along each principal axis, with two secant steps to the true surface.
    reach = np.sqrt(3 / np.maximum(1 + beta * curvatures, 0.2))
    axes, ahead = np.einsum("din,nij->djn", basis, vectors, optimize=True), points.direction[:, None, None]
    on_paraboloid = (beta + curvatures * reach**2 / 2) * ahead + sides * reach * axes[:, None]
    first = value(on_paraboloid)
    guess = np.clip(first / size, -2, 2)
    second = value(on_paraboloid + guess * ahead)
    offset = np.where(np.abs(guess) < 1e-3, guess, guess * first / (first - second))
    offset = np.where(offset * guess > 0, offset, guess)
    hazard = beta + math.sqrt(2 / math.pi) / (1 + beta)
    return Paraboloids(curvatures, np.prod(2 / 3 + np.exp(-hazard * offset).sum(axis=0) / 6, axis=0))


def paraboloids(points: Points, constraints: Sequence[Constraints]) -> Paraboloids:
    dimension = len(points.u)
    found = Paraboloids(np.zeros((dimension - 1, len(points))), np.ones(len(points)))
    smooth, size = ~points.corner & (dimension > 1), max(1, _NUMBERS_TOGETHER // dimension**2)
    for cut, condition in sorted(set(zip(points.cut[smooth], points.condition[smooth], strict=True))):
        members = np.flatnonzero(smooth & (points.cut == cut) & (points.condition == condition))
        for first in range(0, len(members), size):
            rows = members[first : first + size]
            found.curvatures[:, rows], found.misfit[rows] = _fitted(points[rows], constraints[cut], condition)
    return found
