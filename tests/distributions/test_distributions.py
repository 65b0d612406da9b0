import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import gpu_reliability as gr
from gpu_reliability.engine.kernels.exact import exact_values
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.machine import fmax
from gpu_reliability.graph.node import apply, node
from gpu_reliability.graph.variates import VARIATES, on_stream
from tests.helpers import run_program, standard_errors

FAMILIES = [gr.Normal, gr.Lognormal, gr.Gumbel, gr.Weibull, gr.Gamma, gr.Exponential, gr.Uniform]
WITH_SCIPY_TWINS = [
    (gr.Normal(mean=-3, cov=0.5), stats.norm(-3, 1.5)),
    (gr.Lognormal(log_mean=1, log_std=0.7), stats.lognorm(0.7, scale=math.e)),
    (gr.Gumbel(mode=2, scale=0.4), stats.gumbel_r(2, 0.4)),
    (gr.Weibull(shape=15.49, scale=1.0376), stats.weibull_min(15.49, scale=1.0376)),
    (gr.Weibull(shape=0.7, scale=3), stats.weibull_min(0.7, scale=3)),
    (gr.Gamma(shape=0.3, scale=2), stats.gamma(0.3, scale=2)),
    (gr.Gamma(mean=5, cov=0.1), stats.gamma(100, scale=0.05)),
    (gr.Exponential(mean=2), stats.expon(0, 2)),
    (gr.Exponential(mean=5, std=2), stats.expon(3, 2)),
    (gr.Exponential(rate=4, shift=1), stats.expon(1, 0.25)),
    (gr.Uniform(lower=0, upper=3), stats.uniform(0, 3)),
]
twins = pytest.mark.parametrize(
    ("law", "twin"), WITH_SCIPY_TWINS, ids=[repr(law) for law, _ in WITH_SCIPY_TWINS]
)


def at_tails(law, tails):
    return Evaluator([law._graph(on_stream(0))])(lambda item: VARIATES[item.value[0]](np.asarray(tails)))[0]


def twin_at_tails(twin, tails):
    return np.where(tails > 0, twin.ppf(np.abs(tails)), twin.isf(np.abs(tails)))


@twins
def test_reference_quantiles_to_nine_sigma(law, twin):
    p = stats.norm.sf(np.linspace(0, 9.2, 500))
    tails = np.concatenate([p, -p])
    np.testing.assert_allclose(at_tails(law, tails), twin_at_tails(twin, tails), rtol=1e-12)
    assert (law.mean, law.std) == pytest.approx((twin.mean(), twin.std()), rel=1e-12)


def test_compiled_quantiles_to_nine_sigma(compiled):
    """No test can wait for a 9 sigma sample, so the kernel's tails are stretched before the transforms."""

    def stretched(t):
        return node("copysign", fmax(abs(t) * apply("pow", 2 * abs(t), 16), 2.0**-65), t)

    source = on_stream(0)
    program = exact_values([source("tail"), *(law._graph(source) for law, _ in WITH_SCIPY_TWINS)])
    program.formulas = {kind: lambda t, f=f: f(stretched(t)) for kind, f in program.formulas.items()}
    tails, *drawn = run_program(compiled, program, range(3000))
    assert {2.0**-65, -(2.0**-65)} <= set(tails)
    for found, (law, twin) in zip(drawn, WITH_SCIPY_TWINS, strict=True):
        near_zero = 1e-14 * law.std * (twin.support()[0] < 0)
        np.testing.assert_allclose(
            found, twin_at_tails(twin, tails), rtol=1e-12, atol=near_zero, err_msg=repr(law)
        )


