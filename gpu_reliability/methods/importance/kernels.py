"""Draws from a mixture and sums the importance weights, in one fused kernel for many cases."""

import math
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.engine.backends.protocol import Summer
from gpu_reliability.engine.kernels.sums import Term
from gpu_reliability.graph.node import Node, apply, constant, node, settings
from gpu_reliability.methods.limit_state import LimitState, g_at
from gpu_reliability.methods.sampling.domain import domain_terms
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.setup import is_nan, signed, standard_normals

# The largest weight, in typical ones: for the estimate, and for describing the failure domain.
_CEILING_BITS, _DOMAIN_BITS = 20, 12
# A component's scales: all 1, all equal, or any.
_UNIT, _ROUND, _ANY = range(3)


class Shape(NamedTuple):
    """Cases of one shape share a kernel."""

    kinds: tuple[int, ...]
    flipped: bool
    on_nan: str

    @staticmethod
    def of(mixture: Mixture, flipped: bool, on_nan: str) -> "Shape":
        scales = mixture.scales
        kinds = np.where(
            (scales == 1).all(axis=1), _UNIT, np.where(np.ptp(scales, axis=1) == 0, _ROUND, _ANY)
        )
        return Shape(tuple(kinds.tolist()), flipped, on_nan)


class Weighing(NamedTuple):
    terms: list[Term]
    summer: Summer


def settings_of(mixture: Mixture, unit: float, largest_foreseen: float = math.inf) -> Floats:
    """A row for each component: its threshold, its log density's fixed term, and four blocks by axis.

    Last comes the density of all but the last component, below which a sample is unforeseen.
    """
    fixed, linear, square = mixture.polynomials()
    thresholds = np.append(mixture.thresholds, np.inf)
    table = [thresholds, fixed + math.log(unit), mixture.centres, mixture.scales - 1, linear, square]
    return np.append(np.column_stack(table), unit * mixture.shares[:-1].sum() / largest_foreseen)


def _drawn(dimension: int, kinds: tuple[int, ...]) -> tuple[list[Node], list[Node]]:
    """(A point of the mixture, each component's density there over the standard normal's.)"""
    *normals, chooser = standard_normals(dimension)
    table, zero = settings((len(kinds), 2 + 4 * dimension)), constant(0)
    centres, stretches, linear, square = np.split(table[:, 2:], 4, axis=1)
    below = [zero, *(apply("le", chooser, threshold) for threshold in table[:-1, 0]), constant(1)]
    chosen = [below[k + 1] - below[k] for k in range(len(kinds))]
    scale = sum((chosen[k] * stretches[k, 0] for k, kind in enumerate(kinds) if kind == _ROUND), constant(1))
    u = [
        normal * sum((chosen[k] * stretches[k, axis] for k, kind in enumerate(kinds) if kind == _ANY), scale)
        + sum((mask * centre for mask, centre in zip(chosen, centres[:, axis], strict=True)), zero)
        for axis, normal in enumerate(normals)
    ]
    radius_squared, densities = sum((x * x for x in u), zero), []
    for k, kind in enumerate(kinds):
        slopes = [
            linear[k, axis] + square[k, axis] * x if kind == _ANY else linear[k, axis]
            for axis, x in enumerate(u)
        ]
        exponent = sum((x * slope for x, slope in zip(u, slopes, strict=True)), table[k, 1])
        densities.append(
            apply("exp", exponent + radius_squared * square[k, 0] if kind == _ROUND else exponent)
        )
    return u, densities


class _Sample(NamedTuple):
    u: list[Node]
    densities: list[Node]
    event: Node
    nan: Node
    weight: Node

    @staticmethod
    def of(limit_state: LimitState, shape: Shape) -> "_Sample":
        u, densities = _drawn(limit_state.space.dimension, shape.kinds)
        g = g_at(limit_state.space, u)
        event = apply("if_nan", apply("lt", signed(g, shape.on_nan, shape.flipped), 0), 0)
        weight = apply("min", 1 / sum(densities, constant(0)), 2.0**_CEILING_BITS)
        return _Sample(u, densities, event, is_nan(g), weight)


def weight_terms(limit_state: LimitState, shape: Shape) -> list[Term]:
    """Counts of events, of NaN and of weights past the ceiling. Then the weights of NaN, and those of the
    events to the powers 1, 2 and 4. Checkpoints hold the limbs of these last four.
    """
    sample, bits = _Sample.of(limit_state, shape), _CEILING_BITS
    counted = apply("where", sample.event, sample.weight, 0)
    undefined = apply("where", sample.nan, sample.weight, 0) if shape.on_nan == "stop" else constant(0)
    return [
        *map(Term, (sample.event, sample.nan, apply("le", 2.0 ** (bits - 0.01), counted))),
        Term(undefined, bits, 2),
        Term(counted, bits, 2, is_checked=True),
        Term(apply("pow", counted, 2), 2 * bits, 2),
        Term(apply("pow", counted, 4), 4 * bits, 3),
    ]


def describing_terms(limit_state: LimitState, shape: Shape) -> list[Term]:
    """Counts of events and of NaN, the weights of unforeseen events, and then `domain_terms`."""
    sample = _Sample.of(limit_state, shape)
    counted = apply("min", sample.weight, 2.0**_DOMAIN_BITS) * sample.event
    least_foreseen = node("setting", value=len(shape.kinds) * (2 + 4 * len(sample.u)))
    is_unforeseen = apply("lt", sum(sample.densities[:-1], constant(0)), least_foreseen)
    own = [
        Term(sample.event),
        Term(sample.nan),
        Term(sample.weight * sample.event * is_unforeseen, _CEILING_BITS),
    ]
    return own + domain_terms(limit_state.space, sample.u, counted, _DOMAIN_BITS)


def weighing(limit_state: LimitState, shape: Shape, may_use_float32: bool) -> Weighing:
    terms = weight_terms(limit_state, shape)
    return Weighing(terms, limit_state.backend.summer(terms, may_use_float32))


def describing(limit_state: LimitState, shape: Shape) -> Weighing:
    terms = describing_terms(limit_state, shape)
    return Weighing(terms, limit_state.backend.summer(terms))
