"""Decides which cases the batched route takes, and along which variable. It depends on the whole study."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability.methods.conditional import sobol
from gpu_reliability.methods.conditional.crossings import NotMonotoneError, inverse_of
from gpu_reliability.methods.conditional.kernel import Tasks, line_along, space_along, tasks_of
from gpu_reliability.methods.conditional.ranges import Box
from gpu_reliability.methods.form.first_order import FirstOrder
from gpu_reliability.methods.form.search import length
from gpu_reliability.model.space import Space
from gpu_reliability.results.status import Status

_MOST_CENTRES, _MOST_CENTRE_NUMBERS = 32, 400
_MOST_KERNELS, _MOST_TRIED = 2, 6
_LARGEST_INDEX = 13.0
# Outside a box of sqrt(index**2 + this) scores lies about 1e-7 of pf for each variable.
_BOX_MARGIN = 32
# A variable that others all but fix has too little of its own to integrate.
_LEAST_SPREAD = 0.05
# A search costs about this many closed forms.
_SEARCH_COST = 4
# A failed point that FORM cannot account for gets a stratum, if it is this near the design point's sphere.
_NEAR_STRAY = 1.0


@dataclass(frozen=True)
class Batch:
    """Cases that share a kernel. `centres` are by case, design point and axis, and `masses` are FORM's."""

    name: str
    cases: Ints
    centres: Floats
    masses: Floats
    indices: Floats
    # By case of the whole study.
    reaches: Floats

    @cached_property
    def units(self) -> Floats:
        return self.masses.sum(axis=1)

    @cached_property
    def tasks(self) -> Tasks:
        return tasks_of(self.centres, self.masses, self.indices, self.reaches[self.cases] + 1)


def _centres(first: FirstOrder, cases: Ints) -> tuple[Floats, Floats]:
    """(By case, slot and axis; the masses by case and slot), padded with zeros."""
    points = first.points
    # The mean of a normal's tail lies about 1 / beta past its start.
    past = points.u + points.inward * np.where(points.thin, 0, 0.5 / (1 + points.distance))
    centres, masses = points.padded(past, cases), points.padded(np.maximum(first.masses, 1e-300), cases)
    stray = first.found.stray[:, cases]
    if (is_near := length(stray) < points.padded(points.distance, cases)[0] + _NEAR_STRAY).any():
        centres = np.concatenate([centres, np.where(is_near, stray, 0)[None]])
        masses = np.vstack([masses, is_near * masses[0] * 0.1])
    return np.nan_to_num(centres.transpose(2, 0, 1)), np.nan_to_num(masses.T)


def _in_space(old: Space, new: Space, centres: Floats, cases: Ints) -> Floats:
    """The same points, after a correlation has been factored anew."""
    before, after = old.model.correlation, new.model.correlation
    if not (before and after) or before is after:
        return centres
    order = [before.names.index(name) for name in after.names]
    turn = (np.linalg.pinv(after.factor) @ before.factor[:, order])[cases if len(after.factor) > 1 else [0]]
    moved = centres.copy()
    moved[..., [new.names.index(name) for name in after.names]] = (
        centres[..., [old.names.index(name) for name in before.names]] @ turn.mT
    )
    return moved


class Plan:
    """`is_wide` says by case whether the graph rules out a narrow region that the guard could miss."""

    def __init__(self, space: Space, first: FirstOrder) -> None:
        self._space, self._first, self.batches = space, first, list[Batch]()
        answers, dimension = first.answers, len(space.names)
        self.is_wide = np.zeros(len(answers), bool)
        if space.functions or not 0 < dimension <= sobol.MOST_DIMENSIONS:
            return
        counts = np.bincount(first.points.case, minlength=len(answers))
        self._indices = np.nan_to_num(first.points.padded(first.points.distance, np.arange(len(answers)))[0])
        left = np.array([one.status == Status.OK and one.sign > 0 and one.mass > 0 for one in answers])
        left &= ~first.found.capped
        left &= (counts <= min(_MOST_CENTRES, _MOST_CENTRE_NUMBERS // dimension)) & (
            self._indices < _LARGEST_INDEX
        )
        self._reaches = np.minimum(np.sqrt(self._indices**2 + _BOX_MARGIN), 15)
        self._box = Box(space, -self._reaches, self._reaches)
        while left.any() and len(self.batches) < _MOST_KERNELS and (batch := self._best(left)):
            self.batches.append(batch)
            left[batch.cases] = False
        if self.batches:
            self.is_wide = self._box.has_no_narrow_feature(
                not any(one.has_branches for one in first.found.constraints)
            )

    def _best(self, left: AnyArray) -> Batch | None:
        """The variable that takes the most cases, and among those the cheapest."""
        cases = np.flatnonzero(left)
        centres, masses = _centres(self._first, cases)
        candidates = []
        for axis, name in enumerate(self._space.names):
            space = space_along(self._space, name)
            moved = _in_space(self._space, space, centres, cases)
            # The more of a design point lies along the line, the smoother is what is left.
            along = moved[..., axis] ** 2 / np.maximum((moved**2).sum(axis=2), 1e-9)
            cost = ((masses / (along + 0.03)).sum(axis=1) / masses.sum(axis=1)).mean()
            candidates.append(
                (cost * (1 if inverse_of(space.model.variables[name]) else _SEARCH_COST), axis, space, moved)
            )
        best: tuple[tuple[int, float], Batch] | None = None
        for cost, axis, space, moved in sorted(candidates, key=lambda entry: entry[:2])[:_MOST_TRIED]:
            if best and best[0] <= (-len(cases), cost):
                break
            name, joint = space.names[axis], space.model.correlation
            usable = left & (np.asarray(space.model.variables[name].std) > 0)
            if joint and name in joint.names:
                usable &= joint.factor[:, -1, -1] > _LEAST_SPREAD
            try:
                line = line_along(space, name, self._box, usable)[0]
            except NotMonotoneError:
                continue
            taken = line.proven[cases]
            is_searched = line.searched_nodes and inverse_of(space.model.variables[name])
            rank = -int(taken.sum()), cost * (_SEARCH_COST if is_searched else 1)
            if taken.any() and (not best or rank < best[0]):
                others = np.delete(moved[taken], axis, axis=2)
                best = (
                    rank,
                    Batch(
                        name, cases[taken], others, masses[taken], self._indices[cases[taken]], self._reaches
                    ),
                )
        return best[1] if best else None
