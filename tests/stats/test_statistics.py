import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_reliability as gr
from tests.helpers import CASES, command, problem_file

DATA = stats.weibull_min(9, scale=3).rvs(40, random_state=np.random.default_rng(1))
STUBS = CASES / "cold_formed_tubes" / "input" / "stub_columns.csv"
TWINS = {
    "normal": (stats.norm, {}),
    "lognormal": (stats.lognorm, {"floc": 0}),
    "weibull": (stats.weibull_min, {"floc": 0}),
    "gamma": (stats.gamma, {"floc": 0}),
    "gumbel": (stats.gumbel_r, {}),
}


@pytest.fixture(scope="module")
def fits():
    return gr.fit(DATA)


@pytest.mark.parametrize("dist", TWINS)
def test_against_scipy(fits, dist):
    family, fixed = TWINS[dist]
    twin, found = family(*family.fit(DATA, **fixed)), fits[dist]
    assert (found.mean, found.std, found.characteristic) == pytest.approx(
        (twin.mean(), twin.std(), twin.ppf(0.05)), rel=1e-4
    )
    assert found.aic == pytest.approx(4 - 2 * twin.logpdf(DATA).sum(), abs=1e-5)
    assert found.ks == pytest.approx(stats.kstest(DATA, twin.cdf).statistic, abs=1e-4)
    by_moments = next(one for one in fits.moment_fits if one.dist == dist)
    assert (by_moments.mean, by_moments.std) == pytest.approx((DATA.mean(), DATA.std(ddof=1)))


def test_p_values_allow_for_the_fitted_parameters(fits):
    by_moments = next(one for one in fits.moment_fits if one.dist == "normal")
    for statistic in ("ks", "ad"):
        expected = stats.goodness_of_fit(stats.norm, DATA, statistic=statistic, rng=1)
        assert getattr(by_moments, statistic) == pytest.approx(expected.statistic)
        assert getattr(by_moments, f"{statistic}_p") == pytest.approx(expected.pvalue, abs=0.05)


def test_a_large_sample_picks_its_family_and_rejects_the_others():
    found = gr.fit(stats.gumbel_r(10, 1).rvs(3000, random_state=np.random.default_rng(2)))
    assert (found.best.dist, found.best.ad_p > 0.01) == ("gumbel", True)
    assert max(found["normal"].ks_p, found["weibull"].ad_p, found["gamma"].tail_p) < 0.001


def test_characteristic_values(fits):
    expected = DATA.mean() - stats.t.isf(0.05, 39) * math.sqrt(41 / 40) * DATA.std(ddof=1)
    assert fits.characteristic["normal"] == pytest.approx(expected)
    assert np.sort(DATA)[1] < fits.characteristic["sample"] < np.sort(DATA)[2]


def test_empty_cells_are_counted_and_negative_values_rule_out_some_families():
    found = gr.fit(pd.DataFrame({"x": [-1, 0.5, None, 2, 3.5], "y": 1}), "x")
    assert (found.n, found.skipped, {one.dist for one in found.fits}) == (4, 1, {"normal", "gumbel"})
    assert "1 of 5 rows were skipped" in found.warnings[0]


def test_model_error_from_the_command_and_in_a_problem(tmp_path):
    formula = (
        "cold_formed_axial(fy_flat_mpa, fy_corner_mpa, depth = depth_mm, width = width_mm, t = thickness_mm, "
        "r = corner_radius_mm) / 1000"
    )
    given = {"column": "ultimate_load_kn", "formula": formula, "where": "grade == 'Q345'"}
    arguments = [part for name, value in given.items() for part in (f"--{name}", value)]
    document = json.loads(command("fit", STUBS, *arguments, "--json").stdout)
    assert (document["n"], document["mean"], len(document["fits"])) == (
        7,
        pytest.approx(1.2839, abs=0.0011),
        5,
    )
    entry = ", ".join(f'{name} = "{value}"' for name, value in given.items())
    laws = f'R = {{ dist = "weibull", fit = "{STUBS.as_posix()}", {entry} }}\nS = 1'
    law = gr.load(problem_file(tmp_path, variables=laws)).variables["R"]
    assert law.std == pytest.approx(next(one["std"] for one in document["fits"] if one["dist"] == "weibull"))


@pytest.mark.parametrize(
    ("data", "column", "message"),
    [
        ([1, 2], None, "at least 3 values"),
        ([2, 2, 2], None, "no spread"),
        ([1, 2, math.inf], None, "value 3 is not a finite"),
        (STUBS, None, "name the column"),
        (STUBS, "depht_mm", "did you mean 'depth_mm'"),
        (STUBS, "grade", "'Q235', in row 1 of the data, is not a number"),
    ],
)
def test_bad_data(data, column, message):
    with pytest.raises(gr.InputError, match=message):
        gr.fit(data, column)


def test_a_product_of_factors():
    law = gr.product(
        *(gr.Normal(mean=m, cov=v) for m, v in [(1.127, 0.073), (1.0018, 0.0192), (1.2839, 0.03)]), 2000
    )
    assert (type(law), law.nominal, law.mean / 2000, law.cov) == (
        gr.Lognormal,
        2000,
        pytest.approx(1.4496, abs=1e-4),
        pytest.approx(0.0812, abs=1e-4),
    )


@pytest.mark.parametrize("formula", ["a * b^2", lambda a, b: math.pow(b, 2) * a])
def test_first_order_propagation(formula):
    laws = {"a": gr.Normal(nominal=2, bias=1.1, cov=0.1), "b": gr.Gumbel(mean=3, cov=0.05)}
    found = gr.propagate(formula, laws, correlation={("a", "b"): 0.5})
    assert (found.mean, found.bias, found.cov) == pytest.approx((19.8, 1.1, math.sqrt(0.03)))
    assert dict(found.shares) == pytest.approx({"a": 0.5, "b": 0.5})
