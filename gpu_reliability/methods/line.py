"""Line sampling (Koutsourelakis et al., 2004), along the direction of every design point.

Space is split among the directions by the nearest design plane. A line may fail over any number of
stretches: a grid with a random offset finds them, and root finding gives their ends.
"""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.distributions.quadrature import normal_mass
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.entry import Method
from gpu_reliability.methods.sampling.cases import case_by_case
from gpu_reliability.methods.sampling.estimate import Estimate, converge
from gpu_reliability.methods.sampling.exploration import audited
from gpu_reliability.methods.sampling.session import CaseRun, Session, ranked
from gpu_reliability.model.model import Model
from gpu_reliability.model.problem import Found, ProblemOrStudy
from gpu_reliability.options import (
    BackendName,
    Devices,
    FilePath,
    OnNan,
    Options,
    Precision,
    Progress,
    Scheduler,
)
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

_GRID, _COSTLY_GRID = 24, 8
_CALLS_FOR_ROOTS = 10


class _Lines:
    def __init__(self, case_run: CaseRun, stream: str, directions: Floats, distances: Floats) -> None:
        self._case_run, self._stream, self._directions, self._distances = (
            case_run,
            stream,
            directions,
            distances,
        )
        self._grid = _COSTLY_GRID if case_run.session.limit_state.evaluation == "scalar" else _GRID
        self.cost = len(distances) * (self._grid + _CALLS_FOR_ROOTS)
        self.estimate = Estimate()

    def _cell(self, own: int, feet: Floats) -> Floats:
        """From where on each line this direction's plane is the one most exceeded."""
        others = np.arange(len(self._distances)) != own
        rate = 1 - np.einsum("dk,d->k", self._directions[:, others], self._directions[:, own])
        lead = np.einsum("dk,dn->kn", self._directions[:, others], feet)
        lead += (self._distances[own] - self._distances[others])[:, None]
        # Of two planes with one direction, the nearer takes all.
        low = np.where(
            rate[:, None] > 1e-9, lead / np.maximum(rate, 1e-9)[:, None], np.where(lead > 0, np.inf, -np.inf)
        )
        return low.max(axis=0, initial=-np.inf)

    def _roots(self, feet: Floats, direction: Floats, low: Floats, high: Floats) -> Floats:
        from scipy.optimize.elementwise import find_root

        def margin(t: Floats, line: AnyArray) -> Floats:
            g = np.clip(
                ranked(self._case_run.margins(feet[:, line.astype(np.intp)] + direction[:, None] * t)),
                -1e150,
                1e150,
            )
            return np.where(g == 0, 1e-150, g)

        tolerances = {"xatol": 1e-4 if self._grid == _COSTLY_GRID else 1e-7, "xrtol": 0, "fatol": 0}
        with np.errstate(all="ignore"):
            found = find_root(margin, (low, high), args=(np.arange(len(low)),), tolerances=tolerances)
        return np.where(np.isfinite(found.x), found.x, (low + high) / 2)

    def _along(self, own: int, normals: Floats) -> tuple[Floats, float]:
        """(Each line's probability in one direction's cell, and that of NaN summed over the lines.)"""
        from scipy.special import ndtr, ndtri

        direction, count = self._directions[:, own], normals.shape[1]
        ahead = np.einsum("d,dn->n", direction, normals[:-1])
        feet = normals[:-1] - direction[:, None] * ahead
        start = self._cell(own, feet)
        distance = max(self._distances[own], 0)
        first, last = -distance - 2.5, np.sqrt(distance**2 + 30)
        spacing = (last - first) / self._grid
        t = first + spacing * (np.arange(self._grid)[:, None] + ndtr(normals[-1]))
        g = self._case_run.margins(
            (feet[:, None] + direction[:, None, None] * t).reshape(len(feet), -1)
        ).reshape(t.shape)
        undefined = float(
            (np.isnan(g) * (t > start) * np.exp(-t * t / 2)).sum() * spacing / np.sqrt(2 * np.pi)
        )

        inside = (ranked(g) < 0).T
        line, place = np.nonzero(inside[:, 1:] != inside[:, :-1])
        ends = np.full((count, self._grid + 1), np.inf)
        ends[:, 0] = -np.inf
        if len(line):
            ends[line, place + 1] = self._roots(feet[:, line], direction, t[place, line], t[place + 1, line])
        # Stretches between successive ends. The grid finds one narrower than its spacing only by chance.
        owner, opening = np.nonzero(ends[:, :-1] < np.inf)
        low = ends[owner, opening]
        high = np.where(np.append(owner[1:] == owner[:-1], False), np.roll(low, -1), np.inf)
        fails, mass = inside[owner, opening], np.maximum(normal_mass(np.maximum(low, start[owner]), high), 0)
        unseen = np.maximum(spacing / np.maximum(high - low, 1e-9) - 1, 0)
        terms = np.bincount(owner, mass * np.where(fails, 1 + unseen, -unseen), count)

        real = fails & (mass > 0)
        floor, quantile = np.maximum(low, start[owner])[real], ndtr(ahead[owner[real]])
        depth = np.clip(-ndtri(ndtr(-floor) - quantile * mass[real]), floor, np.minimum(high[real], last))
        self._points.append((feet[:, owner[real]] + direction[:, None] * depth, (mass * (1 + unseen))[real]))
        return terms.astype(float), undefined

    def extend(self, count: int) -> None:
        session, estimate = self._case_run.session, self.estimate
        size = max(16, int(min(session.batch / self._grid, session.limit_state.budget / self.cost / 8)))
        for first in range(0, count, size):
            normals = session.normals(self._stream, estimate.count, min(size, count - first))
            self._points: list[tuple[Floats, Floats]] = []
            terms, undefined = zip(
                *map(partial(self._along, normals=normals), range(len(self._distances))), strict=True
            )
            estimate.add(np.sum(terms, axis=0), sum(undefined))
            estimate.keep(*(np.hstack(part) for part in zip(*self._points, strict=True)))
            estimate.samples = estimate.count
            estimate.hits += int(np.count_nonzero(np.sum(terms, axis=0)))
            estimate.mark()
            self._case_run.so_far = replace(estimate, points=[], weights=[])
            session.report(self._case_run.case, (estimate.goal - estimate.count) * self.cost)


