"""What a calibration returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpu_reliability.records import plain_data
from gpu_reliability.results import Result, Results, in_notebook, indexed
from gpu_reliability.tables.table import Cell

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """One factor of one group. Trust `value` only if `status` is "ok". See docs/calibration.md."""

    parameter: str
    group: Mapping[str, Cell]
    value: float
    unrounded: float
    interval: tuple[float, float] | None
    status: str
    warnings: tuple[str, ...]
    method: str
    criterion: str
    target_beta: float
    beta_min: float
    beta_mean: float
    beta_max: float
    governing: Mapping[str, Cell]
    partial_factors: Mapping[str, float] | None
    form_value: float | None
    sorm_beta: float | None
    ratio: float | None
    derived: Mapping[str, float]

    def to_dict(self) -> dict[str, Any]:
        return plain_data(self)


class Calibrations(tuple[Calibration, ...]):
    """One for each group and factor. `results` has every case, analysed with its group's factors."""

    results: Results

    def __new__(cls, calibrations: Iterable[Calibration], results: Iterable[Result] = ()) -> Calibrations:
        made = super().__new__(cls, calibrations)
        made.results = Results(results, getattr(results, "title", ""))
        return made

    def _repr_html_(self) -> str:
        return in_notebook(self)

    def table(self) -> pd.DataFrame:
        import pandas as pd

        rows = []
        for one in self:
            row = {name: getattr(one, name) for name in ("parameter", "value", "unrounded")}
            row |= dict(zip(("low", "high"), one.interval, strict=True)) if one.interval else {}
            later = ("form_value", "ratio", "target_beta", "beta_min", "beta_mean", "beta_max", "status")
            rows.append(
                row
                | {name: getattr(one, name) for name in later if getattr(one, name) is not None}
                | dict(one.derived)
            )
        return indexed(pd.DataFrame(rows), [one.group for one in self])
