import dataclasses
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import gpu_reliability as gr
from gpu_reliability.methods.sampling.binomial import lower_bound, upper_bound
from tests.helpers import R_AND_S, STANDARD, problem_file, standard_errors

LINEAR = gr.Problem("R - S", R_AND_S)
LINEAR_PF = stats.norm.sf(math.sqrt(2))
WITH_NAN = gr.Problem("sqrt(S + 1) - R / 3", R_AND_S)


def test_fixed_count(backend):
    result = gr.monte_carlo(LINEAR, samples=1e5, seed=1, **backend)
    assert (result.status, result.samples, result.backend, result.warnings) == (
        "ok",
        100_000,
        backend["backend"],
        (),
    )
    assert result.pf == result.failures / 1e5
    assert standard_errors(result, LINEAR_PF) < 4
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    assert result.cov == pytest.approx(math.sqrt((1 - result.pf) / result.failures))
    assert result.pf_interval == pytest.approx(
        stats.binomtest(result.failures, 100_000).proportion_ci(), rel=1e-8
    )


@pytest.mark.parametrize("samples", [10**10, 10**13, 10**18])
@pytest.mark.parametrize("failures", [1, 30, 999, 1000])
def test_intervals_of_huge_runs_reach_the_poisson_limit(failures, samples):
    low, high = (
        float(bound(np.array(failures), np.array(samples))) * samples for bound in (lower_bound, upper_bound)
    )
    assert float(mp.gammainc(failures, 0, low, regularized=True)) == pytest.approx(0.025, rel=1e-5)
    assert float(mp.gammainc(failures + 1, 0, high, regularized=True)) == pytest.approx(0.975, rel=1e-5)


def test_no_failures_gives_an_upper_bound():
    result = gr.monte_carlo(gr.Problem("20 - x", {"x": STANDARD}), samples=1000, seed=1)
    assert (result.status, result.pf, result.beta, result.cov) == ("no-failures", 0, math.inf, math.inf)
    assert result.pf_interval == (0, pytest.approx(1 - 0.025**0.001))
    assert "pf is below 0.00368" in result.warnings[0]


def test_the_index_keeps_its_sign():
    assert gr.monte_carlo(gr.Problem("S - R", R_AND_S), samples=1e6, seed=1).beta == pytest.approx(
        -math.sqrt(2), abs=0.01
    )
    certain = gr.monte_carlo(gr.Problem("x - 20", {"x": STANDARD}), samples=1000)
    assert (certain.status, certain.beta, certain.pf_interval[1]) == ("all-failed", -math.inf, 1)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first, second = (gr.monte_carlo(LINEAR, samples=1e5) for _ in range(2))
    assert first.seed != second.seed
    assert gr.monte_carlo(LINEAR, samples=1e5, seed=first.seed).failures == first.failures


def test_a_target_stops_every_back_end_at_the_same_sample(backend):
    result = gr.monte_carlo(LINEAR, target_cov=0.02, seed=3, batch_size=5000, **backend)
    expected = gr.monte_carlo(LINEAR, target_cov=0.02, seed=3, backend="numpy")
    assert (result.samples, result.failures) == (expected.samples, expected.failures)
    assert 0.02 / math.sqrt(1.3) < result.cov <= 0.02


def test_each_case_stops_on_its_own(tmp_path):
    study = gr.load(problem_file(tmp_path, "R + k - S", "[grid]\nk = [0, 3, 1]"))
    together = gr.monte_carlo(study, target_cov=0.05, seed=1)
    assert [r.samples for r in together] == [
        gr.monte_carlo(case, target_cov=0.05, seed=1).samples for case in study
    ]
    assert together[0].samples < together[2].samples < together[1].samples
    assert together.table().loc[3, "beta"] == together[1].beta


def test_a_missed_target_is_not_ok():
    result = gr.monte_carlo(LINEAR, samples=1000, target_cov=0.01, seed=1)
    assert (result.status, result.samples) == ("target-not-reached", 1000)


