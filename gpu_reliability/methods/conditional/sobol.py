"""Sobol points with nested scrambling (Owen, 1995).

SciPy has them too, but a checkpoint needs the same points under every SciPy, and scipy.stats takes longer to
import than a study takes to run.
"""

from functools import cache

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.engine.stream import WORD, philox

_BITS = 32
# Joe and Kuo (2008), from the second dimension on: a primitive polynomial's bits, and its initial numbers.
_JOE_KUO = """3 1, 7 1 3, 11 1 3 1, 13 1 1 1, 19 1 1 3 3, 25 1 3 5 13, 37 1 1 5 5 17, 41 1 1 5 5 5,
47 1 1 7 11 19, 55 1 1 5 1 1, 59 1 1 1 3 11, 61 1 3 5 5 31, 67 1 3 3 9 7 49, 91 1 1 1 15 21 21,
97 1 3 1 13 27 49, 103 1 1 1 15 7 5, 109 1 3 1 15 13 25, 115 1 1 5 5 19 61, 131 1 3 7 11 23 15 103,
137 1 3 7 13 13 15 69, 143 1 1 3 13 7 35 63, 145 1 3 5 9 1 25 53, 157 1 3 1 13 9 35 107,
167 1 3 1 5 27 61 31, 171 1 1 5 11 19 41 61, 185 1 3 5 3 3 13 69, 191 1 1 7 13 1 19 1,
193 1 3 7 5 13 19 59, 203 1 1 3 9 25 29 41, 211 1 3 5 13 23 1 55, 213 1 3 7 3 13 59 17"""
MOST_DIMENSIONS = 32
_SCRAMBLING_ROUNDS = 4


def _reversed(words: AnyArray) -> AnyArray:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF)):
        words = (words >> shift) & mask | (words & mask) << shift
    return words


@cache
def _directions() -> AnyArray:
    """By bit of the index and dimension. Each has its leading digit lowest."""
    rows = [[1] * _BITS]
    for entry in _JOE_KUO.split(","):
        polynomial, *numbers = map(int, entry.split())
        degree = len(numbers)
        while len(numbers) < _BITS:
            following = numbers[-degree]
            for back in range(1, degree + 1):
                following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
            numbers.append(following)
        rows.append(numbers)
    return _reversed(np.array(rows, np.uint32).T << np.arange(_BITS - 1, -1, -1, dtype=np.uint32)[:, None])


def digits(indices: range, dimension: int) -> AnyArray:
    """Unscrambled, by dimension and point, with the leading digit lowest."""
    numbers = np.arange(indices.start, indices.stop, dtype=np.uint32)
    found = np.zeros((dimension, len(indices)), np.uint32)
    for bit in range(indices.stop.bit_length()):
        found ^= _directions()[bit, :dimension, None] * (numbers >> bit & 1)
    return found


def scrambled(seed: int, replicates: int, dimension: int, indices: range) -> Floats:
    """Uniforms by replicate, dimension and point. The replicates are independent, and each point is uniform.

    Sums and products carry only upwards, so each digit is flipped by a hash of those that lead it.
    """
    rounds, replicate, axis = np.ogrid[:_SCRAMBLING_ROUNDS, :replicates, :dimension]
    keys = np.array(philox((rounds, replicate, axis, WORD), seed), np.uint32)[..., None]
    words = digits(indices, dimension)
    for shift, odd, even, _ in keys.swapaxes(0, 1):
        words = (words + shift) * (odd | 1)
        words ^= words * (even << 1)
    return (_reversed(words) + 0.5) / 2**_BITS
