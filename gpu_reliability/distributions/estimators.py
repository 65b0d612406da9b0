"""Fits each family to many samples at once. A sample is a row, so that a bootstrap is one array."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.distributions.base import Distribution
from gpu_reliability.distributions.closed_form import Gumbel, Lognormal, Normal
from gpu_reliability.distributions.gamma import Gamma
from gpu_reliability.distributions.weibull import Weibull
from gpu_reliability.errors import InputError

# Two arrays, of one value for each sample.
Parameters = tuple[Floats, Floats]
_NEWTON_STEPS = 100


def _gumbel(x: Floats) -> Parameters:
    """Newton's method on scale = mean(x) - the mean of x weighted by exp(-x / scale), whose slope is >= 1."""
    least, spread = x.min(axis=1), x.std(axis=1)
    y, scale = (x - least[:, None]) / spread[:, None], np.full(len(x), 0.78)
    for _ in range(_NEWTON_STEPS):
        weights = np.exp(-y / scale[:, None])
        first, second = (np.average(power, axis=1, weights=weights) for power in (y, y * y))
        step = (scale - y.mean(axis=1) + first) / (1 + (second - first**2) / scale**2)
        scale = np.maximum(scale - step, scale / 2)
        if np.abs(step).max() < 1e-12:
            break
    return least - spread * scale * np.log(np.exp(-y / scale[:, None]).mean(axis=1)), spread * scale


def _weibull(x: Floats) -> Parameters:
    mode, scale = _gumbel(-np.log(x))
    return 1 / scale, np.exp(-mode)


def _gamma(x: Floats) -> Parameters:
    from scipy.special import digamma, polygamma

    mean = x.mean(axis=1)
    ratios = x / mean[:, None]
    gap = (ratios - 1 - np.log(ratios)).mean(axis=1)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    # For a large shape the start is already exact, and Newton's step is only rounding.
    for _ in range(8):
        rough = np.minimum(shape, 1e4)
        step = (np.log(rough) - digamma(rough) - gap) / (1 / rough - polygamma(1, rough))
        shape = np.where(shape < 1e4, np.maximum(shape - step, shape / 2), shape)
    return shape, mean / shape


class Family(NamedTuple):
    """`names` are the law's keywords for the parameters, and `scipy` makes SciPy's law from them."""

    law: type[Distribution]
    names: tuple[str, str]
    positive: bool
    most_likely: Callable[[Floats], Parameters]
    from_law: Callable[[Any], Parameters]
    scipy: Callable[[Any, Any, Any], Any]

    def by_moments(self, x: Floats) -> Parameters:
        return self.from_law(
            self.law._over_cases({"mean": x.mean(axis=1), "std": x.std(axis=1, ddof=1)})._form
        )


FITTED = {
    "normal": Family(
        Normal,
        ("mean", "std"),
        False,
        lambda x: (x.mean(axis=1), x.std(axis=1)),
        lambda form: (form["mean"], form["std"]),
        lambda stats, mean, std: stats.norm(mean, std),
    ),
    "lognormal": Family(
        Lognormal,
        ("log_mean", "log_std"),
        True,
        lambda x: (np.log(x).mean(axis=1), np.log(x).std(axis=1)),
        lambda form: (np.log(form["median"]), form["log_std"]),
        lambda stats, log_mean, log_std: stats.lognorm(log_std, scale=np.exp(log_mean)),
    ),
    "weibull": Family(
        Weibull,
        ("shape", "scale"),
        True,
        _weibull,
        lambda form: (1 / form["exponent"], form["scale"]),
        lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    ),
    "gamma": Family(
        Gamma,
        ("shape", "scale"),
        True,
        _gamma,
        lambda form: (form["cov"] ** -2.0, form["mean"] * form["cov"] ** 2),
        lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    ),
    "gumbel": Family(
        Gumbel,
        ("mode", "scale"),
        False,
        _gumbel,
        lambda form: (form["mode"], form["scale"]),
        lambda stats, mode, scale: stats.gumbel_r(mode, scale),
    ),
}


ESTIMATORS = ("likelihood", "moments")


def estimated(dist: str, method: str, values: Floats) -> tuple[Any, Any, Distribution]:
    family = FITTED[dist]
    if family.positive and values.min() <= 0:
        raise InputError(f"{dist} cannot be fitted, as it has no values of zero or less")
    estimator = family.most_likely if method == "likelihood" else family.by_moments
    parameters = estimator(values[None])
    return (
        estimator,
        parameters,
        family.law(**{n: float(v[0]) for n, v in zip(family.names, parameters, strict=True)}),
    )
