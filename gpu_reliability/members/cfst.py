"""Squash loads (N) of circular concrete-filled steel tubes, by GB 50936-2014 and Wang, Chen and Zhou (2018).

`fc` is the prism strength, and `As` and `Ac` the areas of steel and concrete. `steel_ratio` is As / Ac unless
given. The formulas are parabolas fitted to stub columns: that study uses C30 to C80, Q235 and Q345, steel
ratios of 0.04 to 0.30 and hollow ratios of 0.10 to 0.65. Far outside those they fall, and then turn negative.
"""

import numpy as np

from gpu_reliability.members.checks import Quantity, check, positive

_SOLID, _HOLLOW = (0.176, 0.974, 0.104, 0.031), (0.106, 0.584, 0.037, 0.011)


def _squash_load(
    coefficients: tuple[float, ...],
    f: Quantity,
    reference: Quantity,
    fy: Quantity,
    As: Quantity,
    Ac: Quantity,
    ratio: Quantity,
    share: Quantity = 1,
) -> Quantity:
    positive(As=As, Ac=Ac)
    b1, b0, c1, c0 = coefficients
    theta = share * (As / Ac if ratio is None else ratio) * fy / reference
    return (1.212 + theta * (b1 / 213 * fy + b0 + (c0 - c1 / 14.4 * reference) * theta)) * f * (As + Ac)


def cfst_solid_axial(
    fc: Quantity, fy: Quantity, As: Quantity, Ac: Quantity, *, steel_ratio: Quantity = None
) -> Quantity:
    """The code's formula for a solid core."""
    return _squash_load(_SOLID, fc, fc, fy, As, Ac, steel_ratio)


def cfst_hollow_axial(
    fc: Quantity, fy: Quantity, As: Quantity, Ac: Quantity, *, steel_ratio: Quantity = None
) -> Quantity:
    """The code's formula for a hollow core, whose spun concrete counts 1.1 times."""
    return _squash_load(_HOLLOW, 1.1 * fc, 1.1 * fc, fy, As, Ac, steel_ratio)


def cfst_modified_axial(
    fc: Quantity,
    fy: Quantity,
    As: Quantity,
    Ac: Quantity,
    *,
    hollow_ratio: Quantity,
    h: Quantity,
    steel_ratio: Quantity = None,
) -> Quantity:
    """The study's modified formula, as printed. `hollow_ratio` is the void's share of the core.

    The paper gives no value for its empirical coefficient `h`, so there is no default.
    """
    check((hollow_ratio >= 0) & (hollow_ratio < 1), "hollow_ratio must be from 0 to below 1", hollow_ratio)
    f, share = fc + h * 20.1 * (1 + hollow_ratio), (1 - np.sqrt(hollow_ratio)) ** 2
    return _squash_load(_HOLLOW, f, fc, fy, As, Ac, steel_ratio, share)
