"""Files written under a released format still open, and give what they gave. Never edit the fixtures."""

import json
import runpy
import shutil

import pytest

import gpu_reliability as gr
from tests.helpers import command
from tests.released import FORMAT_1, RUNS

# A later release may word, time or find these otherwise.
FREE = ("seconds", "warnings", "backend", "precision", "calls", "mode_shares", "mode_share_error")


def assert_holds(new, old, place=""):
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), place
        for key in old.keys() - set(FREE):
            assert_holds(new[key], old[key], f"{place}.{key}")
    elif isinstance(old, list):
        for one, other in zip(new, old, strict=True):
            assert_holds(one, other, place)
    else:
        assert new == (pytest.approx(old, rel=1e-3, abs=1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize(("name", "options"), [("run", []), ("calibrate", ["--method", "form"])])
def test_format_1(name, options):
    new = json.loads(command(name, FORMAT_1 / "problem.toml", "--json", *options).stdout)
    assert_holds(new, json.loads((FORMAT_1 / f"{name}.json").read_text()))


def test_a_program_written_for_the_first_release(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FORMAT_1 / "user_script.py"))
    assert capsys.readouterr().out == "done\n"


def resumed(name, folder):
    """(What the run gives now, what it gave then, the parts of its checkpoint, the work at each report.)"""
    path, reports = shutil.copy(FORMAT_1 / f"{name}.checkpoint", folder), []
    parts = json.loads((FORMAT_1 / f"{name}.checkpoint").read_text().splitlines()[1])["parts"]
    found = RUNS[name](checkpoint=path, progress=lambda done, _: reports.append(done))
    return found, gr.load_results(FORMAT_1 / f"{name}.json"), parts, reports


@pytest.mark.parametrize(
    ("name", "finished"), [("auto_finished", 2), ("auto_cut_short", 1), ("line_sampling", 2), ("bounded", 2)]
)
def test_a_study_keeps_its_finished_cases_and_does_the_rest(name, finished, tmp_path):
    found, then, parts, _ = resumed(name, tmp_path)
    kept = {int(key.split()[1]): part for key, part in parts.items() if " result " in key}
    assert len(kept) == finished
    for case, part in kept.items():
        assert (found[case].pf, found[case].samples) == (part["pf"], part["samples"])
        assert found[case].seconds >= part["seconds"]
        assert set(part["steps"]) <= set(found[case].steps)
    for new, old in zip(found, then, strict=True):
        assert (new.status, new.case, new.fingerprint) == ("ok", old.case, old.fingerprint)
        assert new.pf == pytest.approx(old.pf, rel=4 * (new.cov**2 + old.cov**2) ** 0.5)


@pytest.mark.parametrize("name", ["auto_finished", "auto_cut_short"])
def test_auto_keeps_its_tallies(name, tmp_path):
    found, then, _, _ = resumed(name, tmp_path)
    assert (found[0].estimator, found[0].samples) == ("monte-carlo", then[0].samples)
    assert [result.steps[0] for result in found] == [result.steps[0] for result in then]


@pytest.mark.parametrize("name", ["calibration", "calibration_by_auto"])
def test_a_calibration_resumes(name, tmp_path):
    (new,), (old,), _, _ = resumed(name, tmp_path)
    assert new.status == "ok"
    assert old.interval[0] <= new.value <= old.interval[1]


def test_a_black_box_repeats_no_saved_sample(tmp_path):
    found, (then,), _, reports = resumed("black_box", tmp_path)
    assert (found.status, found.samples, found.failures) == ("ok", 6000, then.failures)
    assert found.pf == pytest.approx(then.pf, rel=1e-9)
    assert reports[0] > 3072
