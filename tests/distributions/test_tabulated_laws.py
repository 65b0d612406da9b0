"""The laws that go through tables, or are made from other laws."""

import math

import numpy as np
import pytest
from scipy import stats

import gpu_reliability as gr
from tests.helpers import NUMPY, assert_near, problem_file

TWINS = {
    "shifted lognormal": (gr.Lognormal(log_mean=0, log_std=0.4, shift=-2), stats.lognorm(0.4, -2)),
    "Frechet": (gr.Frechet(shape=5, scale=2), stats.invweibull(5, scale=2)),
    "heavy GEV": (gr.GEV(location=1, scale=0.5, xi=0.2), stats.genextreme(-0.2, 1, 0.5)),
    "bounded GEV": (gr.GEV(location=1, scale=0.5, xi=-0.3), stats.genextreme(0.3, 1, 0.5)),
    "GEV at 0": (gr.GEV(location=1, scale=0.5, xi=0), stats.gumbel_r(1, 0.5)),
    "beta": (gr.Beta(alpha=2.5, beta=4, lower=1, upper=3), stats.beta(2.5, 4, 1, 2)),
    "U-shaped beta": (gr.Beta(alpha=0.5, beta=0.7), stats.beta(0.5, 0.7)),
    "truncated": (gr.Truncated(gr.Normal(mean=1, std=2), lower=0, upper=7), stats.truncnorm(-0.5, 3, 1, 2)),
    "truncated tail": (gr.Truncated(gr.Exponential(mean=1), lower=20), stats.expon(20)),
    "maximum of Gumbels": (gr.Maximum(gr.Gumbel(mode=0, scale=2), n=50), stats.gumbel_r(2 * math.log(50), 2)),
    "maximum of uniforms": (gr.Maximum(gr.Uniform(lower=0, upper=1), n=7), stats.beta(7, 1)),
    "Student": (stats.t(6, 1, 2), stats.t(6, 1, 2)),
    "Rayleigh": (stats.rayleigh(), stats.rayleigh()),
}


def law_of(given):
    return gr.Problem("x", {"x": given}).variables["x"]


@pytest.mark.parametrize("name", TWINS)
def test_quantiles_and_moments(name):
    law, twin = law_of(TWINS[name][0]), TWINS[name][1]
    z = np.linspace(-7, 7, 281)
    expected = np.where(z < 0, twin.ppf(stats.norm.cdf(z)), twin.isf(stats.norm.sf(z)))
    np.testing.assert_allclose(law._at(z), expected, rtol=1e-8, atol=1e-9 * law.std)
    assert (law.mean, law.std) == pytest.approx((twin.mean(), twin.std()), rel=1e-7)


@pytest.mark.parametrize(
    ("family", "extras"),
    [(gr.Frechet, {}), (gr.GEV, {"xi": 0.15}), (gr.Beta, {"upper": 9}), (gr.Lognormal, {"shift": 1})],
)
def test_by_moments(family, extras):
    z = np.linspace(-14, 14, 2801)
    x, weights = family(mean=3, cov=0.2, **extras)._at(z), stats.norm.pdf(z) * 0.01
    assert (weights @ x, math.sqrt(weights @ (x - 3) ** 2)) == pytest.approx((3, 0.6), rel=1e-8)


def test_a_scipy_law_whose_own_tail_is_noisy():
    """SciPy's log-logistic sf loses digits past 5 sigma. The table keeps to its stated error in the score."""
    z = np.linspace(-7, 7, 281)
    odds = (law_of(stats.fisk(c=8, scale=3))._at(z) / 3) ** 8
    errors = np.abs(np.where(z < 0, stats.norm.ppf(odds / (1 + odds)), stats.norm.isf(1 / (1 + odds))) - z)
    assert np.all(errors < np.where(np.abs(z) < 5, 1e-6, 1e-3))


def test_equal_counts(compiled):
    variables = {f"x{place}": law for place, (law, _) in enumerate(TWINS.values())}
    problem = gr.Problem("50 - " + " - ".join(variables), variables)
    found, reference = (gr.monte_carlo(problem, samples=20_001, seed=2, **on) for on in (compiled, NUMPY))
    assert found.failures == reference.failures > 500


@pytest.mark.parametrize("name", ["Frechet", "beta", "truncated", "Student"])
def test_a_rare_quantile(name):
    law, twin = TWINS[name]
    problem = gr.Problem(f"{float(twin.isf(1e-8))!r} - x", {"x": law})
    assert gr.form(problem).pf == pytest.approx(1e-8, rel=1e-4)
    result = gr.importance_sampling(problem, seed=1, **NUMPY)
    assert_near(result, 1e-8)
    assert not result.warnings


def test_in_a_file(tmp_path):
    variables = """
        R = { dist = "scipy.stats.weibull_min", c = "k", scale = 9 }
        [variables.S]
        dist = "maximum"
        n = "10 * k"
        of = { dist = "truncated", lower = 0, of = { dist = "normal", mean = 1, std = 1 } }
    """
    results = gr.monte_carlo(
        gr.load(problem_file(tmp_path, "R - S", "[grid]\nk = [3, 5]", variables)), seed=1
    )
    for result in results:
        k, load = result.case["k"], stats.truncnorm(-1, np.inf, 1)
        assert_near(
            result,
            stats.weibull_min(k, scale=9).expect(lambda r, k=k, load=load: 1 - load.cdf(r) ** (10 * k)),
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gr.Truncated(gr.Normal(mean=0, std=1)), "give lower, upper or both"),
        (lambda: gr.Truncated(gr.Uniform(lower=0, upper=1), lower=2), "probability within the bounds"),
        (lambda: gr.Maximum(gr.Normal(mean=0, std=1), n=0), "n must be from 1e-6"),
        (lambda: gr.Beta(mean=0.5, std=0.6), "std must be below"),
        (lambda: gr.GEV(mean=1, std=1), "xi is missing"),
        (lambda: gr.Lognormal(mean=1, std=1, shift=2), "above the shift"),
        (lambda: law_of(stats.poisson(3)), "discrete"),
        (lambda: law_of(stats.gamma), "give this SciPy law its parameters"),
        (lambda: law_of(stats.gamma(-1)), "not valid"),
    ],
)
def test_impossible_laws(make, message):
    with pytest.raises(gr.InputError, match=message):
        make()
