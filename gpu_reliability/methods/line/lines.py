"""Integrates along lines, on the device, for several cases at once.

Space is split among a case's directions by the nearest design plane. A line may fail over any number of
stretches: a grid with a random offset finds them, and root finding gives their ends.
Arrays run over tasks, which are the directions of all the cases, and then over lines.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability.engine.backends.protocol import Given, Sampler, to_host
from gpu_reliability.graph.node import Node, apply, constant, inputs, settings
from gpu_reliability.graph.normal import rough_score, tail_beyond
from gpu_reliability.methods.limit_state import LimitState
from gpu_reliability.methods.sampling.setup import Setup, is_nan, signed, standard_normals

_GRID, _COSTLY_GRID = 24, 8
CALLS_FOR_ROOTS = 10
_MOST_ITERATIONS = 80
_HUGE = 1e150


def grid_size(setup: Setup) -> int:
    return _COSTLY_GRID if setup.limit_state.evaluation == "scalar" else _GRID


class Tasks(NamedTuple):
    """`directions` are by task and axis. The tasks of one case follow each other."""

    cases: Ints
    directions: Floats
    distances: Floats
    flipped: bool


class Integrals(NamedTuple):
    """Each line's probability of the event, and of NaN.

    By stretch, `points` has the t of a point with its `weight`.
    """

    terms: AnyArray
    undefined: AnyArray
    points: list[AnyArray]
    weights: list[AnyArray]


def _feet_kernel(limit_state: LimitState) -> Sampler:
    """Each line's point nearest the origin, uniforms for the grid's offset and for a point, and its own t."""
    *normals, spare = standard_normals(limit_state.space.dimension)
    direction = settings(len(normals))
    ahead = sum((x * d for x, d in zip(normals, direction, strict=True)), constant(0))
    feet = [x - d * ahead for x, d in zip(normals, direction, strict=True)]
    return limit_state.backend.sampler([*feet, tail_beyond(-spare), tail_beyond(-ahead), ahead])


def _margin_kernel(limit_state: LimitState, on_nan: str, flipped: bool) -> Sampler:
    """The inputs are the feet, t, and whether the value is needed.

    NaN counts as the event, and 0 is avoided.
    """
    dimension = limit_state.space.dimension
    *feet, t, is_needed = inputs(dimension + 2)

    def outputs(g: Node) -> list[Node]:
        margin = apply(
            "max", apply("min", apply("if_nan", signed(g, on_nan, flipped), -_HUGE), _HUGE), -_HUGE
        )
        return [apply("where", apply("eq", margin, 0), 1 / _HUGE, margin), is_nan(g) * is_needed]

    u = [foot + d * t for foot, d in zip(feet, settings(dimension), strict=True)]
    return limit_state.sampler(u, outputs, dimension + 2, is_needed)


def _root_kernel(limit_state: LimitState) -> Sampler:
    """A step of Chandrupatla's (1997) method, on the bracket (a, b) after the value at x has come.

    It takes (a, fa, b, fb, x, is open, fx), and gives the first six anew.
    """
    a, fa, b, fb, x, is_open, fx = inputs(7)
    same_side = apply("eq", apply("lt", fx, 0), apply("lt", fa, 0))
    c, fc, new_b, new_fb = (apply("where", same_side, *pair) for pair in ((a, b), (fa, fb), (b, a), (fb, fa)))
    xi, phi = (x - new_b) / (c - new_b), (fx - new_fb) / (fc - new_fb)
    is_smooth = apply("and", apply("lt", phi * phi, xi), apply("lt", (1 - phi) * (1 - phi), 1 - xi))
    inverse_quadratic = fx / (new_fb - fx) * fc / (new_fb - fc) + (c - x) / (new_b - x) * fx / (
        fc - fx
    ) * new_fb / (fc - new_fb)
    margin = settings(1)[0] / 2 / abs(new_b - x)
    share = apply("if_nan", apply("where", is_smooth, inverse_quadratic, 0.5), 0.5)
    share = apply("max", apply("min", share, 1 - margin), margin)
    stays_open = apply("lt", margin, 0.5)
    following = x + apply("where", stays_open, share, 0.5) * (new_b - x)
    new = x, fx, new_b, new_fb, following, stays_open
    return limit_state.backend.sampler(
        [
            apply("where", is_open, now, before)
            for now, before in zip(new, (a, fa, b, fb, x, is_open), strict=True)
        ]
    )


def _stretch_kernel(limit_state: LimitState) -> Sampler:
    """From (low, high, its cell's start, whether it fails, a uniform): its term, a point's weight and t."""
    low, high, start, fails, uniform = inputs(5)
    spacing, last = settings(2)
    floor = apply("max", low, start)
    is_upper = apply("lt", 0, floor)
    side = apply("where", is_upper, 1, -1)
    mass = apply("max", (tail_beyond(floor * side) - tail_beyond(high * side)) * side, 0)
    # The grid finds a stretch narrower than its spacing only by chance.
    unseen = apply("if_nan", apply("max", spacing / apply("max", high - low, 1e-9) - 1, 0), 0)
    depth = apply(
        "min", apply("max", rough_score(tail_beyond(floor) - uniform * mass), floor), apply("min", high, last)
    )
    weight = mass * (1 + unseen) * fails
    return limit_state.backend.sampler([weight - mass * unseen * (1 - fails), weight, depth])


def _cell_starts(xp: AnyArray, tasks: Tasks, ahead: AnyArray) -> AnyArray:
    """From where on each line its own direction's plane is the one most exceeded."""
    starts = xp.full(ahead.shape, -np.inf)
    for other in np.flatnonzero(np.bincount(tasks.cases)[tasks.cases] > 1):
        own = slice(*np.flatnonzero(tasks.cases == tasks.cases[other])[[0, -1]] + [0, 1])
        cosines = (tasks.directions[own] * tasks.directions[other]).sum(axis=1, keepdims=True)
        gaps = tasks.distances[own, None] - tasks.distances[other]
        gaps[other - own.start] = -np.inf
        # Of two planes with one direction, the nearer takes all.
        rates = np.maximum(1 - cosines, 1e-9)
        lead = ahead[other] - xp.asarray(cosines) * ahead[own] + xp.asarray(gaps)
        starts[own] = xp.maximum(starts[own], lead / xp.asarray(rates))
    return starts


class Lines:
    """Use it on the device."""

    def __init__(self, setup: Setup, tasks: Tasks, stream: str, lines: range) -> None:
        self._setup, self._tasks, self._count = setup, tasks, len(lines)
        self._xp = xp = setup.limit_state.backend.arrays
        given = Given(tasks.cases, tasks.directions)
        self._held = setup.limit_state.built(_feet_kernel)(
            setup.run.stream(stream), lines.start, lines.stop, given
        )
        self._offset, self._uniform, ahead = self._held[-3:].copy()
        self._starts, self._held = _cell_starts(xp, tasks, ahead), self._held[:-1]
        distances = np.maximum(tasks.distances, 0)
        self._first, self._last = -distances - 2.5, np.sqrt(distances**2 + 30)
        self._spacing = (self._last - self._first) / grid_size(setup)
        self._nans = xp.zeros(ahead.shape)

    def _call(self, kernel: Sampler, numbers: Floats, rows: AnyArray) -> AnyArray:
        return kernel(0, 0, self._count, Given(self._tasks.cases, numbers, rows))

    def _margins(self, t: AnyArray, is_needed: AnyArray) -> AnyArray:
        self._held[-2], self._held[-1] = t, is_needed
        kernel = self._setup.limit_state.built(_margin_kernel, self._setup.on_nan, self._tasks.flipped)
        found = self._call(kernel, self._tasks.directions, self._held)
        self._nans += found[1]
        return found

    def _roots(self, bracket: list[AnyArray], is_open: AnyArray) -> AnyArray:
        xp, setup = self._xp, self._setup
        tolerances = np.full((len(self._tasks.cases), 1), 1e-4 if grid_size(setup) == _COSTLY_GRID else 1e-7)
        held = xp.stack([*bracket, (bracket[0] + bracket[2]) / 2, is_open.astype(float), bracket[1]])
        for _ in range(_MOST_ITERATIONS):
            held[6] = self._margins(held[4], held[5])[0]
            held[:6] = self._call(setup.limit_state.built(_root_kernel), tolerances, held)
            if not held[5].any():
                break
        return held[4]

    def _note_nans(self, t: AnyArray, nans: AnyArray) -> None:
        """Both are by point of the grid."""
        for task, count in enumerate(to_host(self._nans.sum(axis=1)).tolist()):
            if count:
                places = self._xp.flatnonzero(nans[:, task])[:1000]
                feet = to_host(self._held[:-2, task].take(places % self._count, axis=1))
                u = feet + self._tasks.directions[task, :, None] * to_host(t[:, task].ravel().take(places))
                self._setup.nans.note(int(self._tasks.cases[task]), int(count), u)

    def integrals(self) -> Integrals:
        xp, size = self._xp, grid_size(self._setup)
        first, spacing = (xp.asarray(part[:, None]) for part in (self._first, self._spacing))
        t = first + spacing * (xp.arange(size)[:, None, None] + self._offset)
        g, nans = xp.stack([self._margins(row, 1.0) for row in t], axis=1)
        undefined = (
            (nans * (t > self._starts) * xp.exp(-t * t / 2)).sum(axis=0) * spacing / math.sqrt(2 * math.pi)
        )
        inside = g < 0
        crossings, gaps = inside[1:] != inside[:-1], xp.arange(size - 1)[:, None, None]
        low, fails = xp.full(self._offset.shape, -np.inf), inside[0]
        found = Integrals(xp.zeros(low.shape), undefined * (1 if self._setup.on_nan == "stop" else 0), [], [])
        each = xp.arange(low.size).reshape(low.shape)
        while True:
            # Every line's next crossing, and the stretch that ends there.
            place = xp.where(crossings, gaps, size - 1).min(axis=0)
            has_more, high = place < size - 1, xp.full(low.shape, np.inf)
            if goes_on := bool(has_more.any()):
                left = xp.minimum(place, size - 2) * low.size + each
                bracket = [values.take(end) for end in (left, left + low.size) for values in (t, g)]
                high = xp.where(has_more, self._roots(bracket, has_more), high)
            rows = xp.stack([low, high, self._starts, fails.astype(float), self._uniform])
            numbers = np.column_stack([self._spacing, self._last])
            term, weight, depth = self._call(self._setup.limit_state.built(_stretch_kernel), numbers, rows)
            found.terms[...] += term
            found.weights.append(weight)
            found.points.append(depth)
            if not goes_on:
                self._note_nans(t, nans)
                return found
            low, fails, crossings = high, ~fails, crossings & (gaps != place)

    def points(self, found: Integrals, tasks: slice, lines: int) -> tuple[Floats, Floats]:
        """On the host: weighted points of the event, from the first lines of some tasks."""
        feet, directions = to_host(self._held[:-2, tasks, :lines]), self._tasks.directions[tasks].T[..., None]
        depths, weights = (
            to_host(self._xp.stack([one[tasks, :lines] for one in part]))
            for part in (found.points, found.weights)
        )
        stretch, task, line = np.nonzero(weights > 0)
        return feet[:, task, line] + directions[:, task, 0] * depths[stretch, task, line], weights[
            stretch, task, line
        ]
