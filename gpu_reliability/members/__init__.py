"""Capacity models of columns, in N, mm and MPa, with compression positive.

Each takes numbers, NumPy arrays or random variables, compiles like any other expression, and has the same
name in a problem file. The curves are for Python alone.
"""

from gpu_reliability.members.cfst import cfst_hollow_axial, cfst_modified_axial, cfst_solid_axial
from gpu_reliability.members.cold_formed import cold_formed_area, cold_formed_axial, cold_formed_strength
from gpu_reliability.members.concrete import rc_axial, rc_moment
from gpu_reliability.members.curves import interaction_curve, load_curve
from gpu_reliability.members.steel import (
    steel_in_plane_axial,
    steel_in_plane_moment,
    steel_in_plane_stress,
    steel_lateral_factor,
    steel_out_of_plane_axial,
    steel_out_of_plane_moment,
)

__all__ = [
    "cfst_hollow_axial",
    "cfst_modified_axial",
    "cfst_solid_axial",
    "cold_formed_area",
    "cold_formed_axial",
    "cold_formed_strength",
    "interaction_curve",
    "load_curve",
    "rc_axial",
    "rc_moment",
    "steel_in_plane_axial",
    "steel_in_plane_moment",
    "steel_in_plane_stress",
    "steel_lateral_factor",
    "steel_out_of_plane_axial",
    "steel_out_of_plane_moment",
]
