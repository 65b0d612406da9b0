"""Fits distributions to test results."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_reliability.arrays import Floats
from gpu_reliability.distributions.base import Distribution
from gpu_reliability.distributions.families import FAMILIES, family_named
from gpu_reliability.errors import InputError, located, unknown
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.options import fraction
from gpu_reliability.records import plain_data
from gpu_reliability.results import in_notebook
from gpu_reliability.stats.data import values_to_fit
from gpu_reliability.stats.estimators import FITTED
from gpu_reliability.stats.goodness import p_values, statistics

if TYPE_CHECKING:
    import pandas as pd

_METHODS = ("likelihood", "moments")
_FEW = 20


@dataclass(frozen=True, kw_only=True)
class Fit:
    """One family, fitted by one method. A small p-value rejects it; `tail_p` weighs the lower tail.

    `characteristic` is the fitted law's fractile. `distribution` goes straight into a problem.
    """

    dist: str
    method: str
    mean: float
    std: float
    cov: float
    parameters: Mapping[str, float]
    characteristic: float
    aic: float
    ks: float
    ks_p: float
    ad: float
    ad_p: float
    tail: float
    tail_p: float

    @property
    def distribution(self) -> Distribution:
        return FITTED[self.dist].law(**self.parameters)


@dataclass(frozen=True, kw_only=True)
class Fits:
    """A sample's statistics (`std` with n - 1), and its fits from the lowest AIC up.

    `characteristic` has the `fractile` of the sample itself, and Student's prediction limits for a normal and
    a lognormal population, which allow for the sample's size. `fits["weibull"]` is by maximum likelihood.
    """

    n: int
    skipped: int
    mean: float
    std: float
    cov: float
    fractile: float
    characteristic: Mapping[str, float]
    fits: tuple[Fit, ...]
    moment_fits: tuple[Fit, ...]
    warnings: tuple[str, ...]
    values: tuple[float, ...] = field(repr=False)
    # For the report: the column, formula, condition and file that were given.
    _source: Mapping[str, str] = field(default_factory=FrozenMap, compare=False, repr=False)

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def __getitem__(self, dist: str) -> Fit:
        by_name = {one.dist: one for one in self.fits}
        if dist not in by_name:
            raise unknown("fitted dist", dist, by_name)
        return by_name[dist]

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in plain_data(self).items() if name != "values"}

    def _repr_html_(self) -> str:
        return in_notebook(self)

    def table(self) -> pd.DataFrame:
        import pandas as pd

        rows = [plain_data(one) for one in (*self.fits, *self.moment_fits)]
        return pd.DataFrame(rows).drop(columns="parameters").set_index(["method", "dist"])


def _estimate(dist: str, method: str, values: Floats) -> tuple[Any, Any, Distribution]:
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


def _fit(dist: str, method: str, values: Floats, fractile: float) -> Fit:
    import scipy.stats

    family, (estimator, parameters, law) = FITTED[dist], _estimate(dist, method, values)
    twin = family.scipy(scipy.stats, *(value[0] for value in parameters))
    found = statistics(family, values[None], parameters)[:, 0]
    (ks, ad, tail), (ks_p, ad_p, tail_p) = (
        found.tolist(),
        p_values(family, estimator, parameters, len(values), found).tolist(),
    )
    return Fit(
        dist=dist,
        method=method,
        mean=law.mean,
        std=law.std,
        cov=law.cov,
        parameters=FrozenMap({name: float(law._given[name]) for name in family.names}),
        characteristic=float(twin.ppf(fractile)),
        aic=4 - 2 * float(twin.logpdf(values).sum()),
        ks=ks,
        ks_p=ks_p,
        ad=ad,
        ad_p=ad_p,
        tail=tail,
        tail_p=tail_p,
    )


def _characteristic(values: Floats, fractile: float) -> Mapping[str, float]:
    from scipy.special import stdtrit

    n = len(values)
    factor = stdtrit(n - 1, fractile) * math.sqrt(1 + 1 / n)
    logs = np.log(values) if values.min() > 0 else np.full(n, np.nan)
    # A sample says nothing of fractiles beyond its own ends.
    reaches = 1 <= fractile * (n + 1) <= n
    return FrozenMap(
        {
            "sample": float(np.quantile(values, fractile, method="weibull")) if reaches else math.nan,
            "normal": float(values.mean() + factor * values.std(ddof=1)),
            "lognormal": float(np.exp(logs.mean() + factor * logs.std(ddof=1))),
        }
    )


def fit(
    data: Any,
    column: str | None = None,
    *,
    formula: str | None = None,
    where: str | None = None,
    fractile: float = 0.05,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Fits:
    """Fit normal, lognormal, Weibull, gamma and Gumbel laws, by maximum likelihood and by moments.

    `data` is a list of numbers, a DataFrame, or the path of a CSV, TSV or xlsx file. `column` is a header or
    an expression of headers. With `formula`, the values are the column over the formula: the model error.
    `where` is a condition on the rows.
    """
    with located("fractile"):
        fractile = fraction(fractile)
    values, skipped, warnings = values_to_fit(data, column, formula, where, sheet, decimal)
    found: dict[str, list[Fit]] = {method: [] for method in _METHODS}
    with np.errstate(all="ignore"):
        for method, dist in ((method, dist) for method in _METHODS for dist in FITTED):
            try:
                found[method].append(_fit(dist, method, values, fractile))
            except InputError as error:
                warnings.append(str(error))
        characteristic = _characteristic(values, fractile)
    fits, moment_fits = (tuple(sorted(found[method], key=lambda one: one.aic)) for method in _METHODS)
    if len(values) < _FEW:
        warnings.append(
            f"{len(values)} values can hardly tell these families apart, least of all in the tail"
        )
    if all(one.ad_p < 0.05 for one in fits):
        warnings.append("the Anderson-Darling test rejects every family at 5 %: is this one population?")
    mean, std = float(values.mean()), float(values.std(ddof=1))
    file = Path(data).name if isinstance(data, str | os.PathLike) else None
    source = {"File": file, "Column": column, "Divided by": formula, "Rows": where}
    return Fits(
        n=len(values),
        skipped=skipped,
        mean=mean,
        std=std,
        cov=std / abs(mean) if mean else math.inf,
        fractile=fractile,
        characteristic=characteristic,
        fits=fits,
        moment_fits=moment_fits,
        warnings=tuple(dict.fromkeys(warnings)),
        values=tuple(values.tolist()),
        _source=FrozenMap({name: part for name, part in source.items() if part}),
    )


def fitted_law(
    path: Path, dist: str, method: str = "likelihood", **selection: str
) -> tuple[Distribution, list[str]]:
    """For a problem file's variable."""
    name = next((key for key in FITTED if FAMILIES[key] is family_named(dist)), None)
    if name is None:
        raise unknown("dist to fit", dist, FITTED)
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    values, _, notes = values_to_fit(path, **selection)
    return _estimate(name, method, values)[2], notes
