"""Looks for what is valid but probably not meant."""

from collections.abc import Iterator

import numpy as np

from gpu_reliability import presets
from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability._util.table import describe
from gpu_reliability.distributions.base import Distribution
from gpu_reliability.distributions.closed_form import Normal
from gpu_reliability.graph.derivatives import gradient
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.node import Node, ordered, variable
from gpu_reliability.model.model import Model

# A normal law has 1e-6 below zero at this many standard deviations, which is as much as a usual pf.
_NEAR_ZERO = 4.75
_FAR_FROM_FAILURE, _LARGE_BIAS = 30, 10


def at_the_means(model: Model) -> tuple[Floats, dict[str, AnyArray]]:
    """(g, its slope along each variable), by case. A black box is not called, and gives NaN."""
    if not isinstance(model.limit_state, Node):
        return np.full(model.cases, np.nan), dict.fromkeys(model.variables, np.nan)
    slopes = gradient(model.limit_state, [variable(name) for name in model.variables])
    g, *found = Evaluator([model.limit_state, *slopes])(
        lambda leaf: np.float64(model.variables[leaf.value].mean)
    )
    return g + np.zeros(model.cases), dict(zip(model.variables, found, strict=True))


def _first(model: Model, holds: AnyArray) -> tuple[int, str] | None:
    """(The first case in which it holds, where that is in words.)"""
    cases = np.flatnonzero(np.broadcast_to(holds, model.cases))
    if not len(cases):
        return None
    some = f" (in {len(cases):,} of {model.cases:,} cases, first at {describe(model.label(cases[0]))})"
    return int(cases[0]), some * (len(cases) < model.cases)


def _of_variable(model: Model, name: str, law: Distribution, slope: AnyArray) -> Iterator[str]:
    from scipy.special import ndtr

    cov, bias, mean, std = np.broadcast_arrays(
        law._given.get("cov", 0), law._given.get("bias", 1), law.mean, law.std, np.zeros(model.cases)
    )[:4]
    if found := _first(model, (cov > 1) & ~np.isin(cov, [load[2] for load in presets.LOADS.values()])):
        given = cov[found[0]]
        yield f'{name}: cov = {given:g} is {100 * given:g} %; for {given:g} %, write "{given:g}%"{found[1]}'
    elif isinstance(law, Normal) and (
        found := _first(model, (slope > 0) & (mean > 0) & (mean < _NEAR_ZERO * std))
    ):
        chance = ndtr(-mean[found[0]] / std[found[0]])
        yield (
            f"{name} acts as a strength, but is below zero with a probability of {chance:.1e}; "
            f"a lognormal or truncated law avoids that{found[1]}"
        )
    if found := _first(model, bias >= _LARGE_BIAS):
        yield f"{name}: bias = {bias[found[0]]:g}, but it is mean / nominal, such as 1.15{found[1]}"


def input_warnings(model: Model) -> list[str]:
    warnings, (g, slopes) = list[str](), at_the_means(model)
    for name, law in model.variables.items():
        warnings += _of_variable(model, name, law, slopes[name])
    if not isinstance(model.limit_state, Node):
        return warnings
    used = {item.value for item in ordered([model.limit_state]) if item.op == "variable"}
    warnings += [f"{name} is not used by the limit state" for name in model.variables if name not in used]
    with np.errstate(all="ignore"):
        spread = np.sqrt(sum((slopes[name] * model.variables[name].std) ** 2 for name in used))
        is_far = (spread > 0) & (g > _FAR_FROM_FAILURE * spread)
    is_random = sum(model.variables[name].std > 0 for name in used)
    for holds, text in (
        (
            g < 0,
            "it fails at the means: g must be below zero only on failure, so check the signs and the units",
        ),
        (np.isnan(g), "g is NaN at the means: look for a root or a logarithm of a negative number"),
        (is_far, f"g is over {_FAR_FROM_FAILURE} standard deviations from failure: check the units"),
        (np.equal(is_random, 0), "nothing in the limit state is random"),
    ):
        if found := _first(model, holds):
            warnings.append(text + found[1])
    return warnings
