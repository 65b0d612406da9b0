"""Proven bounds, the estimate within them, and the verdict on a target."""

import json
import math

import pytest
from scipy.stats import binom, ncx2, norm

import gpu_reliability as gr
from bench.workloads import cold_formed_study
from gpu_reliability.results.result import rounded_outward
from tests.helpers import (
    BENCHMARKS,
    CASES,
    NUMPY,
    R_AND_S,
    Hidden,
    assert_near,
    benchmark,
    command,
    essence,
    normals,
    problem_file,
    stopping_after,
)

# A plane at an index of 5.5, and on the far side a disc of radius 0.02 that holds most of the probability.
ISLAND = gr.Problem("(5.5 - x1) * (1 - 2^(1 - ((x1 + 3)^2 + (x2 - 2.5)^2) / 0.02^2))", normals(2))
ISLAND_PF = norm.sf(5.5) + ncx2.cdf(0.02**2, 2, 3**2 + 2.5**2)


def assert_holds(result, exact):
    assert result.pf_bounds[0] <= exact <= result.pf_bounds[1], result


@pytest.mark.parametrize("row", BENCHMARKS, ids=lambda row: row["file"])
def test_each_benchmark(row):
    problem = gr.load(CASES / "benchmarks" / row["file"])
    is_small = len(problem.variables) == 2
    result = gr.bounded(problem, samples=20_000, seed=1, max_boxes=None if is_small else 600, **NUMPY)
    assert_holds(result, float(row["pf"]))
    assert (
        result.pf_bounds[0]
        <= result.pf_interval[0]
        <= result.pf
        <= result.pf_interval[1]
        <= result.pf_bounds[1]
    )
    if is_small:
        assert result.pf_bounds[1] <= 1.05 * result.pf_bounds[0]
        assert result.pf == pytest.approx(float(row["pf"]), rel=2e-3)


def test_the_hardest_cold_formed_case():
    """bench/bounds.py times all of them."""
    study = gr.load(CASES / "cold_formed_tubes" / "indices.toml")
    result = gr.bounded(study[88], target_cov=0.01, seed=1)
    assert result.pf_bounds[1] <= 1.5 * result.pf_bounds[0]
    assert_near(result, gr.importance_sampling(study[88], target_cov=0.002, seed=1).pf)


def test_an_island_that_form_and_subset_simulation_miss():
    assert gr.form(ISLAND).pf < ISLAND_PF / 2
    assert gr.subset_simulation(ISLAND, seed=1).pf < ISLAND_PF / 2
    for method in (gr.bounded, gr.analyze):
        result = method(ISLAND, seed=1)
        assert_holds(result, ISLAND_PF)
        assert_near(result, ISLAND_PF)


def test_back_ends_count_alike(compiled):
    options = {"samples": 20_001, "seed": 2, "max_boxes": 300}
    study = cold_formed_study(rho=1)
    assert essence(gr.bounded(study, **options, **compiled)) == essence(gr.bounded(study, **options, **NUMPY))


def test_intervals_cover_the_truth_with_few_boxes():
    problem, exact = benchmark("rp22")
    results = [gr.bounded(problem, max_boxes=8, samples=3000, seed=seed, **NUMPY) for seed in range(60)]
    assert results[0].estimator == "bounded"
    assert sum(r.pf_interval[0] <= exact <= r.pf_interval[1] for r in results) >= binom.ppf(1e-3, 60, 0.95)
    assert abs(sum(r.pf for r in results) / 60 / exact - 1) < 4 * results[0].cov / math.sqrt(60)


@pytest.mark.parametrize("beta", [12, -12])
def test_both_far_tails(beta):
    result = gr.bounded(gr.Problem(f"{beta} + 0.6 * x1 - 0.8 * x2", normals(2)), seed=1, **NUMPY)
    low, high = result.beta_bounds
    assert low <= beta <= high < low + 0.01
    assert (result.status, result.beta) == ("ok", pytest.approx(beta, abs=1e-3))


