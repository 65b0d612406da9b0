"""The integrand of the batched route. A task is one stratum of one case.

A case has a stratum at each design point, and a wide one that guards against a region that FORM has missed.
All use the same Sobol points. Each weighs them by its part of the sum of all the strata's densities, so that
the strata add up to pf whatever their centres are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability.engine.kernels.sums import Term
from gpu_reliability.graph.node import Node, apply, constant, inputs, node, settings
from gpu_reliability.graph.normal import rough_score
from gpu_reliability.graph.tables import held_in_reach
from gpu_reliability.methods.conditional.crossings import Line
from gpu_reliability.methods.conditional.ranges import Box
from gpu_reliability.methods.sampling.domain import domain_terms
from gpu_reliability.methods.sampling.setup import is_nan
from gpu_reliability.model.space import Space

# The largest term, in multiples of FORM's pf.
_CEILING_BITS = 10
# A little wider than the ideal density, so that the integrand dies out at the edge of the unit cube.
_SCALE = 1.1
# The wide stratum's density counts this little, so that it takes over only where the others have run out.
_WIDE_PART = 0.1
_LEAST_WIDE_SCALE = 1.6
_LONGEST_REACH = 15.0
# The terms of the estimate, in order.
HITS, CLIPPED, NANS, UNDEFINED, DOUBT, WEIGHT = range(6)


class Terms(NamedTuple):
    """The second kernel costs twice as much, and runs on only a few points."""

    estimate: list[Term]
    domain: list[Term]


class Tasks(NamedTuple):
    """`places` number the batch's cases, in rising order. Each case's last task is the wide one."""

    places: Ints
    settings: Floats


def space_along(space: Space, name: str) -> Space:
    """The same law, with an axis that moves this variable alone."""
    joint = space.model.correlation
    if not joint or name not in joint.names:
        return space
    return Space(replace(space.model, correlation=joint.with_last(name)))


def _points(others: int) -> tuple[list[Node], Node]:
    """(A Sobol point of the task's stratum, its squared radius.) `tasks_of` lays out the settings."""
    normals, zero = inputs(others), constant(0)
    scale, *numbers = settings(2 + 2 * others)[1:]
    centre, mirror = numbers[:others], numbers[others:]
    # A reflection turns the first Sobol axis, the most even one, towards the design point.
    ahead = sum((x * h for x, h in zip(normals, mirror, strict=True)), zero)
    v = [c + (x - h * ahead) * scale for x, c, h in zip(normals, centre, mirror, strict=True)]
    return v, sum((x * x for x in v), zero)


def line_along(space: Space, name: str, box: Box, cases: AnyArray) -> tuple[Line, list[Node], Node]:
    """(The line through a task's point, that point with 0 for the line's own axis, its squared radius.)"""
    axis, (v, radius_squared) = space.names.index(name), _points(len(space.names) - 1)
    u = [*v[:axis], constant(0), *v[axis:]]
    joint, scores, spread = space.model.correlation, space.scores(u), constant(1)
    if joint and name in joint.names:
        spread = constant(joint.factor[:, -1, -1])
    line = Line(
        space.structure,
        name,
        space.model.variables[name],
        space.physical(u),
        (scores[name], spread),
        box,
        cases,
        settings(1)[0],
    )
    return line, u, radius_squared


def terms_of(space: Space, name: str, box: Box, cases: AnyArray, centres: int, on_nan: str) -> Terms:
    line, u, radius_squared = line_along(space, name, box, cases)
    axis = space.names.index(name)
    v, first = [*u[:axis], *u[axis + 1 :]], 2 * len(u)
    wide_fixed, wide_square, *rest = settings(first + 2 + centres * len(u))[first:]
    density = apply("exp", wide_fixed + wide_square * radius_squared)
    for fixed, *linear in np.reshape(rest, (centres, -1)):
        exponent = fixed + radius_squared * ((1 - _SCALE**-2) / 2)
        density += apply("exp", sum((x * slope for x, slope in zip(v, linear, strict=True)), exponent))
    chance, weight, ceiling = apply("min", line.below + line.above, 1), 1 / density, 2.0**_CEILING_BITS
    nan, chance = is_nan(chance), apply("if_nan", chance, float(on_nan == "failed"))

    def weighed(value: Node) -> Node:
        return apply("min", apply("if_nan", value * weight, 0), ceiling)

    # A failed point of the line, for describing the domain.
    share = node("input", value=len(v)) * chance
    is_below = apply("lt", share, line.below)
    u[axis] = rough_score(apply("where", is_below, share, share - line.below)) * apply(
        "where", is_below, -1, 1
    )
    terms = [
        *map(Term, (apply("lt", 0, chance), apply("le", ceiling, weighed(chance)), nan)),
        Term(weighed(nan) if on_nan == "stop" else constant(0), _CEILING_BITS),
        Term(weighed(line.doubt) if line.searched_nodes else constant(0), _CEILING_BITS),
        *domain_terms(space, u, weighed(chance), _CEILING_BITS),
    ]
    values = held_in_reach([term.value for term in terms])
    terms = [term._replace(value=value) for term, value in zip(terms, values, strict=True)]
    return Terms(terms[: WEIGHT + 1], terms[WEIGHT:])


def tasks_of(centres: Floats, masses: Floats, indices: Floats, reaches: Floats) -> Tasks:
    """`centres` are by case, design point and axis, and `masses` are FORM's, padded with zeros."""
    cases, _, others = centres.shape
    unit, counts = masses.sum(axis=1, keepdims=True), np.count_nonzero(masses, axis=1, keepdims=True)
    wide = np.maximum(np.sqrt(1 + indices[:, None] ** 2 / max(others, 1)), _LEAST_WIDE_SCALE)
    # Each design point gets a fair part, even if FORM has much underrated it.
    parts = np.hstack(
        [np.where(masses > 0, 0.3 / counts + 0.7 * masses / unit, 0), np.full((cases, 1), _WIDE_PART)]
    )
    scales = np.hstack([np.full(masses.shape, _SCALE), wide])
    centres = np.concatenate([centres, np.zeros((cases, 1, others))], axis=1)
    linear = centres / _SCALE**2
    fixed = np.log(np.maximum(parts, 1e-300)) + np.log(unit)
    fixed -= others * np.log(scales) + (linear * centres).sum(axis=2) / 2
    mirrors = centres / np.maximum(np.linalg.norm(centres, axis=2, keepdims=True), 1e-9)
    mirrors[..., :1] += np.where(mirrors[..., :1] < 0, -1, 1)
    mirrors *= np.sqrt(2 / np.maximum((mirrors**2).sum(axis=2, keepdims=True), 1e-9))
    places, strata = np.nonzero(parts)
    own = fixed[places] - np.log(parts[places, strata, None])
    densities = np.concatenate([own[:, :-1, None], linear[places, :-1]], axis=2).reshape(len(places), -1)
    columns = [
        np.minimum(reaches[places], _LONGEST_REACH),
        scales[places, strata],
        centres[places, strata],
        mirrors[places, strata],
    ]
    return Tasks(places, np.column_stack([*columns, own[:, -1], (1 - wide[places] ** -2.0) / 2, densities]))
