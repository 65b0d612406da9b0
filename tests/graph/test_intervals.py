"""Whatever a graph gives inside a box lies inside its interval."""

import itertools

import mpmath
import numpy as np
import pytest
import scipy.stats

import gpu_reliability as gr
from gpu_reliability.graph.derivatives import gradient
from gpu_reliability.graph.enclosure import Encloser
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.intervals import LIBRARY, Interval
from gpu_reliability.graph.node import FOLDING, inputs
from gpu_reliability.graph.operation import OPERATIONS
from gpu_reliability.graph.tables import tabulated
from gpu_reliability.graph.variates import without_seams
from gpu_reliability.methods.bounded.drawing import alias_table
from gpu_reliability.methods.bounded.masses import axis_masses
from gpu_reliability.model.space import Space
from tests.helpers import EVERY_LAW
from tests.random_graphs import random_text

SIZES = [0.0, 5e-324, 1e-200, 0.5, 1, np.pi / 2, 2, 2.5, 3, np.pi, 7, 710, 1e16, 1e200, np.inf]
AWKWARD = np.array([*(-size for size in reversed(SIZES)), *SIZES])
MORE_LAWS = {
    "a": gr.Beta(mean=0.3, std=0.1, lower=0, upper=1),
    "b": gr.Truncated(gr.Uniform(lower=0, upper=3), lower=1),
    "c": gr.GEV(mean=1, cov=0.3, xi=-0.2),
    "d": gr.Frechet(mean=1, cov=0.3),
    "e": gr.Maximum(gr.Normal(mean=0, std=1), n=50),
    "f": scipy.stats.t(5),
    "h": scipy.stats.triang(0.5, -1, 3),
}


def assert_encloses(found, values, what):
    nan = np.isnan(values)
    assert np.all(nan | ((found.low <= values) & (values <= found.high))), what
    assert np.all(found.maybe_nan | ~nan), what
    assert np.all(nan | ~found.surely_nan), what


@pytest.mark.parametrize("op", FOLDING)
def test_every_operation_on_awkward_intervals(op):
    chance, count, args, choices = np.random.default_rng(1), 20_000, [], []
    for _ in range(OPERATIONS[op].arity):
        first, last = np.sort(chance.integers(len(AWKWARD), size=(2, count)), axis=0)
        last = np.where(chance.random(count) < 0.3, first, last)
        low, high, nan = AWKWARD[first], AWKWARD[last], chance.random(count) < 0.1
        largest = np.finfo(float).max
        args.append(Interval(np.minimum(low, largest), np.maximum(high, -largest), nan))
        inner = AWKWARD[chance.integers(first, last + 1)]
        choices.append(
            [low, high, np.where(nan, np.nan, inner), np.clip(chance.normal(0, 3, count), low, high)]
        )
    with np.errstate(all="ignore"):
        found = OPERATIONS[op].interval(*args)
        assert np.all((found.low <= found.high) & (found.low < np.inf) & (found.high > -np.inf))
        for values in itertools.product(*choices):
            assert_encloses(found, OPERATIONS[op].value(*values), op)


@pytest.mark.parametrize(
    "op", ["add", "sub", "mul", "div", "pow", "sqrt", "exp", "log", "log10", "sin", "cos", "tan"]
)
def test_rounding_is_outward_and_small(op):
    exact = {
        "add": mpmath.fadd,
        "sub": mpmath.fsub,
        "mul": mpmath.fmul,
        "div": mpmath.fdiv,
        "pow": mpmath.power,
    }
    args = np.exp(np.random.default_rng(2).uniform(-4, 4, (OPERATIONS[op].arity, 200)))
    found = OPERATIONS[op].interval(*(Interval(row, row) for row in args))
    with mpmath.workdps(50):
        for low, high, *numbers in zip(found.low, found.high, *args.tolist(), strict=True):
            value = (exact.get(op) or getattr(mpmath, op))(*numbers)
            assert low <= value <= high <= low + 4 * LIBRARY * abs(value)


def random_boxes(chance, dimension, count=300):
    middle = chance.normal(0, 2, (dimension, count)) * chance.choice([0, 1, 1, 2], (dimension, count))
    reach = 10 ** chance.uniform(-3, 0.7, count) * chance.random((2, dimension, count))
    return np.clip(middle - reach[0], -15, 15), np.clip(middle + reach[1], -15, 15)


def check_graph(smooth, u, seed, what):
    chance = np.random.default_rng(seed)
    low, high = random_boxes(chance, len(u))
    found = Encloser(smooth)(low, high)
    shares = np.clip(chance.uniform(-0.5, 1.5, (len(u), 40, low.shape[1])), 0, 1)
    points = np.clip(low[:, None] + shares * (high - low)[:, None], low[:, None], high[:, None])
    values, *slopes = Evaluator([smooth, *gradient(smooth, u)])(lambda leaf: points[leaf.value])
    assert_encloses(found.g, values + np.zeros(points.shape[1:]), what)
    for least, most, slope in zip(found.slopes.low, found.slopes.high, slopes, strict=True):
        assert not np.any(found.is_continuous & ((slope < least) | (slope > most))), what
    return np.mean(found.is_continuous)


@pytest.mark.parametrize("laws", [EVERY_LAW, MORE_LAWS], ids=["usual laws", "tabulated laws"])
def test_random_graphs_and_boxes(laws):
    laws, continuous = gr.Problem("a", laws).variables, []
    for seed in range(80):
        text = random_text(seed)
        try:
            problem = gr.Problem(text, laws, correlation={("c", "h"): -0.3} if seed % 4 == 0 else None)
        except gr.InputError:  # a constant part that overflows
            continue
        space = Space(problem._model)
        continuous.append(check_graph(without_seams(space.on_axes(space.whole)), space.u, seed, text))
    assert len(continuous) > 60
    assert np.mean(continuous) > 0.4


def test_a_table_that_turns_and_one_that_ends():
    u = inputs(1)
    for function in (lambda z: np.sin(7 * z), lambda z: np.where(z < 3.0625, z, np.nan)):
        assert check_graph(tabulated(function, 1.2 * u[0]), u, 1, function) > 0.5


def test_a_uniform_without_its_seam_is_the_same_variable():
    space, z = Space(gr.Problem("h", EVERY_LAW)._model), np.linspace(-9, 9, 1001)
    seamed = space.on_axes(space.whole)
    one, other = Evaluator([seamed, without_seams(seamed)])(lambda _: z)
    np.testing.assert_allclose(one, other, atol=1e-13)
    assert Encloser(without_seams(seamed))(np.array([[-1.0]]), np.array([[1.0]])).is_continuous.all()


def test_masses_in_both_tails():
    chance = np.random.default_rng(3)
    low = chance.uniform(-15, 15, 400)
    high = np.minimum(low + 10 ** chance.uniform(-4, 1.5, 400), 15)
    with mpmath.workdps(80):
        for start, end, least, most in zip(low, high, *axis_masses(low, high), strict=True):
            assert least <= mpmath.ncdf(end) - mpmath.ncdf(start) <= most <= least * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_the_alias_table_keeps_every_mass(seed):
    chance = np.random.default_rng(seed)
    masses = np.append(chance.lognormal(0, seed, 500), np.zeros(seed * 100))
    kept, alias = alias_table(masses)
    drawn = kept + np.bincount(alias.astype(int), 1 - kept, len(masses))
    np.testing.assert_allclose(drawn, masses / masses.mean(), atol=1e-10)
