"""What an analysis returns."""

from __future__ import annotations

import decimal
import importlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from gpu_reliability.options import choice, name_list
from gpu_reliability.records import plain_data
from gpu_reliability.summaries import summarised

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1


def in_notebook(found: object) -> str:
    """Found by name, as showing a result needs everything that is built on top of results."""
    return importlib.import_module("gpu_reliability.reports.notebook").as_html(found)


def reliability_index(pf: float) -> float:
    """-Phi^-1(pf), which is negative when pf is above one half."""
    if 0 < pf < 1:
        return 0.0 - NormalDist().inv_cdf(pf)
    return math.inf if pf == 0 else -math.inf if pf == 1 else math.nan


def rounded_outward(bounds: tuple[float, float], spec: str = ".3e") -> tuple[str, str]:
    """As text that is still a pair of true bounds."""
    texts = []
    for bound, way in zip(bounds, (decimal.ROUND_FLOOR, decimal.ROUND_CEILING), strict=True):
        with decimal.localcontext(rounding=way):
            texts.append(format(float(format(decimal.Decimal(bound), spec)), spec))
    return texts[0], texts[1]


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


@dataclass(frozen=True)
class Shard:
    """What `merge` needs to know: this is part `index` of `count`, of a run of `total` samples."""

    index: int
    count: int
    total: int
    on_nan: str
    first_nan: int | None
    notes: tuple[str, ...]


class History(NamedTuple):
    """For the plot of convergence. Where its points fall depends on the clock, so it is never stored.

    They are (samples, failures), for pf = `base` + `scale` x their ratio; or (samples, pf, low, high).
    """

    points: Any
    base: float = 0.0
    scale: float = 1.0


def _of_nearest(name: str) -> Any:
    def get(result: Result) -> Mapping[str, float] | None:
        return getattr(result.design_points[0], name) if result.design_points else None

    return property(get, doc=f"`{name}` of the nearest design point, or None if there is none.")


@dataclass(frozen=True, kw_only=True)
class Result:
    """One case's answer. Trust `pf` and `beta` only if `status` is "ok"; `warnings` then says why not.

    Intervals are at 95 %. `cov` is the standard error of `pf` over `pf`. docs/python.md lists the fields.
    """

    case: Mapping[str, Any]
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
    weight: float = 1.0
    pf_bounds: tuple[float, float] | None = None
    beta_bounds: tuple[float, float] | None = None
    target_beta: float | None = None
    verdict: str | None = None
    shard: Shard | None = None
    fingerprint: str | None = None
    package_version: str | None = None
    stream_version: int | None = None
    _history: History | None = field(default=None, compare=False, repr=False)

    design_point = _of_nearest("values")
    importance_factors = _of_nearest("importance_factors")
    partial_factors = _of_nearest("partial_factors")
    mean_sensitivities = _of_nearest("mean_sensitivities")
    std_sensitivities = _of_nearest("std_sensitivities")

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: an infinite or missing number is None."""
        return plain_data(self)

    def _repr_html_(self) -> str:
        return in_notebook(self)

    def __str__(self) -> str:
        interval = " (95 %: {:.4g} to {:.4g})".format(*self.pf_interval) if self.pf_interval else ""
        effort = f" on {self.backend} with {self.samples:,} samples and seed {self.seed}"
        summary = f"{self.status}: pf = {self.pf:.4g}{interval}, beta = {self.beta:.3f}, by {self.estimator}"
        answer = [f"is the index at least {self.target_beta}? {self.verdict}"] * bool(self.verdict)
        return "\n".join([summary + effort * (self.seed is not None), *answer, *self.steps, *self.warnings])


class Results(tuple[Result, ...]):
    """The results of a study, one for each case."""

    title: str

    def __new__(cls, results: Iterable[Result] = (), title: str = "") -> Results:
        made = super().__new__(cls, results)
        vars(made)["title"] = title
        return made

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("results cannot be changed")

    def _repr_html_(self) -> str:
        return in_notebook(self)

    def table(self) -> pd.DataFrame:
        """A row for each case, indexed by the cases' labels."""
        import pandas as pd

        unknown = math.nan, math.nan
        rows = [
            {
                "beta": result.beta,
                **dict(zip(("beta_low", "beta_high"), result.beta_interval or unknown, strict=True)),
                "pf": result.pf,
                **dict(zip(("pf_low", "pf_high"), result.pf_interval or unknown, strict=True)),
                **{name: getattr(result, name) for name in ("cov", "failures", "samples", "status")},
                **dict(zip(("pf_at_least", "pf_at_most"), result.pf_bounds or (), strict=False)),
                **({"verdict": result.verdict} if result.verdict else {}),
            }
            for result in self
        ]
        return indexed(pd.DataFrame(rows), [result.case for result in self])

    def summary(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """The least, weighted mean and greatest index, over every label but those of `by`.

        A group in which some case is not ok has NaN, as leaving that case out could hide the worst.
        """
        import pandas as pd

        groups = summarised(self, name_list(by))
        return indexed(pd.DataFrame(groups).drop(columns="group"), [one.group for one in groups])

    def pivot(
        self, columns: str | Sequence[str], by: str | Sequence[str] | None = None, statistic: str = "mean"
    ) -> pd.DataFrame:
        """The indices with some labels across. With `by`, the "min", "mean" or "max" over the others."""
        across = name_list(columns)
        down = [name for name in (self[0].case if by is None else name_list(by)) if name not in across]
        values = self.summary([*down, *across])[choice("min", "mean", "max")(statistic)]
        return values.unstack(list(across), sort=False) if down else values.to_frame().T


def indexed(frame: pd.DataFrame, labels: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    import pandas as pd

    axes = pd.DataFrame(list(map(dict, labels)))
    return frame.set_index([axes[name] for name in axes]) if len(axes.columns) else frame
