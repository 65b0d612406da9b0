"""Doubles each case's Sobol points until its replicates agree well enough."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability.engine.backends.protocol import Job, Summer
from gpu_reliability.engine.backends.scheduling import Pace
from gpu_reliability.engine.kernels.sums import totals
from gpu_reliability.methods.conditional import kernel, sobol
from gpu_reliability.methods.conditional.plan import Batch
from gpu_reliability.methods.conditional.ranges import Box
from gpu_reliability.methods.sampling.domain import Domain
from gpu_reliability.methods.sampling.estimate import Z_95
from gpu_reliability.methods.sampling.loop import in_step
from gpu_reliability.methods.sampling.setup import Setup
from gpu_reliability.results.status import NEGLIGIBLE_NAN

REPLICATES = 16
FIRST_POINTS = 64 * REPLICATES
# Student's 97.5 % point for the replicates, over the normal's.
_STUDENT = 2.131449545559323 / Z_95
# Of pf. It covers the fixed point, the formula for the tails, and what lies outside the box.
_SMALLEST_COV = 2e-6
# With more of pf than this in the wide stratum, the design points do not describe the failure domain.
_MOST_IN_THE_WIDE = 0.25
# The fixed point keeps its digits for a pf within this factor of FORM's.
_LEAST_OF_FORM = 0.02
_MOST_POINTS, _MOST_AT_ONCE = 2**26, 2**13
_SUMS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Integrals:
    """By case of a batch: the `points` so far, the limb of the weight by replicate, and every limb's sum.

    `wide` is the wide stratum's part of the weight.
    """

    points: Ints
    replicates: Ints
    sums: Ints
    wide: Ints


class Estimates(NamedTuple):
    """By case. `terms` are the means of the kernel's terms. `is_sound` is the verdict of the guard."""

    pf: Floats
    cov: Floats
    terms: Floats
    wide_share: Floats
    is_sound: AnyArray


