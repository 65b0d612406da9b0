"""FORM and then importance sampling, case by case: in NumPy as one would write it well, and in OpenTURNS."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

import gpu_reliability as gr

_BATCH = 8192


class Loop(NamedTuple):
    """`margin(x, numbers)` takes a row for each variable. `formula` is the same for OpenTURNS, in the names
    of the variables and of the numbers.
    """

    margin: Callable[..., Any]
    formula: str
    numbers: tuple[str, ...] = ()


def _transform(law: gr.Distribution) -> Callable[[Any], Any]:
    """From a standard normal, in closed form."""
    own = {name: float(value) for name, value in law._form.items()}
    if isinstance(law, gr.Lognormal):
        return lambda z: own["median"] * np.exp(own["log_std"] * z)
    if isinstance(law, gr.Gumbel):
        return lambda z: own["mode"] - own["scale"] * np.log(-log_ndtr(z))
    if isinstance(law, gr.Weibull):
        return lambda z: own["scale"] * (-log_ndtr(-z)) ** own["exponent"]
    return lambda z: own["mean"] + own["std"] * z


def by_numpy(
    loop: Loop, laws: Sequence[gr.Distribution], numbers: Sequence[float], cov: float, seed: int
) -> float:
    transforms, count = list(map(_transform, laws)), len(laws)

    def g(u: Any) -> Any:
        return loop.margin(*(transform(row) for transform, row in zip(transforms, u, strict=True)), *numbers)

    centre, steps = np.zeros(count), 1e-6 * np.eye(count, count + 1, 1)
    for _ in range(50):
        values = g(centre[:, None] + steps)
        slope = (values[1:] - values[0]) / 1e-6
        centre, before = slope * (slope @ centre - values[0]) / (slope @ slope), centre
        if np.abs(centre - before).max() < 1e-2:
            break
    generator, total, squares, drawn = np.random.default_rng(seed), 0.0, 0.0, 0
    while not total or squares / total**2 - 1 / drawn > cov**2:
        normals = generator.standard_normal((count, _BATCH))
        weights = np.exp(-(centre @ normals)[g(normals + centre[:, None]) < 0])
        total, squares, drawn = total + weights.sum(), squares + weights @ weights, drawn + _BATCH
    return total / drawn * math.exp(-centre @ centre / 2)


def by_openturns(
    loop: Loop,
    names: Sequence[str],
    laws: Sequence[gr.Distribution],
    numbers: Sequence[float],
    cov: float,
    seed: int,
) -> float:
    import openturns as ot

    from bench.peers.open_turns import form_and_sampling, openturns_law

    whole = ot.SymbolicFunction([*names, *loop.numbers], ["margin"], loop.formula)
    function = (
        ot.ParametricFunction(whole, list(range(len(names), len(names) + len(numbers))), numbers)
        if numbers
        else whole
    )
    return form_and_sampling(function, ot.JointDistribution(list(map(openturns_law, laws))), cov, seed)