def along_lines(
    case_run: CaseRun, stream: str, target: float | None, samples: int | None
) -> Estimate | tuple[str, str]:
    session, first = case_run.session, case_run.session.first_order
    answer = first.answers[case_run.case]
    if answer.status != Status.OK:
        return answer.status, f"line sampling needs FORM's directions, but {answer.warnings[0]}"
    points = first.points[answer.rows]
    # If the origin is inside the event, the event lies on the origin's side of the design points.
    side = 1 if (answer.sign < 0) == case_run.flipped else -1
    lines = _Lines(case_run, stream, side * points.direction, side * points.distance)
    least = session.population // (16 if session.limit_state.black_box else 4)
    counts = range(least, samples or session.most_calls // (2 * lines.cost))
    return converge(case_run, lines.estimate, lines.extend, counts, target, lines.cost)


def _estimate(case_run: CaseRun) -> Estimate | tuple[str, str]:
    found = along_lines(case_run, "line", case_run.session.target, case_run.session.samples)
    return audited(case_run, found) if isinstance(found, Estimate) else found


def _compute(model: Model, options: Options, run: Run) -> list[Finding]:
    return case_by_case(Session(model, options, run), "line", _estimate)


METHOD = Method("line", _compute)


@METHOD.public
def line_sampling(
    problem: ProblemOrStudy[Found],
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    on_nan: OnNan | None = None,
    target_beta: float | None = None,
    backend: BackendName | None = None,
    threads: int | None = None,
    devices: Devices | None = None,
    precision: Precision | None = None,
    batch_size: float | None = None,
    scheduler: Scheduler | None = None,
    checkpoint: FilePath | None = None,
    time_limit: float | str | None = None,
    max_calls: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Found:
    """Integrate exactly along random lines that run in the directions of the design points.

    It needs a converged FORM, and otherwise gives FORM's status.

    Parameters
    ----------
    problem : Problem or Study
        Give a study whole: it then compiles once, and its cases share their random numbers.
    samples : int, optional
        The number of lines. With `target_cov`, the most.
    target_cov : float, optional
        Stop when the standard error over pf is down to this. With neither this nor `samples`, it is 0.05.
    max_calls : int, optional
        The most calls of a limit state that could not be compiled.
    executor : concurrent.futures.Executor, optional
        Makes those calls in parallel.
    seed, on_nan, target_beta, backend, threads, devices, precision, batch_size : optional
        As for `monte_carlo`.
    scheduler, checkpoint, time_limit, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Result or Results
        A `Result` for a problem, and `Results` for a study.

    References
    ----------
    .. [1] Koutsourelakis, Pradlwarter and Schuëller (2004). Reliability of structures in high dimensions,
       part I. Probabilistic Engineering Mechanics 19, 409-417.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> tie = gr.Problem("R - S", {"R": gr.Normal(mean=6, std=0.6), "S": gr.Normal(mean=3, std=0.8)})
    >>> result = gr.line_sampling(tie, seed=1)
    >>> result.status, round(result.beta, 1)
    ('ok', 3.0)
    """
    return METHOD(**locals())
