"""Estimates from a count of failures."""

import numpy as np

from gpu_reliability.arrays import AnyArray


def binomial_cov(failures: AnyArray, samples: AnyArray) -> AnyArray:
    with np.errstate(divide="ignore"):
        return np.sqrt((1 - failures / samples) / np.asarray(failures, np.float64))


def lower_bound(failures: AnyArray, samples: AnyArray) -> AnyArray:
    """The lower end of Clopper and Pearson's exact 95 % interval."""
    from scipy.special import betaincinv

    return np.where(failures > 0, betaincinv(np.maximum(failures, 1), samples - failures + 1.0, 0.025), 0.0)


def upper_bound(failures: AnyArray, samples: AnyArray) -> AnyArray:
    from scipy.special import betaincinv

    return np.where(
        failures < samples, betaincinv(failures + 1.0, np.maximum(samples - failures, 1), 0.975), 1.0
    )
