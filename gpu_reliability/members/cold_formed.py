"""Cold-formed square and rectangular tubes, after Li and Li (2018).

`depth` and `width` are outside sizes, `t` is the wall and `r` the outer corner radius. The whole section is
taken as effective. The tests behind the model had walls of 8 to 16 mm, and sides of up to 40 walls.
"""

import math

import numpy as np

from gpu_reliability.members.checks import Quantity, check, positive


def _areas(depth: Quantity, width: Quantity, t: Quantity, r: Quantity) -> tuple[Quantity, Quantity]:
    positive(t=t)
    check(r >= t, "the outer radius r must be at least the wall t", r)
    check(2 * r <= np.minimum(depth, width), "r must be at most half of the shorter side", r)
    return 2 * t * (depth + width - 4 * r), math.pi * t * (2 * r - t)


def cold_formed_area(*, depth: Quantity, width: Quantity, t: Quantity, r: Quantity) -> Quantity:
    """In mm2."""
    flat, corners = _areas(depth, width, t, r)
    return flat + corners


def cold_formed_axial(
    fy_flat: Quantity,
    fy_corner: Quantity,
    *,
    depth: Quantity,
    width: Quantity,
    t: Quantity,
    r: Quantity,
    phi: Quantity = 1.0,
) -> Quantity:
    """The squash load (N) with the corners' raised strength, times the buckling coefficient `phi`."""
    flat, corners = _areas(depth, width, t, r)
    return phi * (fy_flat * flat + fy_corner * corners)


def cold_formed_strength(
    fy_flat: Quantity, fy_corner: Quantity, *, depth: Quantity, width: Quantity, t: Quantity, r: Quantity
) -> Quantity:
    """The yield strength (MPa) averaged over the section."""
    flat, corners = _areas(depth, width, t, r)
    return (fy_flat * flat + fy_corner * corners) / (flat + corners)
