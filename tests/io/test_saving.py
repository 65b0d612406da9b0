"""Saved tables."""

import csv
import json
import os

import openpyxl
import pytest

import gpu_reliability as gr
from tests.helpers import TABLE5, command, problem_file

LABELS = ["=1+1", "+A1", "-2", "@SUM(A1)", "a;=1+1", "恒载", "#N/A"]


@pytest.fixture
def results(tmp_path):
    grid = f"[grid]\nname = {json.dumps(LABELS)}\nbeta = [-1]"
    return gr.monte_carlo(gr.load(problem_file(tmp_path, extra=grid)), samples=1000, seed=2**64 - 1)


def test_csv_keeps_labels_as_text_and_numbers_exact(tmp_path, results):
    gr.save(results, path := tmp_path / "out.CSV")
    with open(path, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=1+1", "'+A1", "'-2", "'@SUM(A1)", "a;'=1+1", "恒载", "#N/A"]
    assert (rows[0]["case beta"], float(rows[0]["beta"])) == ("-1", results[0].beta)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")


def test_xlsx_keeps_labels_as_text_and_the_seed_whole(tmp_path, results):
    gr.save(results, path := tmp_path / "out.xlsx")
    columns = {cells[0].value: cells[1:] for cells in openpyxl.load_workbook(path)["results"].columns}
    assert [(cell.value, cell.data_type) for cell in columns["name"]] == [(label, "s") for label in LABELS]
    assert (columns["pf"][0].value, columns["seed"][0].value) == (results[0].pf, str(2**64 - 1))


def test_calibrations_and_fits(tmp_path):
    extra = '[define]\nk = 1\n[calibration]\nparameter = "k"\ntarget_beta = 2.5'
    found = gr.calibrate(gr.load(problem_file(tmp_path, "k * R - S", extra)))
    gr.save(found, tmp_path / "factors.json")
    gr.save(found, tmp_path / "factors.xlsx")
    gr.save(gr.fit([1, 2, 3, 5]), tmp_path / "fits.xlsx")
    assert repr(gr.load_results(tmp_path / "factors.json")) == repr(found)
    assert openpyxl.load_workbook(tmp_path / "factors.xlsx")["factors"]["B2"].value == pytest.approx(
        found[0].value
    )
    assert openpyxl.load_workbook(tmp_path / "fits.xlsx")["sample"]["C2"].value == 2.75


def test_a_failed_write_leaves_the_old_file(tmp_path, results, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(gr.InputError, match="open in another program"):
        gr.save(results, path)
    assert (path.read_text(), list(tmp_path.glob(".*"))) == ("old", [])


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--output", "none/x.csv", "folder does not exist"),
        ("--output", "x.xls", ".xlsx"),
        ("--report", "x.pdf", ".html"),
    ],
)
def test_a_bad_path_is_found_before_the_run(tmp_path, flag, name, message):
    done = command("run", TABLE5, "--samples", "1e15", flag, tmp_path / name, timeout=60)
    assert (done.returncode, done.stdout, message in done.stderr) == (2, "", True)


def test_the_command_writes_what_it_prints_but_not_over_its_input(tmp_path):
    (table := tmp_path / "cases.csv").write_text("k\n1\n2\n")
    run = ["run", problem_file(tmp_path, "R - k * S", '[[rows]]\nfile = "cases.csv"'), "--method", "form"]
    done = command(*run, "--by", "k", "--json", "--output", tmp_path / "out.json")
    assert json.loads(done.stdout) == json.loads((tmp_path / "out.json").read_text())
    refused = command(*run, "--output", table)
    assert (refused.returncode, "would be lost" in refused.stderr, table.read_text()) == (
        2,
        True,
        "k\n1\n2\n",
    )
