"""A table of the points at which searches converged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability.methods.form.constraints import Constraints
from gpu_reliability.methods.form.polyhedra import Polyhedron
from gpu_reliability.methods.form.search import Outcome, length

# A further condition of a cut set counts in its probability if it is this near, in standard deviations.
_NEAR = 4.0


@dataclass
class Points:
    """The last axis of every array runs over the points.

    `direction` is u / distance, and `inward` leads into the set. `cut` numbers the cut set, and
    `condition` the one that binds most. `shape` has a Polyhedron where one plane is not enough.
    `curving` is about the factor by which curvature changes the probability. Past a `thin` point, the
    set soon ends again.
    """

    case: Ints
    u: Floats
    distance: Floats
    direction: Floats
    inward: Floats
    cut: Ints
    condition: Ints
    on_border: AnyArray
    corner: AnyArray
    shape: AnyArray
    curving: Floats
    thin: AnyArray

    def __len__(self) -> int:
        return len(self.case)

    def __getitem__(self, chosen: AnyArray) -> Points:
        return Points(*(array[..., chosen] for array in vars(self).values()))

    @staticmethod
    def joined(parts: Sequence[Points]) -> Points:
        return Points(
            *(np.concatenate(arrays, -1) for arrays in zip(*(vars(p).values() for p in parts), strict=True))
        )

    @staticmethod
    def none(dimension: int) -> Points:
        whole, real, vector, mask = (
            np.zeros(0, np.int64),
            np.zeros(0),
            np.zeros((dimension, 0)),
            np.zeros(0, bool),
        )
        return Points(
            whole, vector, real, vector, vector, whole, whole, mask, mask, np.zeros(0, object), real, mask
        )

    @staticmethod
    def of(outcome: Outcome, cases: Ints, cut: int, constraints: Constraints) -> Points:
        done = np.flatnonzero(outcome.converged)
        normals, gaps, u = outcome.normals[..., done], outcome.gaps[:, done], outcome.u[:, done]
        active = (outcome.multipliers[:, done] > 1e-6) | (gaps > -1e-7)
        condition = np.argmax(outcome.multipliers[:, done] + gaps, axis=0)
        each = np.arange(len(done))
        inward = -normals[condition, :, each].T
        corner, shape = active.sum(axis=0) > 1, np.full(len(done), None, object)
        u = u + np.where(corner, 0, gaps[condition, each]) * inward
        distance = length(u)
        direction = np.where(distance > 1e-3, u / np.maximum(distance, 1e-3), inward)
        counted = active | ((gaps > -_NEAR) & ~constraints.borders[:, None])
        for point in np.flatnonzero(counted.sum(axis=0) > 1):
            planes, binding = -normals[counted[:, point], :, point], -normals[active[:, point], :, point]
            shape[point] = Polyhedron(planes, planes @ u[:, point] + gaps[counted[:, point], point])
            if corner[point]:
                middle = np.linalg.lstsq(binding, np.ones(len(binding)), rcond=1e-9)[0]
                inward[:, point] = middle / (np.linalg.norm(middle) or 1)
                corner[point] = np.ptp(binding, axis=0).max() > 1e-4
        on_border = (active & constraints.borders[:, None]).any(axis=0)
        cuts, curving, thin = np.full(len(done), cut), np.ones(len(done)), np.zeros(len(done), bool)
        return Points(
            cases[done],
            u,
            distance,
            direction,
            inward,
            cuts,
            condition,
            on_border,
            corner,
            shape,
            curving,
            thin,
        )

    def region(self, point: int | np.integer) -> Polyhedron:
        return self.shape[point] or Polyhedron(self.direction[None, :, point], self.distance[point, None])

    def padded(self, array: Floats, cases: Ints) -> Floats:
        """One of the arrays, rearranged by slot first and by each of `cases` last, with NaN in the gaps."""
        order = np.argsort(self.case, kind="stable")
        firsts = np.searchsorted(self.case[order], cases)
        counts = np.searchsorted(self.case[order], cases, "right") - firsts
        slots = np.full((max(1, counts.max(initial=0)), *array.shape[:-1], len(cases)), np.nan)
        for slot, values in enumerate(slots):
            filled = np.flatnonzero(counts > slot)
            values[..., filled] = array[..., order[firsts[filled] + slot]]
        return slots
