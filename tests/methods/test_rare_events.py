"""Importance sampling, subset simulation, line sampling and auto."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, norm

import gpu_reliability as gr
from bench.hard_problems import HARD
from gpu_reliability.methods.auto import cross_check
from gpu_reliability.methods.conditional.steps import Integrator
from gpu_reliability.methods.importance import pilots
from tests.helpers import (
    BENCHMARKS,
    CASES,
    EVERY_LAW,
    NUMPY,
    Hidden,
    assert_near,
    benchmark,
    normals,
    problem_file,
)

METHODS = [gr.importance_sampling, gr.subset_simulation, gr.line_sampling]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
with_auto = pytest.mark.parametrize("method", [*METHODS, gr.analyze], ids=lambda method: method.__name__)
MIXED = gr.Problem("b * d + 7 - a - c - e - f / 4 - h", EVERY_LAW, correlation={("c", "e"): 0.4})


@pytest.mark.parametrize("row", BENCHMARKS, ids=lambda row: row["file"])
def test_auto_on_each_benchmark(row):
    result = gr.analyze(gr.load(CASES / "benchmarks" / row["file"]), target_cov=0.02, seed=1)
    assert_near(result, float(row["pf"]))
    assert result.cov <= 0.02


@pytest.mark.parametrize(
    "name",
    ["outside a circle", "small far ball", "misleading slopes", "staircase", "smooth island beside a plane"],
)
def test_auto_on_far_rarer_events(name):
    result = gr.analyze(HARD[name].problem(), target_cov=0.02, seed=1)
    assert_near(result, HARD[name].pf)
    assert (result.estimator in ("importance", "conditional"), result.cov <= 0.02) == (True, True)
    assert any("agree" in step for step in result.steps)


@each_method
@pytest.mark.parametrize("name", ["rp89", "rp25"])
def test_intervals_cover_the_truth(method, name):
    """bench/coverage.py is the full run. A true 95 % interval fails this once in a thousand."""
    problem, exact = benchmark(name)
    samples = {gr.importance_sampling: 3000, gr.subset_simulation: 40_000, gr.line_sampling: 1000}[method]
    results = [method(problem, samples=samples, seed=seed, **NUMPY) for seed in range(25)]
    intervals = [result.pf_interval for result in results if result.status == "ok"]
    assert len(intervals) >= 15
    assert sum(low <= exact <= high for low, high in intervals) >= binom.ppf(1e-3, len(intervals), 0.95)
    scatter = np.std([result.pf for result in results]) / exact
    # A cov holds 2 / samples for a term not yet seen, which is most of it where all the lines agree.
    assert 0.4 < scatter / np.mean([np.sqrt(one.cov**2 - (2 / one.samples) ** 2) for one in results]) < 1.6


@each_method
def test_back_ends_agree(method, compiled, monkeypatch):
    monkeypatch.setattr("gpu_reliability.methods.sampling.setup._EFFORT", {"graph": (2**11, 1e7)})
    options = {"seed": 3, "samples": {gr.subset_simulation: 16_000, gr.line_sampling: 200}.get(method, 5003)}
    found, reference = method(MIXED, **options, **compiled), method(MIXED, **options, **NUMPY)
    assert (found.backend, found.samples, found.failures) == (
        compiled["backend"],
        reference.samples,
        reference.failures,
    )
    assert (found.pf, found.cov) == pytest.approx((reference.pf, reference.cov), rel=1e-6)
    assert found.pf > 0


def test_weights_on_two_gpus_equal_those_on_one(double):
    problem, _ = benchmark("rp89")
    one, two = (
        gr.importance_sampling(problem, samples=70_001, seed=1, devices=d, batch_size=9001)
        for d in ([0], [0, 1])
    )
    assert (one.pf, one.cov, one.failures) == (two.pf, two.cov, two.failures)


@with_auto
def test_threads_and_batches_change_nothing(method):
    problem, _ = benchmark("undamped_oscillator_f0_6")
    results = [
        method(problem, seed=5, backend="cpu", **how)
        for how in ({"threads": 1}, {"threads": 3, "batch_size": 7001})
    ]
    assert len({(result.pf, result.cov, result.samples, result.failures) for result in results}) == 1


def test_fused_sums_equal_sums_of_arrays(monkeypatch):
    problem, _ = benchmark("rp31")
    fused = gr.importance_sampling(problem, samples=50_000, seed=2)
    monkeypatch.setattr(pilots, "_QUICK_TO_COMPILE", 0)
    plain = gr.importance_sampling(problem, samples=50_000, seed=2)
    assert fused.failures == plain.failures
    assert (fused.pf, fused.cov) == pytest.approx((plain.pf, plain.cov), rel=1e-7)


def test_cross_entropy_where_the_origin_fails():
    problem, exact = benchmark("rp63")
    assert_near(gr.importance_sampling(problem, seed=1), exact)


def test_lines_find_a_band_thinner_than_their_grid():
    assert_near(gr.line_sampling(HARD["thin band"].problem(), seed=1), HARD["thin band"].pf)


@pytest.mark.parametrize("method", [gr.subset_simulation, gr.line_sampling])
def test_a_missed_region_is_not_passed_off_as_ok(method):
    assert method(HARD["smooth island beside a plane"].problem(), seed=1).status == "unreliable"


@each_method
def test_too_few_samples_are_not_ok(method):
    result = method(benchmark("rp25")[0], samples=20, seed=1, **NUMPY)
    assert result.status in ("unreliable", "budget-exhausted")
    assert result.samples <= 20


@with_auto
def test_a_target_out_of_reach(method):
    result = method(benchmark("rp77")[0], samples=200_000, target_cov=0.001, seed=1)
    assert (result.status, result.samples <= 200_000) == ("target-not-reached", True)


@with_auto
def test_near_certain_failure_keeps_its_index(method):
    result = method(gr.Problem("x1 - 9", normals(1)), seed=1)
    assert (result.status, result.pf) == ("ok", 1)
    assert result.beta == pytest.approx(-9, abs=0.03)
    assert result.beta_interval[0] < result.beta < result.beta_interval[1]


@with_auto
def test_a_study(method, tmp_path):
    study, told = gr.load(problem_file(tmp_path, "R - S + k", "[grid]\nk = [0, 5, -8]")), []
    for result in method(study, seed=1, progress=lambda done, total: told.append((done, total))):
        assert result.status == "ok"
        assert result.beta == pytest.approx((2 + result.case["k"]) / math.sqrt(2), abs=0.1)
    assert told[-1][0] == told[-1][1]


@pytest.mark.parametrize(
    "method", [gr.form, gr.sorm, *METHODS, gr.analyze], ids=lambda method: method.__name__
)
@pytest.mark.parametrize("budget", [20, 90, 700, 6000])
def test_the_budget_of_calls_is_kept(method, budget):
    box = Hidden("4.5 - x1 + 0.05 * (x2 + x3)^2", normals(3), scalar=True)
    result = method(
        box.problem, max_calls=budget, **({} if method in (gr.form, gr.sorm) else {"seed": 1, **NUMPY})
    )
    assert box.calls <= result.calls <= budget
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    exact = weights @ norm.sf(4.5 + 0.1 * x * x) / math.sqrt(2 * math.pi)
    if result.status == "ok" and result.pf_interval:
        assert_near(result, exact)
    if budget == 20:
        assert result.status == "budget-exhausted"
    if budget == 6000 and method is not gr.subset_simulation:
        assert result.status == "ok"


def test_auto_says_what_it_did_and_how_far_form_is_off():
    problem, exact = benchmark("rp54")
    result = gr.analyze(problem, seed=1)
    assert (result.method, result.estimator, result.form_beta) == (
        "auto",
        "monte-carlo",
        pytest.approx(1.5934, abs=1e-4),
    )
    assert f"{result.beta - result.form_beta:.3f} too low" in result.warnings[0]
    assert result.failures == gr.monte_carlo(problem, samples=result.samples, seed=1).failures
    assert_near(result, exact)


def test_auto_with_a_fixed_count():
    assert gr.analyze(benchmark("r_s")[0], samples=123_456, seed=1).samples == 123_456
    problem, exact = benchmark("rp107")
    result = gr.analyze(problem, samples=123_456, seed=1)
    assert (result.estimator, result.samples) == ("conditional", 123_456)
    assert_near(result, exact)


def spoil_importance_sampling(monkeypatch, factors):
    honest = cross_check.weighted

    def too_low(*arguments):
        return {
            case: (
                outcome._replace(
                    estimate=replace(outcome.estimate, unit=outcome.estimate.unit * next(factors, 1))
                ),
                pilot,
            )
            for case, (outcome, pilot) in honest(*arguments).items()
        }

    monkeypatch.setattr(cross_check, "weighted", too_low)


@pytest.mark.parametrize(("faulty_runs", "estimator"), [(1, "importance"), (2, "subset")])
def test_auto_works_harder_and_then_turns_to_chains(monkeypatch, faulty_runs, estimator):
    spoil_importance_sampling(monkeypatch, iter([0.3] * faulty_runs))
    result = gr.analyze(Hidden("4.8 - x1", normals(1)).problem, seed=1)
    assert result.estimator == estimator
    assert sum(step.startswith("importance") for step in result.steps) == 2
    assert_near(result, norm.sf(4.8))


def test_auto_says_when_no_route_can_be_confirmed(monkeypatch):
    spoil_importance_sampling(monkeypatch, iter([0.3] * 2))
    honest = cross_check.descend

    def too_low(setup, cases, stream, *rest):
        factor = 0.3 if stream.startswith("chains") else 1
        return {
            case: replace(one, unit=one.unit * factor)
            for case, one in honest(setup, cases, stream, *rest).items()
        }

    monkeypatch.setattr(cross_check, "descend", too_low)
    assert gr.analyze(Hidden("4.8 - x1", normals(1)).problem, seed=1).status == "routes-disagree"


def test_the_bounds_overrule_a_sampler_that_is_wrong(monkeypatch):
    spoil_importance_sampling(monkeypatch, itertools.repeat(0.7))
    honest = Integrator.estimates
    monkeypatch.setattr(Integrator, "estimates", lambda *a: (found := honest(*a))._replace(pf=0.7 * found.pf))
    result = gr.analyze(gr.Problem("4.8 - 0.6 * x1 - 0.8 * x2", normals(2)), target_cov=0.02, seed=1)
    assert result.estimator == "bounded"
    assert_near(result, norm.sf(4.8))
