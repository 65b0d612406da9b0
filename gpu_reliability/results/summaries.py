"""A study's indices, reduced over some axes and laid out as papers print them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpu_reliability._util.table import Cell, Table, describe
from gpu_reliability.errors import InputError, unknown
from gpu_reliability.results.status import Status


class _Indexed(Protocol):
    @property
    def case(self) -> Any: ...
    @property
    def beta(self) -> float: ...
    @property
    def weight(self) -> float: ...
    @property
    def status(self) -> str: ...


class Summary(NamedTuple):
    """If some of its cases are not ok, a group has no statistics: leaving them out could hide the worst."""

    group: dict[str, Cell]
    min: float
    mean: float
    max: float
    cases: int
    not_ok: int


def axes_kept(labels: Sequence[str], by: Sequence[str] | None = None, pivot: Sequence[str] = ()) -> list[str]:
    kept = list(dict.fromkeys([*(labels if by is None else by), *pivot]))
    for name in kept:
        if name not in labels:
            raise unknown("label of the cases", name, labels)
    return kept


def summarised(results: Sequence[_Indexed], by: Sequence[str]) -> list[Summary]:
    by = axes_kept(list(results[0].case), by)
    labels = Table({name: [result.case[name] for result in results] for name in by}, len(results))
    indices = np.array([result.beta if result.status == Status.OK else math.nan for result in results])
    weights, summaries = np.array([result.weight for result in results]), []
    for rows in labels.groups(by).values():
        found, total = indices[rows], weights[rows].sum()
        mean = float(found @ weights[rows] / total) if total else math.nan
        summaries.append(
            Summary(
                labels.row(rows[0]),
                float(found.min()),
                mean,
                float(found.max()),
                len(rows),
                int(np.isnan(found).sum()),
            )
        )
    return summaries


def pivoted(
    keys: Sequence[Any], across: Sequence[str]
) -> tuple[list[str], list[dict[str, Cell]], list[list[int | None]]]:
    """(The columns' titles, each row's labels, each cell's place among the keys.)"""
    table = Table.of_rows(keys)
    down = [name for name in table.columns if name not in across]
    columns, rows = table.groups(across), table.groups(down)
    column_of = {place: column for column, places in enumerate(columns.values()) for place in places}
    cells: list[list[int | None]] = [[None] * len(columns) for _ in rows]
    for line, places in zip(cells, rows.values(), strict=True):
        for place in places:
            if line[column_of[place]] is not None:
                raise InputError(f"several values fall in the cell {describe(table.row(place))}")
            line[column_of[place]] = place
    titles = [
        ", ".join(f"{c:.6g}" if isinstance(c, float) else str(c) for c in table.row(p[0], across).values())
        for p in columns.values()
    ]
    return titles, [table.row(places[0], down) for places in rows.values()], cells