def test_correlated_lognormals():
    from bench.hard_problems import _correlated_lognormals

    known = _correlated_lognormals()
    result = gr.bounded(known.problem(), seed=1, **NUMPY)
    assert_holds(result, known.pf)
    assert_near(result, known.pf)


def test_many_variables_give_loose_bounds_and_the_plain_count():
    problem, _ = benchmark("rp54")
    result = gr.bounded(problem, samples=10**5, seed=1, max_boxes=100)
    assert (result.estimator, "loose" in result.warnings[-1]) == ("monte-carlo", True)
    assert result.failures == gr.monte_carlo(problem, samples=10**5, seed=1).failures


@pytest.mark.parametrize(("on_nan", "status"), [("stop", "nan"), ("failed", "ok"), ("safe", "no-failures")])
def test_a_box_that_may_be_nan_is_not_safe(on_nan, status):
    result = gr.bounded(
        gr.Problem("1 + sqrt(x1 + 3) + 0 * x2", normals(2)),
        on_nan=on_nan,
        max_boxes=200,
        samples=1000,
        **NUMPY,
    )
    assert result.status == status
    assert (result.pf_bounds[1] >= norm.sf(3)) == (on_nan != "safe")
    assert (result.pf_bounds[0] > 0) == (on_nan == "failed")


@pytest.mark.parametrize(("text", "status"), [("1 + x1^2", "no-failures"), ("-1 - abs(x1)", "all-failed")])
def test_one_outcome_only(text, status):
    result = gr.bounded(gr.Problem(text, normals(1)), **NUMPY)
    assert (result.status, result.samples) == (status, 0)
    assert min(map(abs, result.beta_bounds)) > 14


def test_a_black_box_is_refused():
    with pytest.raises(gr.InputError, match="black box"):
        gr.bounded(Hidden("R - S", R_AND_S).problem)


def test_the_code_checkers_question(tmp_path):
    """The index is (2 + k) / sqrt(2)."""
    shifts = [index * math.sqrt(2) - 2 for index in (2, 3.19, 3.2, 3.21, 6)]
    file = problem_file(tmp_path, "R + k - S", f"[grid]\nk = {shifts}")
    done = command("run", file, "--method", "bounded", "--target-beta", 3.2, "--max-boxes", 3000, "--json")
    results = json.loads(done.stdout)["results"]
    assert [one["verdict"] for one in results] == [
        "proven-no",
        "proven-no",
        "undecided",
        "proven-yes",
        "proven-yes",
    ]
    assert (done.returncode, [one["status"] for one in results]) == (1, ["ok", "ok", "undecided", "ok", "ok"])
    assert results[-1]["samples"] == 0
    assert results[-1]["pf_bounds"][1] > 2 * results[-1]["pf_bounds"][0]
    assert [one.verdict for one in gr.form(gr.load(file), target_beta=3.195)] == ["no"] * 2 + ["yes"] * 3
    sampled = gr.monte_carlo(gr.load(file), samples=10**5, seed=1, target_beta=3.2)
    assert (sampled[0].verdict, sampled[-1].verdict) == ("no", "yes")


def test_bounds_stay_true_when_cut_short(tmp_path):
    problem, exact = benchmark("rp8")
    with pytest.raises(KeyboardInterrupt) as caught:
        gr.bounded(problem, progress=stopping_after(9), checkpoint=tmp_path / "state")
    assert caught.value.results[0].status == "interrupted"
    assert_holds(caught.value.results[0], exact)
    assert_holds(gr.bounded(problem, time_limit=0.3, checkpoint=tmp_path / "state", **NUMPY), exact)
    assert gr.bounded(problem, max_boxes=500, bounds_ratio=1.1).status == "target-not-reached"


def test_printed_bounds_are_rounded_outward():
    assert rounded_outward((1.23456e-5, 1.23411e-4)) == ("1.234e-05", "1.235e-04")
    assert rounded_outward((-0.0004, math.inf), ".3f") == ("-0.001", "inf")
