import math

import pytest
from scipy.stats import norm

import gpu_reliability as gr
from tests.helpers import EVERY_LAW, NUMPY, STANDARD, assert_near, normals, problem_file

LOGNORMALS = {"R": gr.Lognormal(mean=3, cov=0.3), "S": gr.Lognormal(mean=1, cov=0.6)}
LEAST, GREATEST = (math.expm1(rho * math.sqrt(math.log(1.09) * math.log(1.36))) / 0.18 for rho in (-1, 1))
TIED = {("a", "b"): 0.5, ("b", "c"): -0.3, ("c", "d"): 0.4, ("e", "f"): 0.7, ("h", "e"): -0.4}


@pytest.mark.parametrize(
    "method",
    [gr.form, gr.sorm, gr.monte_carlo, gr.importance_sampling, gr.subset_simulation, gr.line_sampling],
)
def test_two_lognormals_against_the_closed_form(method):
    r, s = math.log1p(0.3**2), math.log1p(0.6**2)
    beta = (math.log(3) - r / 2 + s / 2) / math.sqrt(r + s - 2 * math.log1p(0.6 * 0.3 * 0.6))
    problem = gr.Problem("R - S", LOGNORMALS, correlation={("R", "S"): 0.6})
    if method in (gr.form, gr.sorm):
        assert method(problem).beta == pytest.approx(beta, abs=1e-6)
    else:
        assert_near(method(problem, seed=1), norm.sf(beta))


def test_samples_keep_their_marginals_and_have_the_pearson_correlations():
    count = 400_000
    table = gr.sample(gr.Problem("a", EVERY_LAW, correlation=TIED), count, seed=1, backend="cpu").table()
    for name, law in EVERY_LAW.items():
        assert table[name].mean() == pytest.approx(law.mean, abs=4 * law.std / math.sqrt(count))
        for other in set(EVERY_LAW) - {name}:
            wanted = TIED.get((name, other), TIED.get((other, name), 0))
            assert table[name].corr(table[other]) == pytest.approx(wanted, abs=5 / math.sqrt(count))


def test_equal_counts(compiled):
    problem = gr.Problem("b * d + 1 - a - c - e + f - h", EVERY_LAW, correlation=TIED)
    found, reference = (gr.monte_carlo(problem, samples=30_001, seed=2, **on) for on in (compiled, NUMPY))
    assert found.failures == reference.failures > 1000
    assert found.precision == "mixed"


def test_a_correlation_on_the_grid_up_to_one(tmp_path):
    extra = '[[correlation]]\nbetween = ["R", "S"]\nvalue = "rho"\n[grid]\nrho = [-1, 0, 0.5, 1]'
    results = gr.form(gr.load(problem_file(tmp_path, "R - 1.5 * S", extra)))
    assert [r.beta for r in results] == pytest.approx(
        [1 / math.sqrt(3.25 - 3 * r.case["rho"]) for r in results]
    )


@pytest.mark.parametrize(
    ("variables", "correlation", "message"),
    [
        (LOGNORMALS, {("R", "S"): -0.9}, f"R and S: .* impossible .* from {LEAST:.4f} to {GREATEST:.4f}"),
        (normals(3), {("x1", "x2"): 0.9, ("x2", "x3"): 0.9}, "x1, x2, x3 contradict each other"),
        (
            dict.fromkeys("abc", gr.Exponential(mean=1)),
            {("a", "b"): -0.45, ("b", "c"): -0.45, ("a", "c"): -0.45},
            "impossible for these distributions under the Nataf model",
        ),
        (LOGNORMALS, {("R", "S"): 1.2}, "from -1 to 1"),
        (LOGNORMALS, {("R", "s"): 0.2}, "did you mean 'S'"),
        (LOGNORMALS, {("R", "R"): 0.2}, "two different"),
        (LOGNORMALS, {("R", "S"): 0.2, ("S", "R"): 0.2}, "given twice"),
        ({"a": STANDARD, "b": gr.Frechet(shape=1.5, scale=1)}, {("a", "b"): 0.2}, "needs a finite std"),
    ],
)
def test_impossible_correlations(variables, correlation, message):
    with pytest.raises(gr.InputError, match=f"correlation: .*{message}"):
        gr.Problem(next(iter(variables)), variables, correlation=correlation)
