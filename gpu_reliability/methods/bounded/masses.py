"""The probability of boxes in standard normal space, enclosed from both sides."""

import numpy as np

from gpu_reliability._util.arrays import Floats

# SciPy's ndtr is right to about 2e-14 at 15 standard deviations, which the tests check.
NDTR_ERROR = 2e-13


def axis_masses(low: Floats, high: Floats) -> Floats:
    """(At least, at most) for each interval. Those above zero are mirrored, to keep the upper tail."""
    from scipy.special import ndtr

    larger, smaller = ndtr(np.minimum(high, -low)), ndtr(np.minimum(low, -high))
    mass, error = larger - smaller, NDTR_ERROR * (larger + smaller)
    return np.array([np.maximum(mass - error, 0), mass + error])
