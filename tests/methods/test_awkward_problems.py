"""Every method, on problems that commonly break one: each gives the right answer or a clear status."""

import json
import math

import numpy as np
import pytest
from scipy.stats import norm

import gpu_reliability as gr
from tests.helpers import R_AND_S, STANDARD, Hidden, normals

APPROXIMATIONS = [gr.form, gr.sorm]
SAMPLERS = [gr.monte_carlo, gr.importance_sampling, gr.subset_simulation, gr.line_sampling, gr.analyze]
every_method = pytest.mark.parametrize(
    "method", APPROXIMATIONS + SAMPLERS, ids=lambda method: method.__name__
)
ROOT_2 = math.sqrt(2)
# The limit state, its variables, and pf. All are planes in standard space, so FORM is exact.
SOLVABLE = {
    "unused variables": ("R - S", {"a": gr.Gumbel(mean=1, cov=1), **R_AND_S, "b": STANDARD}, norm.sf(ROOT_2)),
    "constants": ("R - k * S - c", {**R_AND_S, "k": 1, "c": gr.Weibull(mean=-0.0, std=0)}, norm.sf(ROOT_2)),
    "negative index": ("S - R - 2", R_AND_S, norm.cdf(2 * ROOT_2)),
    "zero index": ("R - S - 2", R_AND_S, 0.5),
    "zero gradient": ("27 - x1^3", normals(2), norm.sf(3)),
    "zero gradient, two sides": ("9 - x1^2", normals(1), 2 * norm.sf(3)),
    "1e-6 and 1e11": (
        "E * I - 1.2e5",
        {
            "E": gr.Lognormal(log_mean=math.log(2e11), log_std=0.1),
            "I": gr.Lognormal(log_mean=math.log(1e-6), log_std=0.15),
        },
        norm.cdf(math.log(0.6) / math.hypot(0.1, 0.15)),
    ),
    "negative mean with a cov": ("x + 16", {"x": gr.Normal(mean=-10, cov=0.2)}, norm.sf(3)),
    "kink on the way": ("where(x1 < 1, 5 - x1, 6 - 2 * x1)", normals(2), norm.sf(3)),
    "NaN in the unchosen side": ("where(x1 > -1, 2 - sqrt(x1 + 1), 2)", normals(1), norm.sf(3)),
}


def run(method, problem, **options):
    if method in SAMPLERS:
        options = {
            "seed": 1,
            "backend": "numpy",
            **({"samples": 200_000} if method is gr.monte_carlo else {}),
            **options,
        }
    result = method(problem, **options)
    json.dumps(result.to_dict(), allow_nan=False)
    if result.status != "ok":
        assert result.warnings
    return result


def assert_right(result, exact):
    assert result.status == "ok", result
    assert abs(result.pf - exact) <= (4 * result.cov * result.pf if result.pf_interval else 1e-3 * exact), (
        result
    )
    assert np.sign(result.beta) == np.sign(0.5 - result.pf)


@every_method
@pytest.mark.parametrize("name", SOLVABLE)
def test_right_answer(method, name):
    text, variables, exact = SOLVABLE[name]
    assert_right(run(method, gr.Problem(text, variables)), exact)


@every_method
@pytest.mark.parametrize("name", ["constants", "negative index", "zero gradient, two sides", "1e-6 and 1e11"])
def test_right_answer_for_a_black_box(method, name):
    text, variables, exact = SOLVABLE[name]
    assert_right(run(method, Hidden(text, variables).problem), exact)


@every_method
def test_kink_at_the_design_point(method):
    result = run(method, gr.Problem("max(1.5 - x1, 2 - x2)", normals(2)))
    if method is gr.sorm:
        assert (result.status, math.isnan(result.pf)) == ("not-applicable", True)
    else:
        assert_right(result, norm.sf(1.5) * norm.sf(2))


@every_method
@pytest.mark.parametrize("certain", [False, True], ids=["impossible", "certain"])
@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("1 + x1^2", normals(1)),
        ("R - S", {"R": gr.Uniform(lower=2, upper=3), "S": gr.Uniform(lower=0, upper=1)}),
        ("R - S", {"R": 2, "S": 1}),
        ("exp(x1)", normals(1)),
    ],
    ids=["parabola", "bounded", "nothing random", "asymptote"],
)
def test_one_outcome_only(method, certain, text, variables):
    problem = gr.Problem(f"-({text})" if certain else text, variables)
    options = {gr.analyze: {"backend": "cpu"}, gr.subset_simulation: {"backend": "cpu"}}
    result = run(method, problem, **options.get(method, {}))
    if method in (gr.form, gr.sorm, gr.line_sampling):
        assert (result.status, math.isnan(result.pf)) == ("no-design-point", True)
    else:
        assert (result.status, result.pf) == (("all-failed", 1) if certain else ("no-failures", 0))
        assert 0 < result.pf_interval[1] - result.pf_interval[0] < 1e-3


@pytest.mark.parametrize("text", ["x1^2", "max(3 - x1, 0)", "(x1 - 2)^2"])
def test_touching_zero_is_not_failing(text):
    assert gr.form(gr.Problem(text, normals(1))).status == "no-design-point"


@every_method
@pytest.mark.parametrize(
    "text", ["3 - x1 + 0 * sqrt(x2 + 2)", "3 - x1 + 0 * log(x2 - 1)"], ids=["near", "at the mean"]
)
def test_likely_nan_stops(method, text):
    result = run(method, gr.Problem(text, normals(2)))
    assert (result.status, math.isnan(result.pf), math.isnan(result.beta)) == ("nan", True, True)
    assert result.nan_sample["x2"] < 1


@every_method
def test_nan_far_beyond_failure_does_not(method):
    assert_right(run(method, gr.Problem("3 - x1 + 0 * sqrt(x2 + 6.5)", normals(2))), norm.sf(3))


@pytest.mark.parametrize("method", [gr.importance_sampling, gr.subset_simulation, gr.analyze])
@pytest.mark.parametrize("on_nan", ["stop", "failed", "safe"])
def test_nan_as_rare_as_failure(method, on_nan):
    result = run(method, gr.Problem("5 - x1 + 0 * sqrt(x2 + 5)", normals(2)), on_nan=on_nan, backend="cpu")
    if on_nan == "stop":
        assert result.status == "nan"
    elif method is gr.subset_simulation and on_nan == "failed":
        assert result.status == "unreliable"  # No slope leads the chains to the NaN.
    else:
        assert_right(result, norm.sf(5) * (2 if on_nan == "failed" else 1))
    assert result.nan_count > 0


def test_nothing_builds_on_an_unconverged_form():
    problem = Hidden("where(x1 + x2 > 5, -1, 1)", normals(2)).problem
    for method in (gr.form, gr.sorm, gr.line_sampling):
        result = run(method, problem)
        assert (result.status, math.isnan(result.pf), result.design_points) == ("not-converged", True, ())
    for method in (gr.importance_sampling, gr.analyze):
        assert_right(run(method, problem), norm.sf(5 / ROOT_2))
