"""Estimates from a count of failures."""

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability._util.roots import bisect


def binomial_cov(failures: AnyArray, samples: AnyArray) -> AnyArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((1 - failures / samples) / np.asarray(failures, np.float64))


def _beta_quantile(a: AnyArray, b: AnyArray, level: float) -> AnyArray:
    from scipy.special import betainc, betaincinv

    a, b = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(b, np.float64))
    x = np.array(betaincinv(a, b, level))
    # SciPy's inverse is far off for some counts (1,000 of 1e10), while the function itself is right.
    if (wrong := ~(np.abs(betainc(a, b, x) - level) < 1e-9)).any():
        x[wrong] = np.exp(
            bisect(lambda y: betainc(a[wrong], b[wrong], np.exp(y)), level, -60, np.zeros(wrong.sum()), 64)
        )
    return x


def lower_bound(failures: AnyArray, samples: AnyArray, risk: float = 0.025) -> AnyArray:
    """The lower end of Clopper and Pearson's exact 95 % interval."""
    return np.where(
        failures > 0, _beta_quantile(np.maximum(failures, 1), samples - failures + 1.0, risk), 0.0
    )


def upper_bound(failures: AnyArray, samples: AnyArray, risk: float = 0.025) -> AnyArray:
    return np.where(
        failures < samples, _beta_quantile(failures + 1.0, np.maximum(samples - failures, 1), 1 - risk), 1.0
    )
