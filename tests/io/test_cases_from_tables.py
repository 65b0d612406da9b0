"""Cases from tables, text labels, presets and summaries."""

import json
import math

import pytest
from scipy.stats import norm

import gpu_reliability as gr
from tests.helpers import assert_near, command, problem_file

LAWS = 'R = { dist = "normal", mean = "strength", std = 1 }\nS = { dist = "normal", mean = "load", std = 0 }'
ROWS = """[[rows]]
file = "members.csv"
[[rows]]
file = "grades.csv"
on = "grade"
[grid]
k = [1, 2]
[define]
load = "k * demand"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "members.csv").write_text("member,grade,demand\nbeam,Q235,1\npost,Q345,1.5\n=tie,Q235,0.5\n")
    (tmp_path / "grades.csv").write_text("Grade,STRENGTH\nQ345,6\nQ235,4\n")
    return problem_file(tmp_path, "R - S", ROWS, LAWS)


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def test_tables_are_joined_and_label_the_cases(path):
    results = gr.form(gr.load(path))
    assert [tuple(result.case.values()) for result in results][:3] == [("beam", 1), ("beam", 2), ("post", 1)]
    assert [result.beta for result in results] == pytest.approx([3, 2, 4.5, 3, 3.5, 3])
    assert results.pivot("k").loc["post"].tolist() == pytest.approx([4.5, 3])
    assert len(gr.load(path, set={"grade": "Q235", "k": 5})) == 2


def test_weighted_summaries(path):
    edited(path, "limit_state", "weight = \"where(member == 'post', 2, 1)\"\nlimit_state")
    summary = gr.form(gr.load(path)).summary("k")
    assert summary.loc[1, ["min", "mean", "max", "cases"]].tolist() == pytest.approx([3, 15.5 / 4, 4.5, 3])
    document = json.loads(command("run", path, "--method", "form", "--by", "k", "--json").stdout)
    assert document["summary"][0]["mean"] == pytest.approx(15.5 / 4)
    assert "4.500" in command("run", path, "--method", "form", "--pivot", "k").stdout


def test_a_bad_case_is_not_averaged_away(path):
    summary = gr.form(
        gr.load(edited(path, '"R - S"', "\"where(member == 'post', 1 + R^2, R - S)\""))
    ).summary("member")
    assert summary["not_ok"].tolist() == [0, 2, 0]
    assert math.isnan(summary.loc["post", "min"])


def test_an_envelope_a_condition_and_a_base_file(path):
    (path.parent / "rules.csv").write_text("grade,a,b\nQ235,1,0\nQ235,0,0.6\nQ345,2,0\n")
    (folder := path.parent / "other").mkdir()
    (folder / "child.toml").write_text(
        'extends = "../problem.toml"\nwhere = "k == 2"\n[define]\nload = "effect"\n'
        '[[rows]]\nfile = "../rules.csv"\non = "grade"\nenvelope = { effect = "a * demand + b * k" }'
    )
    assert [result.beta for result in gr.form(gr.load(folder / "child.toml"))] == pytest.approx([2.8, 3, 2.8])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('on = "grade"', "", "rows 2: .*'grade' is already taken|unknown|rows.Grade"),
        ('on = "grade"', 'on = "grade"\nwhere = "strength > 5"', "rows 2: no row matches grade = Q235"),
        ('file = "grades.csv"', 'file = "none.csv"', "none.csv: cannot be read"),
        ("k * demand", "k * grade", "define.load: text such as 'Q235' is not a number"),
        ("k * demand", "where(grade == 235, 1, 2)", "text cannot be compared with a number"),
        ("k * demand", "rc_moment(1, 2, 3, b = 4)", "rc_moment: missing a required argument"),
        ("k * demand", "solve(x, x^2 + 1, 0, 1)", "must change its sign"),
        ("load =", "demand = 1\nload =", "already in .define."),
        ("limit_state", 'extends = "problem.toml"\nlimit_state', "in a circle"),
        (
            "limit_state",
            'weight = "1 - k"\nlimit_state',
            "zero or more, not -1, in the case member = beam, k = 2",
        ),
        ("limit_state", 'where = "k > 5"\nlimit_state', "no row meets"),
    ],
)
def test_bad_studies(path, old, new, message):
    if not new:
        (path.parent / "grades.csv").write_text("grade,strength\nQ345,6\n")
    with pytest.raises(gr.InputError, match=message):
        gr.load(edited(path, old, new))


def test_an_empty_cell_is_never_a_number(path):
    (path.parent / "grades.csv").write_text("grade,strength,note\nQ345,,x\nQ235,4,y\n")
    with pytest.raises(gr.InputError, match="'strength' has an empty cell, in the case member = post"):
        gr.load(path)


def test_the_family_may_differ_by_case(tmp_path):
    laws = 'R = { dist = "family", mean = 1, cov = 0.3 }\nS = 0.5'
    study = gr.load(problem_file(tmp_path, "R - S", '[grid]\nfamily = ["normal", "lognormal"]', laws))
    log_std = math.sqrt(math.log(1.09))
    exact = [norm.sf(0.5 / 0.3), norm.cdf(math.log(0.5) / log_std + log_std / 2)]
    assert [result.pf for result in gr.form(study)] == pytest.approx(exact)
    for result, pf in zip(gr.monte_carlo(study, seed=1), exact, strict=True):
        assert_near(result, pf)
    assert study[1].variables["R"] == gr.Lognormal(mean=1, cov=0.3)


def test_presets():
    presets = gr.presets
    assert presets.load("wind", 2) == gr.Gumbel(nominal=2, bias=0.908, cov=0.193)
    assert [presets.design_effect("basic", G=1, L=live) for live in (0.25, 2)] == pytest.approx([1.595, 4])
    assert [presets.target_beta(1, "brittle"), presets.target_beta(3, situation="seismic")] == pytest.approx(
        [4.2, 1]
    )
    assert presets.turkstra(5, 1, 4, 3, 2, 0) == 8
    assert norm.cdf(presets.beta_for_period(4.7, 1, 50)) == pytest.approx(norm.cdf(4.7) ** 50, rel=1e-12)
    with pytest.raises(gr.InputError, match="has no E"):
        presets.design_effect("basic", G=1, E=1)


@pytest.mark.parametrize(
    "law", [gr.Gumbel(mean=1, cov=0.2), gr.Frechet(mean=1, cov=0.2), gr.Normal(mean=1, cov=0.2)]
)
@pytest.mark.parametrize("years", [1, 100])
def test_another_reference_period(law, years):
    fifty, other = (
        gr.form(gr.Problem("1.6 - x", {"x": x})).pf for x in (law, gr.presets.for_period(law, 50, years))
    )
    assert 1 - other == pytest.approx((1 - fifty) ** (years / 50), rel=1e-8)
