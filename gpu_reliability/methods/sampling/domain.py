"""Describes the failure domain from weighted samples of it: sensitivities, and the shares of modes.

Shifting a variable's normal score z by d(z) changes pf by the integral over the domain of w d - d', where
w is the gradient of minus the log density. A change of mean or std is such a shift, and all but a
quadratic one. So three moments a variable give both sensitivities, whatever method drew the samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats, Ints
from gpu_reliability.engine.kernels.sums import Term
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.node import Node, apply, constant
from gpu_reliability.methods.form.describing import by_point, by_variable, score_shifts
from gpu_reliability.methods.limit_state import LimitState, g_at
from gpu_reliability.model.space import Space
from gpu_reliability.results.result import Sensitivities

# Past this, the moments would cost more than the limit state does.
_MOST_VARIABLES = 32
_POWERS = 3
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_TO_QUADRATIC = (
    np.linalg.pinv(np.vander(_NODES, _POWERS, True) * _NODE_WEIGHTS[:, None] ** 0.5) * _NODE_WEIGHTS**0.5
)
# Of a shift that no quadratic follows, as near the end of a uniform law.
_LARGEST_MISFIT = 0.1
# The gradient over the scores has length 1 for a plane. Much less, and no direction leads.
_SHORTEST_GRADIENT = 0.5
_LARGEST_SCORE = 16.0


class Domain(NamedTuple):
    """Means over the failed samples, whose `effective` number is given. The last axis runs over cases."""

    moments: Floats
    modes: Floats
    effective: Floats

    @staticmethod
    def of(sums: Floats, modes: int = 0) -> "Domain":
        """From the sums of `domain_terms`, by term and case."""
        with np.errstate(all="ignore"):
            means, moments = sums[2:] / sums[0], len(sums) - 2 - modes
            return Domain(means[:moments], means[moments:], sums[0] ** 2 / sums[1])


def _moments(space: Space, u: Sequence[Node]) -> list[Node]:
    """By variable and power n: w z**n - n z**(n - 1)."""
    if len(space.names) > _MOST_VARIABLES:
        return []
    z, w = space.scores(u), dict(zip(space.names, u, strict=False))
    if (joint := space.model.correlation) and joint.names[0] in w:
        inverse, tied = np.linalg.pinv(joint.factor), [w[name] for name in joint.names]
        for place, name in enumerate(joint.names):
            used = np.flatnonzero(np.abs(inverse[:, :, place]).max(axis=0) > 1e-12)
            w[name] = sum((tied[j] * inverse[:, j, place] for j in used), constant(0))
    moments = []
    for name in space.names:
        first = w[name] * z[name] - 1
        moments += [w[name], first, (first - 1) * z[name]]
    return moments


def domain_terms(space: Space, u: Sequence[Node], weight: Node, bits: int) -> list[Term]:
    """The weight, its square, and the weight times each moment and each mode's failure.

    The weight is 0 outside the domain, and at most 2**`bits`. Few are near that, so the terms are cut off
    lower, to keep their digits.
    """
    u = [apply("if_nan", apply("min", apply("max", x, -_LARGEST_SCORE), _LARGEST_SCORE), 0) for x in u]
    modes = [apply("if_nan", apply("lt", g_at(space, u, mode), 0), 0) for mode in space.modes.values()]
    ceiling = 2.0 ** (bits + 6)
    products = (
        apply("max", apply("min", weight * moment, ceiling), -ceiling) for moment in _moments(space, u)
    )
    return [
        Term(weight, bits),
        Term(apply("min", weight * weight, ceiling), bits + 6),
        *(Term(product, bits + 6) for product in products),
        *(Term(weight * failed, bits) for failed in modes),
    ]


def _on_host(limit_state: LimitState) -> Evaluator:
    return Evaluator(_moments(limit_state.space, limit_state.space.u))


def moment_sums(limit_state: LimitState, case: int, u: Floats, weights: Floats) -> Floats:
    """The sums of `domain_terms` but for the modes, over points that the host holds."""
    moments = limit_state.built(_on_host)(lambda leaf: u[leaf.value], case)
    return np.array([weights.sum(), (weights**2).sum(), *((moment * weights).sum() for moment in moments)])


def _mean_scores(space: Space, w: Floats, cases: Ints) -> Floats:
    """The mean of z, from that of w."""
    z = w.copy()
    if (joint := space.model.correlation) and joint.names[0] in space.names:
        tied, factor = [space.names.index(name) for name in joint.names], joint.factor
        matrices = (factor @ factor.mT)[cases if len(factor) > 1 else np.zeros_like(cases)]
        z[tied] = np.einsum("nij,jn->in", matrices, w[tied])
    return z


def sensitivities(
    space: Space, cases: Ints, domain: Domain, indices: Floats, signs: Floats | int = 1
) -> list[Sensitivities | None]:
    """`indices` are those of the event, which is survival where `signs` is -1."""
    from scipy.special import erfcx

    model, names = space.model, list(space.model.variables)
    if not len(domain.moments) or not len(cases):
        return [None] * len(cases)
    rows = [names.index(name) for name in space.names]
    moments = np.nan_to_num(domain.moments).reshape(-1, _POWERS, len(cases)).swapaxes(0, 1)
    slopes, (found, errors) = np.zeros((len(names), len(cases))), np.zeros((2, 2, len(names), len(cases)))
    with np.errstate(all="ignore"):
        # The event's probability over the normal density at its index, with the sign of failure.
        per_pf = signs * np.sqrt(np.pi / 2) * erfcx(indices / np.sqrt(2))
        slopes[rows] = moments[0] * per_pf
        noise = np.abs(per_pf) / np.sqrt(domain.effective)
        centres = _mean_scores(space, moments[0], cases)
        spreads = np.sqrt(np.clip(moments[1] + 1 - moments[0] * centres, 0.1, 9))
        for name, row, own, centre, spread in zip(
            space.names, rows, moments.swapaxes(0, 1), centres, spreads, strict=True
        ):
            # Shifts count on the boundary of the domain, which is nearer than its mean.
            centre = centre * np.clip(np.abs(indices * per_pf), 0, 1)
            shifts, through = score_shifts(
                model, name, centre + spread * _NODES[:, None], slopes, signs * indices, cases
            )
            # Not BLAS, whose rounding depends on how many cases go together.
            series = (_TO_QUADRATIC[..., None] * shifts[:, None]).sum(axis=2)
            misfit = _NODE_WEIGHTS @ (np.vander(_NODES, _POWERS, True) @ series - shifts) ** 2
            standard = [
                own[0],
                (own[1] - centre * own[0]) / spread,
                (own[2] - 2 * centre * own[1] + centre**2 * own[0]) / spread**2,
            ]
            scatter = (series[:, 0] * spread) ** 2 + series[:, 1] ** 2 * (centre**2 + 2 * spread**2)
            errors[:, row] = noise * np.sqrt(scatter)
            change = through - per_pf * (series * standard).sum(axis=1)
            found[:, row] = np.where(
                misfit <= _LARGEST_MISFIT**2 * (_NODE_WEIGHTS @ shifts**2), change, np.nan
            )
        for row, law in enumerate(model.variables.values()):
            found[:, row] = np.where(by_point(law.std, cases) == 0, np.nan, found[:, row])
        size = np.sqrt((slopes**2).sum(axis=0))
        alpha = np.where(size >= _SHORTEST_GRADIENT, slopes / size, np.nan) + 0.0
        noise *= spreads.max(axis=0)
    columns = (by_variable(names, values) for values in (alpha, alpha**2, *found))
    every = map(Sensitivities, *columns, noise.tolist(), *(by_variable(names, values) for values in errors))
    return [
        one if is_known else None for one, is_known in zip(every, np.isfinite(noise).tolist(), strict=True)
    ]
