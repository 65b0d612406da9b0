"""Fits a mixture to weighted samples of an event, which minimises the cross-entropy to the ideal density."""

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability._util.roots import bisect
from gpu_reliability.methods.sampling.estimate import resampled
from gpu_reliability.methods.sampling.mixture import Mixture, product

_MOST_POINTS = 3000
_ROUNDS = 8
# Imagined samples of unit spread, which keep a component from collapsing on a few points.
_PRIOR = 3.0


def effective_count(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def _tempered(log_weights: Floats, dimension: int) -> Floats:
    """Weights, flattened until enough of them count to fit on."""
    logs = log_weights - log_weights.max()
    wanted = min(len(logs) / 4, 50 + 5 * dimension)
    return np.exp(logs * bisect(lambda power: -effective_count(np.exp(power * logs)), -wanted, 0, 1, 12))


def _denoised(centres: Floats, variances: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Noise in each of many axes would multiply up in the weights, so only what stands out is kept."""
    dimension, counts = centres.shape[1], counts[:, None]
    noise = max(dimension - 2, 0) * variances.mean(axis=1, keepdims=True) / counts
    strong = centres**2 * counts > 16 * variances
    rest = np.where(strong, 0, centres**2).sum(axis=1, keepdims=True)
    centres = np.where(strong, centres, centres * np.maximum(1 - noise / (rest + 1e-300), 0))
    logs = np.log(variances)
    usual = np.median(logs, axis=1, keepdims=True)
    usual = np.where(usual**2 * counts * dimension > 25, usual, 0)
    return centres, np.exp(
        np.where((logs - usual) ** 2 * counts > 4 * np.log(2 + dimension) + 8, logs, usual) / 2
    )


def _from_memberships(u: Floats, memberships: Floats, effective: float) -> Mixture:
    memberships = memberships[memberships.sum(axis=1) >= 2]
    sizes = memberships.sum(axis=1)
    centres = product(memberships, u.T) / sizes[:, None]
    variances = np.maximum(product(memberships, (u * u).T) / sizes[:, None] - centres**2, 0)
    counts = sizes / u.shape[1] * effective
    variances = (counts[:, None] * variances + _PRIOR) / (counts[:, None] + _PRIOR)
    return Mixture(sizes / sizes.sum(), *_denoised(centres, variances, counts))


def _clusters(u: Floats, count: int, effective: float) -> Mixture:
    """Expectation-maximisation, from seeds that lie as far apart as they can."""
    distances = [((u - u.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)]
    for _ in range(count):
        farthest = np.argmax(np.min(distances[1:] or distances, axis=0))
        distances.append(((u - u[:, [farthest]]) ** 2).sum(axis=0))
    mixture = _from_memberships(u, np.eye(count)[:, np.argmin(distances[1:], axis=0)], effective)
    for _ in range(_ROUNDS if count > 1 else 0):
        ratios = mixture.log_ratios(u)
        likelihoods = np.exp(ratios - ratios.max(axis=0))
        mixture = _from_memberships(u, likelihoods / likelihoods.sum(axis=0), effective)
    return mixture


def fitted(u: Floats, log_weights: Floats, independence: float = 1.0) -> Mixture:
    """`independence` is what a sample is worth, where chains have made them alike."""
    if u.shape[1] < _PRIOR:
        return Mixture.around(u.T, np.ones(u.shape[1]))
    weights = _tempered(log_weights, len(u))
    effective = max(2.0, min(effective_count(weights) * independence, _MOST_POINTS))
    u = u[:, resampled(weights, int(min(_MOST_POINTS, 4 * u.shape[1])))]

    def loss(mixture: Mixture) -> float:
        """Of the log weight, with Akaike's allowance for the fit itself, and a little for size."""
        count = len(mixture.shares)
        return float(mixture.log_weights(u).mean()) + 2 * count * len(u) / effective + 0.1 * np.log2(count)

    best = min(
        (
            _clusters(u, count, effective)
            for count in (1, 2, 4, 8, 16)
            if count == 1 or 8 * count <= effective
        ),
        key=loss,
    )
    even = Mixture.around(best.centres, best.shares)
    if (best.scales == 1).all():
        return even
    # A narrow component has weights without bound, unless a unit one stands behind it.
    return Mixture.blend((0.65, Mixture(even.shares, best.centres, best.scales)), (0.35, even))
