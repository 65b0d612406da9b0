"""Doubly symmetric steel beam-columns, by the interaction formulas of GB 50017-2003.

`A` is the area (mm2), `W` the elastic section modulus (mm3), and `phi` the buckling coefficient for the axis
concerned. They hold for compression, in sections that do not buckle locally.
"""

import math

import numpy as np

from gpu_reliability.members.checks import Quantity, check, positive


def _amplification(
    A: Quantity, W: Quantity, phi: Quantity, slenderness: Quantity, E: Quantity, euler_factor: Quantity
) -> Quantity:
    """The axial force at which the moment's amplification has no bound: N_E / 0.8."""
    positive(A=A, W=W, phi=phi, slenderness=slenderness, E=E, euler_factor=euler_factor)
    return math.pi**2 * E * A / (0.8 * euler_factor * slenderness**2)


def steel_in_plane_stress(
    N: Quantity,
    M: Quantity,
    *,
    A: Quantity,
    W: Quantity,
    phi: Quantity,
    slenderness: Quantity,
    E: Quantity = 206_000,
    gamma_x: Quantity = 1.05,
    beta_m: Quantity = 1.0,
    euler_factor: Quantity = 1.1,
) -> Quantity:
    """The stress (MPa) to compare with the strength. It is huge once 0.8 N reaches the Euler load.

    `gamma_x` is 1.05 about an I section's strong axis and 1.2 about its weak one. The Euler load is
    divided by `euler_factor`; GBJ 17-88 has 1.
    """
    reserve = np.maximum(1 - N / _amplification(A, W, phi, slenderness, E, euler_factor), 1e-9)
    return N / (phi * A) + np.abs(M) * (beta_m / (gamma_x * W)) / reserve


def steel_in_plane_moment(
    N: Quantity,
    f: Quantity,
    *,
    A: Quantity,
    W: Quantity,
    phi: Quantity,
    slenderness: Quantity,
    E: Quantity = 206_000,
    gamma_x: Quantity = 1.05,
    beta_m: Quantity = 1.0,
    euler_factor: Quantity = 1.1,
) -> Quantity:
    """The moment (N mm) at which `steel_in_plane_stress` is f. It is negative past the axial capacity."""
    spare, reserve = f - N / (phi * A), 1 - N / _amplification(A, W, phi, slenderness, E, euler_factor)
    return np.where((spare < 0) & (reserve < 0), -1, 1) * spare * reserve * (gamma_x * W / beta_m)


def steel_in_plane_axial(
    e: Quantity,
    f: Quantity,
    *,
    A: Quantity,
    W: Quantity,
    phi: Quantity,
    slenderness: Quantity,
    E: Quantity = 206_000,
    gamma_x: Quantity = 1.05,
    beta_m: Quantity = 1.0,
    euler_factor: Quantity = 1.1,
) -> Quantity:
    """The compression (N) at which `steel_in_plane_stress` is f, at the eccentricity e = M / N."""
    buckling, limit = phi * A * f, _amplification(A, W, phi, slenderness, E, euler_factor)
    middle = buckling + limit * (1 + beta_m * phi * np.abs(e) * A / (gamma_x * W))
    return 2 * buckling * limit / (middle + np.sqrt(middle**2 - 4 * buckling * limit))


def steel_lateral_factor(slenderness: Quantity, fy: Quantity) -> Quantity:
    """phi_b of an I section, from the weak axis's slenderness, which may be up to 120 sqrt(235 / fy)."""
    check(slenderness**2 * fy <= 120**2 * 235, "slenderness must be at most 120 sqrt(235 / fy)", slenderness)
    return np.minimum(1.07 - slenderness**2 / 44_000 * fy / 235, 1)


def steel_out_of_plane_moment(
    N: Quantity,
    f: Quantity,
    *,
    A: Quantity,
    W: Quantity,
    phi: Quantity,
    phi_b: Quantity,
    beta_t: Quantity = 1.0,
) -> Quantity:
    """The moment (N mm) at lateral-torsional buckling. It is negative past the axial capacity."""
    positive(A=A, W=W, phi=phi, phi_b=phi_b, beta_t=beta_t)
    return (f - N / (phi * A)) * phi_b * W / beta_t


def steel_out_of_plane_axial(
    e: Quantity,
    f: Quantity,
    *,
    A: Quantity,
    W: Quantity,
    phi: Quantity,
    phi_b: Quantity,
    beta_t: Quantity = 1.0,
) -> Quantity:
    """The compression (N) at lateral-torsional buckling, at the eccentricity e = M / N."""
    positive(A=A, W=W, phi=phi, phi_b=phi_b, beta_t=beta_t)
    return f / (1 / (phi * A) + beta_t * np.abs(e) / (phi_b * W))