def test_with_no_options_the_target_is_five_percent():
    assert 0.04 < gr.monte_carlo(LINEAR, seed=1).cov <= 0.05


@pytest.mark.parametrize("rule", [{"samples": 500}, {"target_cov": 0.25}])
def test_intervals_cover_the_truth(rule):
    intervals = [
        gr.monte_carlo(LINEAR, seed=seed, backend="numpy", **rule).pf_interval for seed in range(400)
    ]
    covered = sum(low <= LINEAR_PF <= high for low, high in intervals)
    assert covered >= stats.binom.ppf(0.001, 400, 0.95)


def test_nan_ends_the_case(backend):
    drawn = gr.sample(WITH_NAN, 20_000, seed=1).table()
    broken = drawn[drawn["g(x)"].isna()]
    result = gr.monte_carlo(WITH_NAN, samples=20_000, seed=1, **backend)
    assert (result.status, result.nan_count) == ("nan", len(broken))
    assert math.isnan(result.pf)
    assert math.isnan(result.beta)
    assert result.nan_sample == broken.iloc[0][["R", "S"]].to_dict()
    assert f"sample {broken.index[0]} (R = " in result.warnings[0]
    for on_nan, extra in (("safe", 0), ("failed", len(broken))):
        counted = gr.monte_carlo(WITH_NAN, samples=20_000, seed=1, on_nan=on_nan, **backend)
        assert (counted.status, counted.failures) == ("ok", (drawn["g(x)"] < 0).sum() + extra)
        assert f"counted as {on_nan}" in counted.warnings[0]
        assert (
            result.pf_interval[0] <= counted.pf_interval[0] < counted.pf_interval[1] <= result.pf_interval[1]
        )


def test_nan_ends_a_long_run_early():
    assert gr.monte_carlo(WITH_NAN, samples=1e15, seed=1).samples == 2**20


def test_progress_rises_to_the_total():
    calls = []
    gr.monte_carlo(LINEAR, samples=3e7, progress=lambda *call: calls.append(call), backend="cpu")
    assert calls == sorted(calls)
    assert calls[-1] == (3e7, 3e7)


def test_an_interrupt_stops_all_threads():
    def interrupt(done, total):
        if done > 10**7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gr.monte_carlo(LINEAR, samples=1e15, threads=3, backend="cpu", progress=interrupt)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples: expected a whole number from 1"),
        ({"samples": 10.5}, "whole number"),
        ({"samples": 1e30}, "whole number"),
        ({"samples": True}, "expected a number"),
        ({"samples": math.nan}, "expected a number"),
        ({"target_cov": 5}, "target_cov: expected a fraction"),
        ({"seed": -1}, "seed: expected a whole number"),
        ({"seed": 2**64}, "seed"),
        ({"backend": "cude"}, "did you mean 'cuda'"),
        ({"precision": "float32"}, "precision"),
        ({"threads": 0}, "threads"),
        ({"backend": "cpu", "devices": [0]}, "cannot be used with the cpu"),
        ({"backend": "cuda", "threads": 2}, "cannot be used with the cuda"),
        ({"devices": [0, 0]}, "none repeated"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gr.InputError, match=message):
        gr.monte_carlo(LINEAR, **options)


def test_auto_falls_back_to_numpy_and_says_why(monkeypatch):
    def forbidden(*_):
        raise OSError("executable memory is forbidden")

    monkeypatch.setattr("cpu_fallback.compiled.jit", forbidden)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    result = gr.monte_carlo(LINEAR, samples=1000)
    assert result.backend == "numpy"
    assert "executable memory is forbidden" in result.warnings[0]
    with pytest.raises(gr.BackendError, match="llvmlite"):
        gr.monte_carlo(LINEAR, samples=1000, backend="cpu")


def test_problems_and_results_are_immutable():
    result = gr.monte_carlo(LINEAR, samples=1000)
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0
    with pytest.raises(AttributeError):
        LINEAR.title = "other"
    with pytest.raises(TypeError):
        LINEAR.variables["R"] = STANDARD
