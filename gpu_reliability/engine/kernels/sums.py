"""Sums in fixed point. Whole numbers add up exactly, so no order of work changes a result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.graph.node import Node, apply

_LIMB_BITS = 31
# Samples in one call, so that 64 bits hold the sum of a limb.
MOST_SUMMED = 2**31


class Term(NamedTuple):
    """A number to add up over the samples. Its size must be at most 2**`bits`, and it must not be NaN.

    It is summed as `limbs` whole numbers of 31 bits each. With the defaults it is a whole number already.
    If it `is_checked`, float32 may stand in for it only where the error is proven to be small.
    """

    value: Node
    bits: int = _LIMB_BITS
    limbs: int = 1
    is_checked: bool = False


def whole_numbers(terms: Sequence[Term]) -> list[Node]:
    """The limbs of every term, the highest first."""
    limbs = []
    for term in terms:
        rest = term.value * 2.0 ** (_LIMB_BITS - term.bits)
        for _ in range(term.limbs - 1):
            limbs.append(apply("floor", rest))
            rest = (rest - limbs[-1]) * 2.0**_LIMB_BITS
        limbs.append(rest if rest is term.value else apply("round", rest))
    return limbs


def totals(terms: Sequence[Term], sums: AnyArray) -> Floats:
    """From the sums of the limbs, along the last axis, to the sums of the terms."""
    scales = [2.0 ** (term.bits - _LIMB_BITS * (limb + 1)) for term in terms for limb in range(term.limbs)]
    scaled = np.asarray(sums, np.float64) * scales
    if len(scales) == len(terms):
        return scaled
    return np.add.reduceat(scaled, np.cumsum([0, *(term.limbs for term in terms[:-1])]), axis=-1)
