"""Shards add up to the plain run, and results load back."""

import json
import random
from dataclasses import replace

import pytest

import gpu_reliability as gr
from tests.helpers import FIXTURES, R_AND_S, command, essence, problem_file

PROBLEM = gr.Problem("R - S", R_AND_S)


def shard(which, problem=PROBLEM, **options):
    return gr.monte_carlo(problem, **{"samples": 1000, "seed": 1, "shard": which, **options})


def saved(results, path):
    gr.save(results, path)
    return path


@pytest.mark.parametrize("on_nan", ["failed", "safe"])
def test_seven_uneven_shards_in_any_order(tmp_path, on_nan):
    study = gr.load(problem_file(tmp_path, "R + k - sqrt(S + 1.5) ** 2", "[grid]\nk = [0, 3, 90]"))
    options = {"samples": 100_003, "on_nan": on_nan}
    splits = ["0/2", "2/4", "6/8", "14/16", "30/32", "62/64", "63/64"]
    files = [
        saved(shard(one, study, backend=["cpu", "numpy"][n % 2], **options), tmp_path / f"{n}.json")
        for n, one in enumerate(splits)
    ]
    plain = gr.monte_carlo(study, seed=1, **options)
    assert plain[0].nan_count > 7
    for seed in range(5):
        assert essence(gr.merge(random.Random(seed).sample(files, 7))) == essence(plain)


def test_from_the_command(tmp_path):
    file = problem_file(tmp_path)
    for index in range(2):
        done = command("run", file, "--samples", 100_001, "--seed", 4, "--shard", f"{index}/2", "--json")
        (tmp_path / f"{index}.json").write_text(done.stdout, encoding="utf-16" if index else "utf-8")
    merged = command("merge", tmp_path / "1.json", tmp_path / "0.json", "--json")
    (result,) = json.loads(merged.stdout)["results"]
    assert merged.returncode == 0
    assert result["failures"] == gr.monte_carlo(gr.load(file), samples=100_001, seed=4).failures
    alone = command("merge", tmp_path / "1.json")
    assert (alone.returncode, "missing shards: 0/2" in alone.stdout) == (1, True)


def test_gaps_are_named():
    (result,) = gr.merge([shard("1/7"), shard("4/7"), shard("6/7", time_limit=1e-9)])
    assert (result.status, result.samples) == ("incomplete", 143 + 143)
    assert result.warnings[:2] == ("missing shards: 0/7, 2/7, 3/7, 5/7", "unfinished shards: 6/7")
    assert "samples 333 to 499" in gr.merge([shard("0/3"), shard("1/2")])[0].warnings[0]


def test_a_nan_in_one_shard_spoils_the_whole():
    problem = gr.Problem("R - sqrt(S)", R_AND_S)
    (result,) = gr.merge([shard("0/2", problem), shard("1/2", problem)])
    assert result.status == "nan"
    assert result.nan_sample == gr.monte_carlo(problem, samples=1000, seed=1).nan_sample


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: shard("0/2"), "count twice"),
        (lambda: shard("1/3"), "overlap"),
        (lambda: shard("1/2", seed=2), "seed differs"),
        (lambda: shard("1/2", samples=1002), "number of samples differs"),
        (lambda: shard("1/2", gr.Problem("R - 2 * S", R_AND_S)), "problem differs"),
        (lambda: shard("1/2", on_nan="safe"), "on_nan differs"),
        (lambda: shard(None), "not the result of a shard"),
        (lambda: replace(shard("1/2"), failures=0), "damaged"),
    ],
)
def test_what_does_not_fit_is_refused(other, message):
    with pytest.raises(gr.InputError, match=message):
        gr.merge([shard("0/2"), other()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": None}, "give a seed"),
        ({"samples": None}, "give samples"),
        ({"target_cov": 0.1}, "target_cov"),
        ({"shard": "2/2"}, "count from 0"),
        ({"shard": "2"}, "expected I/N"),
        ({"samples": 1}, "cannot be split"),
    ],
)
def test_a_shard_needs_a_fixed_whole(options, message):
    with pytest.raises(gr.InputError, match=message):
        shard("0/2", **options)


@pytest.mark.parametrize("method", [gr.monte_carlo, gr.sorm, gr.analyze])
def test_results_load_back_whole(tmp_path, method):
    study = gr.load(problem_file(tmp_path, "min(R - S + k, 5) + c", "[grid]\nk = [0]\nc = [0, 90, -90]"))
    found = method(study, **{} if method is gr.sorm else {"samples": 2000, "seed": 2**64 - 1})
    loaded = gr.load_results(saved(found, tmp_path / "results.json"))
    assert repr(loaded) == repr(found)
    assert (loaded[0].package_version, loaded[0].stream_version) == (gr.__version__, 1)


def test_the_fingerprint_follows_the_meaning(tmp_path):
    typed = gr.load(problem_file(tmp_path, "R-(S)  * k", "[define]\nk = '0.1 + 0.2'  # a comment"))
    traced = gr.Problem(lambda R, S: R - S * 0.3, R_AND_S, title="another title")
    assert gr.form(typed).fingerprint == gr.form(traced).fingerprint != gr.form(PROBLEM).fingerprint


def test_results_of_format_1_load():
    folder = FIXTURES / "format_1"
    for name in ("run", "calibrate"):
        stored, loaded = (
            json.loads((folder / f"{name}.json").read_text()),
            gr.load_results(folder / f"{name}.json"),
        )
        for key, entries in {"results": getattr(loaded, "results", loaded), "calibrations": loaded}.items():
            for old, new in zip(stored.get(key, []), entries, strict=key in stored):
                assert new.to_dict().items() >= old.items()
    study = gr.load(folder / "problem.toml")
    options = {"samples": 16_000, "seed": 1}
    merged = gr.merge([folder / "shard.json", gr.monte_carlo(study, shard="1/2", **options)])
    assert [one.failures for one in merged] == [one.failures for one in gr.monte_carlo(study, **options)]
