"""What an analysis returns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1


def reliability_index(pf: float) -> float:
    """-Phi^-1(pf), which is negative when pf is above one half."""
    if 0 < pf < 1:
        return 0.0 - NormalDist().inv_cdf(pf)
    return math.inf if pf == 0 else -math.inf if pf == 1 else math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, DesignPoint):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class DesignPoint:
    """A locally most likely point of failure. Every mapping is by variable; docs/python.md defines them."""

    beta: float
    share: float
    values: Mapping[str, float]
    alpha: Mapping[str, float]
    importance_factors: Mapping[str, float]
    partial_factors: Mapping[str, float]
    mean_sensitivities: Mapping[str, float]
    std_sensitivities: Mapping[str, float]


def _of_nearest(name: str) -> Any:
    def get(result: Result) -> Mapping[str, float] | None:
        return getattr(result.design_points[0], name) if result.design_points else None

    return property(get, doc=f"`{name}` of the nearest design point, or None if there is none.")


@dataclass(frozen=True, kw_only=True)
class Result:
    """One case's answer. Trust `pf` and `beta` only if `status` is "ok"; `warnings` then says why not.

    Intervals are at 95 %. `cov` is the standard error of `pf` over `pf`. docs/python.md lists the fields.
    """

    case: Mapping[str, float]
    method: str
    status: str
    warnings: tuple[str, ...]
    pf: float
    beta: float
    cov: float = math.nan
    pf_interval: tuple[float, float] | None = None
    beta_interval: tuple[float, float] | None = None
    samples: int = 0
    failures: int = 0
    seed: int | None = None
    backend: str
    seconds: float
    estimator: str
    calls: int
    precision: str = "float64"
    evaluation: str
    nan_count: int = 0
    nan_sample: Mapping[str, float] | None = None
    steps: tuple[str, ...] = ()
    form_beta: float | None = None
    sorm_estimates: Mapping[str, float] | None = None
    design_points: tuple[DesignPoint, ...] = ()
    mode_shares: Mapping[str, float] | None = None
    mode_share_error: float | None = None

    design_point = _of_nearest("values")
    importance_factors = _of_nearest("importance_factors")
    partial_factors = _of_nearest("partial_factors")
    mean_sensitivities = _of_nearest("mean_sensitivities")
    std_sensitivities = _of_nearest("std_sensitivities")

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: an infinite or missing number is None."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    def __str__(self) -> str:
        interval = " (95 %: {:.4g} to {:.4g})".format(*self.pf_interval) if self.pf_interval else ""
        effort = f" on {self.backend} with {self.samples:,} samples and seed {self.seed}"
        summary = f"{self.status}: pf = {self.pf:.4g}{interval}, beta = {self.beta:.3f}, by {self.estimator}"
        return "\n".join([summary + effort * (self.seed is not None), *self.steps, *self.warnings])


class Results(tuple[Result, ...]):
    """The results of a study, one for each case."""

    __slots__ = ()

    def table(self) -> pd.DataFrame:
        """A row for each case, indexed by the grid's axes."""
        import pandas as pd

        unknown = math.nan, math.nan
        rows = [
            {
                "beta": result.beta,
                **dict(zip(("beta_low", "beta_high"), result.beta_interval or unknown, strict=True)),
                "pf": result.pf,
                **dict(zip(("pf_low", "pf_high"), result.pf_interval or unknown, strict=True)),
                **{name: getattr(result, name) for name in ("cov", "failures", "samples", "status")},
            }
            for result in self
        ]
        cases = pd.DataFrame([dict(result.case) for result in self])
        return pd.DataFrame(rows).set_index([cases[name] for name in cases])


def document(results: Iterable[Result], title: str) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "title": title, "results": [r.to_dict() for r in results]}
