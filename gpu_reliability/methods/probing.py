"""What only calls of a black box can tell about the input."""

from collections.abc import Mapping

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.model.function import Function
from gpu_reliability.model.model import Model
from gpu_reliability.model.ratios import LOOKS_LIKE_A_RATIO, STEPS, is_a_ratio
from gpu_reliability.options import Options

_MOST_VARIABLES = 200
# Of a ratio at the means.
_LEAST = 0.02


def black_box_warnings(model: Model, options: Options, spent: int = 0) -> tuple[list[str], int]:
    """(Warnings, the calls that they took.) None is made past `max_calls`."""
    function, names, limit = model.limit_state, list(model.variables), options.sampling.max_calls
    calls = len(names) + 2 + len(STEPS)
    if (
        not isinstance(function, Function)
        or len(names) > _MOST_VARIABLES
        or spent + calls > (limit or np.inf)
    ):
        return [], 0

    def g_at(values: Mapping[str, Floats]) -> Floats:
        rows = np.array([values[name].ravel() for name in names])
        return function.one_at_a_time(names, rows, rows)[:, None]

    steps = 0.1 * np.eye(len(names), len(names) + 1)
    try:
        if (
            not _LEAST
            < g_at({name: np.ravel(law.mean) for name, law in model.variables.items()})[0, 0]
            < 1 / _LEAST
        ):
            return [], 1
        g = g_at(
            {
                name: law.mean + law.std * step
                for (name, law), step in zip(model.variables.items(), steps, strict=True)
            }
        )
        is_ratio = is_a_ratio(model, dict(zip(names, g[:-1] - g[-1], strict=True)), g_at)
    except Exception:  # these points lie far out, and what matters has been reported by the analysis
        return [], calls
    return [LOOKS_LIKE_A_RATIO] * int(is_ratio[0]), calls
