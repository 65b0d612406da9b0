"""Scatters samples widely, to find a region of failure to which no slope of g leads."""

import math
from dataclasses import replace

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.fitting import fitted
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.setup import Case, Setup, ranked
from gpu_reliability.results.result import reliability_index

WORTH_COVERING = 0.003
_SHARE_OF_EFFORT = 0.002
# With more variables than this, wide samples find nothing.
_MOST_DIMENSIONS = 12
_BLIND_RADII = (4.0, 7.0, 10.0)
# What a sample of a Markov chain is worth, against an independent one.
IN_CHAINS = 0.05


def expected_cost(probability: float) -> float:
    """The weights' relative second moment that is still good: a few times that of a plane."""
    return 8 + 4 * reliability_index(min(max(probability, 1e-300), 0.5))


def wide_count(setup: Setup) -> int:
    effort, limit_state = setup.effort, setup.limit_state
    if limit_state.evaluation == "scalar" or setup.space.dimension > _MOST_DIMENSIONS:
        return 0
    return int(
        min(_SHARE_OF_EFFORT * effort.most_calls, limit_state.calls_left / 20, effort.samples or math.inf)
    )


def largest_foreseen_weight(probability: float) -> float:
    return 30 * expected_cost(probability) * probability


def _wide_samples(
    setup: Setup, case: Case, probability: float, stream: str
) -> tuple[Floats, Floats, AnyArray]:
    """(Samples at which the event happens or g is NaN, their masses, which are NaN.)"""
    dimension, count = setup.space.dimension, wide_count(setup)
    if not count:
        return np.zeros((dimension, 0)), np.zeros(0), np.zeros(0, bool)
    radii = [reliability_index(min(probability, 0.1))] if probability else _BLIND_RADII
    wide = Mixture.blend(*((1, Mixture.defensive(dimension, radius)) for radius in radii))
    u = wide.drawn(setup.common_normals(f"{stream} scouts", 0, count))
    g = setup.margins(u, case)
    hit = ranked(g) < 0
    return u[:, hit], np.exp(wide.log_weights(u[:, hit])) / count, np.isnan(g[hit])


def _unforeseen(mixture: Mixture, u: Floats, probability: float) -> AnyArray:
    return mixture.log_weights(u) > math.log(largest_foreseen_weight(probability))


def unreached_share(mixture: Mixture, estimate: Estimate, samples: float) -> float:
    """The part of the estimate's event that this many samples of the mixture would all but miss."""
    if not estimate.points:
        return 0.0
    u, weights = np.hstack(estimate.points), np.hstack(estimate.weights)
    unreached = mixture.log_weights(u) > math.log(0.05 * samples * estimate.probability)
    return float(weights[unreached].sum() / weights.sum())


def covering(
    anchors: Mixture | None, u: Floats, masses: Floats, probability: float, independence: float
) -> Mixture | None:
    """The anchors, with more components if they would seldom reach a real part of these samples' mass."""
    missed = (masses > 0) & (_unforeseen(anchors, u, probability) if anchors else True)
    if not masses[missed].sum() > WORTH_COVERING * probability:
        return anchors
    return Mixture.blend((0.6, anchors), (0.4, fitted(u[:, missed], np.log(masses[missed]), independence)))


def extended_by_wide_samples(
    setup: Setup, case: Case, anchors: Mixture | None, probability: float, stream: str
) -> Mixture | None:
    """The anchors, extended over what the wide samples find. `probability` is a guess, or 0."""
    u, masses, _ = _wide_samples(setup, case, probability, stream)
    return covering(anchors, u, masses, probability or float(masses.sum()), 1) if masses.any() else anchors


def audited(setup: Setup, case: Case, estimate: Estimate) -> Estimate:
    """Doubt the estimate if wide samples find more mass, away from its own, than its interval allows for."""
    if not estimate.points or estimate.has_nan or setup.run.stopped:
        return estimate
    probability = estimate.probability
    u, masses, nan = _wide_samples(setup, case, probability, "audit")
    estimate = replace(estimate, undefined=max(estimate.undefined, float(masses[nan].sum()) * estimate.count))
    if masses.any():
        own = np.hstack(estimate.points)
        seen = fitted(own, np.log(np.hstack(estimate.weights)), IN_CHAINS)
        # In a thin region every sample has a large weight, and is no stranger for that.
        strange = seen.log_weights(u) > np.quantile(seen.log_weights(own), 0.99) + 2
        missed = masses[strange & _unforeseen(seen, u, probability)].sum()
        if missed > max(estimate.cov, WORTH_COVERING) * probability:
            return replace(
                estimate, doubt="widely scattered samples fail in a region that this method misses; use auto"
            )
    return estimate
