"""Rounding to whole numbers."""

from functools import partial

import numpy as np

from gpu_reliability.graph.float32 import SLACK, Approximation, exceeds, joined
from gpu_reliability.graph.intervals import rising_exactly
from gpu_reliability.graph.node import apply, constant, node
from gpu_reliability.graph.operation import Operation, Steps, define


def _integer_float32(op: str, centre: float, a: Approximation) -> Approximation:
    """`centre` is the middle of the values that give the integer 0."""
    whole, guards = apply(op, a.value), a.guards
    if not a.is_exact:
        guards += exceeds(0.5 - 2.0**-21 - a.error * SLACK, abs(a.value - whole - centre))
    return Approximation(
        whole, constant(0), np.floor(a.low), np.ceil(a.high), joined(guards), a.never_negative
    )


def _define_rounding(name: str, ufunc: np.ufunc, centre: float) -> None:
    define(
        Operation(
            name=name,
            arity=1,
            value=ufunc,
            derivative=Steps(),
            interval=rising_exactly(ufunc),
            float64=partial(node, name),
            float32=partial(_integer_float32, name, centre),
        ),
        function=name,
        ufuncs=ufunc.__name__,
    )


_define_rounding("floor", np.floor, 0.5)
_define_rounding("ceil", np.ceil, -0.5)
_define_rounding("round", np.rint, 0.0)
