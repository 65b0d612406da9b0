"""The probability of a union of polyhedra in standard space, which is FORM's estimate of pf."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats

_POINTS = 2**15


class Polyhedron(NamedTuple):
    """The points with normals @ u >= offsets. The normals have unit length."""

    normals: Floats
    offsets: Floats


def _lattice(dimension: int, count: int) -> Floats:
    """Evenly spread points in the open unit cube: multiples of square roots of primes, folded."""
    sieve = np.ones(20 * dimension + 10, bool)
    for factor in range(2, int(len(sieve) ** 0.5) + 1):
        sieve[2 * factor :: factor] = False
    roots = np.sqrt(np.flatnonzero(sieve)[2 : 2 + dimension])
    return np.clip(np.abs(2 * (roots[:, None] * np.arange(1, count + 1) % 1) - 1), 1e-12, 1 - 1e-12)


def contributions(regions: Sequence[Polyhedron]) -> Floats:
    """Each region's probability, with overlaps split evenly, so that the sum is that of the union.

    Genz's (1992) conditioning puts every lattice point inside the region. It is good to about 0.1 %.
    """
    from scipy.special import ndtr, ndtri

    if len(regions) == 1 and len(regions[0].offsets) == 1:
        return ndtr(-regions[0].offsets)
    normals, offsets = np.vstack([r.normals for r in regions]), np.hstack([r.offsets for r in regions])
    firsts = np.cumsum([0] + [len(region.offsets) for region in regions])
    uniforms = _lattice(min(normals.shape), max(512, _POINTS // len(regions)))
    free, found = ndtri(uniforms), np.empty(len(regions))
    for place, region in enumerate(regions):
        own = firsts[place] + np.argsort(-region.offsets)
        triangle = np.transpose(np.linalg.qr(np.vstack([normals[own], normals]).T, mode="r"))[
            :, : len(uniforms)
        ]
        triangle *= np.where(np.diagonal(triangle) < 0, -1, 1)
        points, weights = free.copy(), np.ones(uniforms.shape[1])
        for axis, row in enumerate(own[: len(points)]):
            if triangle[axis, axis] > 1e-8:
                mass = ndtr((triangle[axis, :axis] @ points[:axis] - offsets[row]) / triangle[axis, axis])
                points[axis] = -ndtri(np.maximum(mass * uniforms[axis], 1e-305))
                weights *= mass
        holds = triangle[len(own) :] @ points >= offsets[:, None] - 1e-9
        within = np.logical_and.reduceat(holds, firsts[:-1])
        found[place] = np.mean(weights * within[place] / np.maximum(within.sum(axis=0), 1))
    return found
