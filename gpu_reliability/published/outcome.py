"""What recomputing a study gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gpu_reliability._util import checks
from gpu_reliability._util.table import Cell, Table, describe
from gpu_reliability.errors import InputError
from gpu_reliability.io.problems.documents import check_keys, words
from gpu_reliability.published.comparison import Entry


class Curves(NamedTuple):
    """For the report: columns y against x, with a line for each group of rows."""

    x: str
    y: str
    lines: Mapping[str, Mapping[str, list[Cell]]]


def curves_of(table: Table, plot: object) -> Curves:
    given = check_keys(plot, ("x", "y", "by"))
    x, y, by = words(given, "x"), words(given, "y"), checks.name_list(given.get("by", []))
    if any(isinstance(cell, str) for name in (x, y) for cell in table.column(name)):
        raise InputError("x and y must be columns of numbers")
    parts = {describe(table.row(rows[0], by)): table.take(rows) for rows in table.groups(by).values()}
    return Curves(
        x, y, {name: {axis: list(part.column(axis)) for axis in (x, y)} for name, part in parts.items()}
    )


@dataclass(frozen=True)
class Outcome:
    """One table: `entries` if it has a published twin, and otherwise the `rows` chosen to be shown."""

    name: str
    title: str
    note: str
    pivot: tuple[str, ...]
    entries: tuple[Entry, ...]
    rows: tuple[Mapping[str, Cell], ...]
    errata: tuple[str, ...]
    failures: tuple[str, ...]
    seconds: float
    _curves: Curves | None = None

    @property
    def stands(self) -> bool:
        return not self.failures and all(entry.verdict != "differs" for entry in self.entries)


@dataclass(frozen=True)
class Recomputed:
    title: str
    source: str
    tables: tuple[Outcome, ...]
    _provenance: Mapping[str, str]
