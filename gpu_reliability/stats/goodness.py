"""Tests of fit. Their p-values come from refitting simulated samples, which allows for fitted parameters."""

import math
from collections.abc import Callable

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.distributions.estimators import Family, Parameters

REPLICATES = 1999
# Past this size the statistics' distributions no longer change.
_LARGEST_SIMULATED = 200


def statistics(family: Family, x: Floats, parameters: Parameters) -> Floats:
    """Kolmogorov-Smirnov, Anderson-Darling, and the latter weighted for the lower tail only; by sample."""
    import scipy.stats

    law, n = family.scipy(scipy.stats, *(values[:, None] for values in parameters)), x.shape[1]
    x = np.sort(x, axis=1)
    below, middles = law.cdf(x), (np.arange(n) + 0.5) / n
    log_below, log_above = (np.log(np.maximum(p, 1e-300)) for p in (below, law.sf(x)))
    distance = np.abs(below - middles).max(axis=1) + 0.5 / n
    both_tails = -n - 2 * (middles * (log_below + log_above[:, ::-1])).sum(axis=1)
    lower_tail = -1.5 * n + 2 * (below - middles * log_below).sum(axis=1)
    return np.array([distance, both_tails, lower_tail])


def p_values(
    family: Family, estimator: Callable[[Floats], Parameters], parameters: Parameters, n: int, found: Floats
) -> Floats:
    import scipy.stats

    size = min(n, _LARGEST_SIMULATED)
    law = family.scipy(scipy.stats, *(values[0] for values in parameters))
    simulated = law.rvs((REPLICATES, size), random_state=np.random.default_rng(0))
    simulated = np.maximum(simulated, 1e-300) if family.positive else simulated
    null = statistics(family, simulated, estimator(simulated))
    # Stephens's scaling makes the distance all but free of the sample size.
    null[0] *= (math.sqrt(size) + 0.12) / (math.sqrt(n) + 0.12)
    return ((null >= found[:, None]).sum(axis=1) + 1) / (REPLICATES + 1)
