"""Refuses fixed arguments that are outside a model's range. Random ones cannot be known in advance."""

from typing import Any, TypeAlias

import numpy as np

from gpu_reliability.distributions.base import require
from gpu_reliability.graph.tracing import Tracer

# A number, an array, or a random variable being traced.
Quantity: TypeAlias = Any


def check(holds: Quantity, message: str, value: Quantity) -> None:
    if not isinstance(holds, Tracer):
        if not np.ndim(holds):
            require(holds, message, value)
    elif holds.node.is_constant:
        shown = value.node.value if isinstance(value, Tracer) else value
        require(holds.node.value == 1, message, shown + 0 * holds.node.value)


def positive(**sizes: Quantity) -> None:
    for name, size in sizes.items():
        check(size > 0, f"{name} must be above zero", size)
