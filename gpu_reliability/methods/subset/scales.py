"""Levels that read only the sign of g: a level is the set of u that fail when stretched by its scale.

The scales fall to 1. The units of a mode then make no difference. A region that a ray leaves again is
undercounted, so the estimate is at most pf.
"""

import math
from dataclasses import replace

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.engine.backends.protocol import to_host
from gpu_reliability.methods.sampling.setup import Setup
from gpu_reliability.methods.subset.chains import CHAIN, Levels

_FIRST_SCALES = (1.5, 2.2, 3.3, 5.0, 8.0, 16.0)
_HALVINGS, _MOST_TRIED = 8, 256
# A scale that falls by less has met a region that does not reach back to the true scale.
_LEAST_FALL = 0.999


def rescaled(setup: Setup, levels: Levels, is_first: bool) -> Levels:
    """With g at the least scale at which a tenth still fails. Where there is none, nothing fails."""
    xp, size = setup.limit_state.backend.arrays, levels.samples.shape[2]
    count = len(levels.cases)
    few = xp.ascontiguousarray(levels.samples[:-1, :, :: max(1 + size // _MOST_TRIED, 9)])

    def margins(u: AnyArray, scales: Floats) -> AnyArray:
        g = setup.device_margins(u * xp.asarray(scales[:, None]), levels.cases)[0]
        return xp.where(g == g, g, math.inf)

    def shares(scales: Floats) -> Floats:
        return (to_host(margins(few, scales)) < 0).mean(axis=1)

    low, high, wanted = np.ones(count), levels.scales, np.full(count, 1 / CHAIN)
    if is_first:
        found = np.array([shares(low * scale) for scale in _FIRST_SCALES])
        wanted = np.clip(found.max(axis=0) / 2, 1e-9, wanted)
        high = np.take(_FIRST_SCALES, np.argmax(found >= wanted, axis=0))
    high = np.where(shares(low) >= wanted, 1, high)
    for _ in range(_HALVINGS if (high > 1).any() else 0):
        is_enough = shares(middle := np.sqrt(low * high)) >= wanted
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    is_stuck = (high > 1) & (high > _LEAST_FALL * levels.scales) & (not is_first)
    samples = levels.samples.copy()
    samples[-1] = xp.where(xp.asarray(is_stuck[:, None]), math.inf, margins(samples[:-1], high))
    return replace(levels, samples=samples, scales=high)