class Integrator:
    """The steps for some `places` of a batch.

    The limit state may differ a little from the one it was planned for.
    """

    def __init__(self, setup: Setup, batch: Batch, places: Ints) -> None:
        self._setup, self._batch, self.places, effort = setup, batch, places, setup.effort
        self.space = kernel.space_along(setup.space, batch.name)
        chosen = np.bincount(batch.cases, minlength=setup.model.cases) > 0
        box = Box(setup.space, -batch.reaches, batch.reaches)
        self.terms, self._domain_terms = kernel.terms_of(
            self.space, batch.name, box, chosen, batch.masses.shape[1], setup.on_nan
        )
        self._summer = setup.limit_state.backend.summer(self.terms)
        self.cases, self.strata = batch.cases[places], np.bincount(batch.tasks.places)[places]
        affordable = 2 ** int(np.log2(max(effort.most_calls / (1 + batch.masses.shape[1]), FIRST_POINTS)))
        self.most = min(effort.samples or affordable, _MOST_POINTS)
        self._name = f"conditional {batch.name} {self.cases[0]} {self.cases[-1]} {len(places)} {effort.name}"
        self._pace = Pace(2**22, 1.0)

    def start(self) -> Integrals:
        held = self._setup.run.recall(self._name, Integrals)
        if held and held.sums.shape == (len(self.places), len(self.terms)):
            self._setup.limit_state.calls[self.cases] += held.points * self.strata
            return held
        return self.nothing()

    def nothing(self) -> Integrals:
        return Integrals(
            *(
                np.zeros((len(self.places), *shape), np.int64)
                for shape in ((), (REPLICATES,), (len(self.terms),), ())
            )
        )

    def estimates(self, state: Integrals) -> Estimates:
        units, weight = self._batch.units[self.places], self.terms[kernel.WEIGHT : kernel.WEIGHT + 1]
        with np.errstate(all="ignore"):
            counts = (state.points[:, None] + np.arange(REPLICATES - 1, -1, -1)) // REPLICATES
            means = totals(weight, state.replicates[..., None])[..., 0] / counts
            ratio, terms = means.mean(axis=1), totals(self.terms, state.sums) / state.points[:, None]
            error = _STUDENT * means.std(axis=1, ddof=1) / np.sqrt(REPLICATES)
            cov = np.hypot((error + terms[:, kernel.DOUBT] / Z_95) / ratio, _SMALLEST_COV)
            wide_share = state.wide / state.sums[:, kernel.WEIGHT]
            is_sound = (
                (ratio > _LEAST_OF_FORM)
                & (wide_share <= _MOST_IN_THE_WIDE)
                & (state.sums[:, kernel.CLIPPED] == 0)
            )
            is_sound &= terms[:, kernel.UNDEFINED] <= NEGLIGIBLE_NAN * ratio
            is_sound &= terms[:, kernel.DOUBT] <= (self._setup.effort.target or 0.01) * ratio
        return Estimates(np.minimum(ratio * units, 1), cov, terms * units[:, None], wide_share, is_sound)

    def history(self, state: Integrals) -> Floats:
        """For the plot of convergence, by case: (samples, pf, low, high) as the replicates are added."""
        found, taken = self.estimates(state), np.array([2, 4, 8, 12, REPLICATES])
        with np.errstate(all="ignore"):
            means = np.cumsum(state.replicates, axis=1, dtype=float)[:, taken - 1] / taken
            pf = found.pf[:, None] * means / means[:, -1:]
            spread = np.exp(Z_95 * np.minimum(found.cov, 10)[:, None] * np.sqrt(REPLICATES / taken))
        return np.stack([state.points[:, None] * taken // REPLICATES, pf, pf / spread, pf * spread], axis=2)

    def goals(self, state: Integrals) -> Ints | None:
        found, target = self.estimates(state), self._setup.effort.finer or self._setup.effort.target
        # The error falls faster than the root of the points.
        short = np.nan_to_num(found.cov / target, nan=1) ** 1.3 if target else np.full(len(found.cov), 8)
        growth = 2 ** np.ceil(np.log2(np.clip(short, 1, 8))).astype(np.int64)
        goals = np.minimum(
            np.where(state.points, state.points * np.where(found.is_sound, growth, 1), FIRST_POINTS),
            self.most,
        )
        return goals if (goals > state.points).any() else None

    def _sums(self, summer: Summer, own: Ints, indices: range, replicates: int) -> Ints:
        from scipy.special import ndtri

        setup, tasks = self._setup, self._batch.tasks
        setup.limit_state.calls[self.cases[own]] += replicates * len(indices) * self.strata[own]
        points = sobol.scrambled(setup.run.stream("conditional"), replicates, len(self.space.names), indices)
        points[:, :-1] = ndtri(points[:, :-1])
        rows = np.flatnonzero(np.isin(tasks.places, self.places[own]))
        job = Job(0, 0, len(indices), self._batch.cases[tasks.places[rows]])
        return summer.sums(job, tasks.settings[rows], points)

    def domain(self, state: Integrals) -> Domain:
        """From one long replicate, which is more even than many short ones."""
        most = 256 if self._setup.effort.finer else 2**15  # only pf is wanted finer
        terms, counts = self._domain_terms, np.clip(state.points // 4, 256, most)
        summer, sums = self._setup.limit_state.backend.summer(terms), np.zeros((len(counts), len(terms)))
        for own, points in in_step(0 * counts, np.where(state.points > 0, counts, 0)):
            found = totals(terms, self._sums(summer, own, points, 1)[0])
            sums[own] += np.add.reduceat(found, np.cumsum(self.strata[own]) - self.strata[own])
        return Domain.of(sums.T, len(self.space.modes))

    def _with_points(self, state: Integrals, own: Ints, indices: range, replicates: int) -> Integrals:
        found = self._sums(self._summer, own, indices, replicates)
        ends = np.cumsum(self.strata[own])
        by_task, weights = found.sum(axis=0), found[..., kernel.WEIGHT].T
        new = Integrals(*(array.copy() for array in vars(state).values()))
        new.points[own] += replicates * len(indices)
        new.replicates[own, :replicates] += np.add.reduceat(weights, ends - self.strata[own])
        new.sums[own] += np.add.reduceat(by_task, ends - self.strata[own])
        new.wide[own] += by_task[ends - 1, kernel.WEIGHT]
        return new

    def advance(self, state: Integrals, goals: Ints) -> Iterator[Integrals]:
        """Point i belongs to replicate i mod REPLICATES.

        Only the last goal can be between two whole rounds.
        """
        together = max(1, _SUMS_AT_ONCE // (REPLICATES * len(self.terms) * int(self.strata.max())))
        for behind, points in in_step(state.points, goals):
            rounds, spare = (
                range(points.start // REPLICATES, points.stop // REPLICATES),
                points.stop % REPLICATES,
            )
            for first in range(0, len(behind), together):
                own = behind[first : first + together]
                least = FIRST_POINTS // REPLICATES * 4
                for part in self._setup.run.slices(
                    rounds, self._pace, REPLICATES * len(own), least, False, _MOST_AT_ONCE
                ):
                    state = self._with_points(state, own, part, REPLICATES)
                    yield state
                if spare:
                    state = self._with_points(state, own, range(rounds.stop, rounds.stop + 1), spare)
                    yield state

    def record(self, state: Integrals, goals: Ints) -> None:
        self._setup.run.keep(self._name, state)
        self._setup.report(float(np.maximum(goals - state.points, 0) @ self.strata))
