"""The CFST case as a scalar Numba loop over NumPy's ziggurat samplers."""

import math

import numba
import numpy as np

import gpu_reliability as gr
from bench.peers.arrays import place_and_scale


@numba.njit(fastmath=True, error_model="numpy")
def _count(rng: np.random.Generator, place: np.ndarray, scale: np.ndarray, samples: int) -> int:
    failures = 0
    for _ in range(samples):
        model_error = math.exp(place[0] + scale[0] * math.log(rng.standard_exponential()))
        f = 1.1 * (place[1] + scale[1] * rng.standard_normal())
        fy = math.exp(place[2] + scale[2] * rng.standard_normal())
        steel = place[3] + scale[3] * rng.standard_normal()
        concrete = place[4] + scale[4] * rng.standard_normal()
        load = place[5] + scale[5] * rng.standard_normal()
        load += place[6] + scale[6] * math.log(rng.standard_exponential())
        theta = steel * fy / (concrete * f)
        factor = 1.212 + theta * (0.106 / 213 * fy + 0.584 + (0.011 - 0.037 / 14.4 * f) * theta)
        failures += model_error * factor * f * (steel + concrete) < load
    return failures


def failures(problem: gr.Problem, samples: int, seed: int) -> int:
    place, scale = np.array(list(zip(*map(place_and_scale, problem.variables.values()), strict=True)))
    return _count(np.random.Generator(np.random.SFC64(seed)), place, scale, samples)
