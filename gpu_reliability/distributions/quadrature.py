"""Expectations over a variable's normal score, by the trapezoid rule, which is all but exact here."""

import math
from collections.abc import Callable

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.node import Node, variable
from gpu_reliability.graph.variates import Source, on_normal

_STEP = 1 / 8
SCORES = np.arange(-14, 14 + _STEP, _STEP)
WEIGHTS = np.exp(-(SCORES**2) / 2) * _STEP / math.sqrt(2 * math.pi)


def normal_mass(low: AnyArray, high: AnyArray) -> AnyArray:
    """Between two scores, from the nearer tail."""
    from scipy.special import ndtr

    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def on_scores(transform: Callable[[Source], Node]) -> Callable[[AnyArray, AnyArray], Floats]:
    """The variable as a function of its normal score, and of the cases that the last axis runs over."""
    evaluate = Evaluator([transform(on_normal(variable("z")))])
    return lambda z, cases: evaluate(lambda _: z, cases)[0] + np.zeros(np.shape(z))


def moments(transform: Callable[[Source], Node]) -> tuple[AnyArray, AnyArray]:
    """(Mean, std). One whose integral has not died out where the tails end is infinite."""
    values = on_scores(transform)(SCORES[:, None], slice(None))
    known = np.isfinite(values).all(axis=1)
    median = values[len(SCORES) // 2]
    offsets, weights = values[known] - median, WEIGHTS[known, None]

    def expectation(terms: Floats) -> AnyArray:
        sizes = np.abs(terms * weights)
        converged = sizes[0] + sizes[-1] <= 1e-4 * sizes.sum(axis=0)
        return np.where(converged, (terms * weights).sum(axis=0), np.inf)

    shift = expectation(offsets)
    std = np.sqrt(expectation((offsets - np.where(np.isfinite(shift), shift, 0)) ** 2))
    return (median + shift, std) if len(std) > 1 else ((median + shift)[0], std[0])