@pytest.mark.parametrize("cov", [1e-3, 0.0049, 0.0051, 0.05, 1, 3, 10])
def test_gamma_against_mpmath(cov):
    p = stats.norm.sf([0.03, 1.3, 4.6, 6.7, 9.06])
    tails = np.concatenate([p, -p])
    with mp.workdps(60):
        shape = mp.mpf(cov) ** -2
        for t, found in zip(tails, at_tails(gr.Gamma(mean=1, cov=cov), tails), strict=True):
            if found > 1e-300:
                x = mp.mpf(found) * shape
                x_density = mp.exp(shape * mp.log(x) - x - mp.loggamma(shape))
                below = x_density / shape * mp.hyp1f1(1, shape + 1, x, maxterms=10**6)
                relative_error_of_x = ((below if t > 0 else 1 - below) - abs(t)) / x_density
                assert abs(relative_error_of_x) < 1e-12 * max(1, abs(math.log(found))), t


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cov", [1e-7, 0.02, 0.3, 1.5])
def test_moments_by_quadrature(family, cov):
    law = family(nominal=2.5, bias=1.2, cov=cov)
    z = np.linspace(-12, 12, 2401)
    x, weights = at_tails(law, np.copysign(stats.norm.sf(np.abs(z)), -z)), stats.norm.pdf(z) * 0.01
    assert weights @ x == pytest.approx(3, rel=1e-12)
    assert math.sqrt(weights @ (x - 3) ** 2) == pytest.approx(3 * cov, rel=1e-8)
    assert np.all(np.diff(x) >= 0)
    assert (law.nominal, law.cov) == (2.5, pytest.approx(cov))


@twins
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_closed_form_probabilities(law, twin, side):
    text = f"x - {float(twin.ppf(1e-3))!r}" if side == "lower" else f"{float(twin.isf(1e-3))!r} - x"
    assert standard_errors(gr.monte_carlo(gr.Problem(text, {"x": law}), samples=4e6, seed=1), 1e-3) < 4


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("given", "value"), [({"mean": 0.7, "std": 0}, 0.7), ({"nominal": 0, "bias": 1.1, "cov": 0.2}, 0)]
)
def test_no_spread_makes_a_constant(family, given, value):
    assert gr.sample(gr.Problem("x", {"x": family(**given)}), 3, seed=1)["x"].tolist() == [value] * 3


@pytest.mark.parametrize(
    ("family", "given", "message"),
    [
        (gr.Normal, {"mean": 1}, "Normal: the spread is missing"),
        (gr.Normal, {"mean": 1, "std": 1, "cov": 1}, "std or cov, not both"),
        (gr.Normal, {"mean": 1, "nominal": 1, "std": 1}, "either mean, or nominal with bias"),
        (gr.Normal, {"nominal": 1, "std": 1}, "nominal with bias"),
        (gr.Normal, {"nominal": 1, "bias": -1, "std": 1}, "bias must be above zero"),
        (gr.Normal, {"mean": 1, "std": -1}, "std must be zero or more, not -1"),
        (gr.Normal, {"mean": math.nan, "std": 1}, "mean: expected a finite number"),
        (gr.Normal, {"mean": "1", "std": 1}, "mean: expected a number"),
        (gr.Normal, {"mean": True, "std": 1}, "expected a number"),
        (gr.Normal, {"mean": 10**400, "std": 1}, "too large"),
        (gr.Normal, {"mean": 1, "sd": 1}, "did you mean 'std'"),
        (gr.Lognormal, {"mean": -1, "cov": 0.1}, "mean must be above zero"),
        (gr.Lognormal, {"log_mean": 1, "std": 0.1}, "not both"),
        (gr.Lognormal, {"log_mean": 1, "log_std": 50}, "too extreme"),
        (gr.Weibull, {"shape": 0, "scale": 1}, "shape must be above zero"),
        (gr.Weibull, {"shape": 2}, "scale is missing"),
        (gr.Gamma, {"mean": 1, "cov": 11}, "at most 10"),
        (gr.Exponential, {"rate": 0}, "rate must be above zero"),
        (gr.Uniform, {"lower": 2, "upper": 1}, "upper must be at least lower"),
    ],
)
def test_impossible_parameters(family, given, message):
    with pytest.raises(gr.InputError, match=message):
        family(**given)


def test_laws_are_immutable_values():
    law = gr.Gumbel(mean=1, cov=0.2)
    assert (
        pickle.loads(pickle.dumps(law)) == law == gr.Gumbel(cov=0.2, mean=1.0) != gr.Normal(mean=1, cov=0.2)
    )
    with pytest.raises(AttributeError):
        law.mean = 2
