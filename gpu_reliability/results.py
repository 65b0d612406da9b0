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
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
    cov: float
    pf_interval: tuple[float, float]
    samples: int
    failures: int
    seed: int
    backend: str
    seconds: float
    precision: str
    evaluation: str
    nan_count: int
    nan_sample: Mapping[str, float] | None

    @property
    def beta_interval(self) -> tuple[float, float]:
        return reliability_index(self.pf_interval[1]), reliability_index(self.pf_interval[0])

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: an infinite or missing number is None."""
        names = [field.name for field in fields(self)] + ["beta_interval"]
        return {name: _plain(getattr(self, name)) for name in names}

    def __str__(self) -> str:
        low, high = self.pf_interval
        summary = (
            f"{self.status}: pf = {self.pf:.4g} (95 %: {low:.4g} to {high:.4g}), beta = {self.beta:.3f}, "
            f"by {self.method} on {self.backend} with {self.samples:,} samples and seed {self.seed}"
        )
        return "\n".join([summary, *self.warnings])


class Results(tuple[Result, ...]):
    """The results of a study, one for each case."""

    __slots__ = ()

    def table(self) -> pd.DataFrame:
        """A row for each case, indexed by the grid's axes."""
        import pandas as pd

        rows = [
            {
                "beta": result.beta,
                **dict(zip(("beta_low", "beta_high"), result.beta_interval, strict=True)),
                "pf": result.pf,
                **dict(zip(("pf_low", "pf_high"), result.pf_interval, strict=True)),
                **{name: getattr(result, name) for name in ("cov", "failures", "samples", "status")},
            }
            for result in self
        ]
        cases = pd.DataFrame([dict(result.case) for result in self])
        return pd.DataFrame(rows).set_index([cases[name] for name in cases])


def document(results: Iterable[Result], title: str) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "title": title, "results": [r.to_dict() for r in results]}
