"""Sets a recomputed table beside a published one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpu_reliability._util.table import Cell, Table, describe
from gpu_reliability.errors import InputError, located
from gpu_reliability.model.columns import rows_where
from gpu_reliability.results.status import Status

_STANDARD_ERRORS = 3
# A pin has a sampling error of its own, and there are hundreds of them.
_ERRORS_FROM_A_PIN = 5


class Erratum(NamedTuple):
    """Why the published values of some rows, and of one column or all, differ."""

    reason: str
    where: str = "1"
    column: str = ""


@dataclass(frozen=True)
class Entry:
    """`verdict` is "agrees", "explained" (by the erratum of that number, from 1) or "differs"."""

    key: Mapping[str, Cell]
    quantity: str
    published: float
    recomputed: float
    difference: float
    verdict: str
    erratum: int | None


def _number(cell: Cell, what: str) -> float:
    if isinstance(cell, str):
        raise InputError(f"{what} must be numbers")
    return float(Status.NAN) if cell is None else cell


def compared(
    published: Table,
    recomputed: Table,
    tolerances: Mapping[str, float],
    errata: Sequence[Erratum],
    pins: Table | None = None,
) -> list[Entry]:
    """Rows match by the shared columns that are not compared. Sampling error widens a tolerance.

    With `pins`, an erratum excuses only the value that is pinned there.
    """
    keys = [name for name in published.columns if name not in tolerances]
    matches = published.matches(recomputed, {name: name for name in keys if name in recomputed.columns})
    with located("errata"):
        covered = [set(rows_where(published, erratum.where)) for erratum in errata]
    entries, pinned = [], pins.groups(keys) if pins else {}
    row_keys = published.keys(keys)
    for row, found in enumerate(matches):
        if len(found) > 1:
            raise InputError(f"{len(found)} recomputed rows match {describe(published.row(row, keys))}")
        for name, tolerance in tolerances.items():
            if published.column(name)[row] is None:
                continue
            printed, ours = (
                _number(published.columns[name][row], name),
                _number(recomputed.column(name)[found[0]], name),
            )
            error = (
                _number(recomputed.columns[f"{name}_error"][found[0]], name)
                if f"{name}_error" in recomputed.columns
                else 0
            )
            agrees = (
                abs(ours - printed)
                <= tolerance * (1 + 1e-9) + 1e-12 + _STANDARD_ERRORS * error
                < float("inf")
            )
            reasons = [n for n, e in enumerate(errata, 1) if row in covered[n - 1] and e.column in ("", name)]
            if pins and reasons and not agrees:
                held = [_number(pins.column(name)[place], name) for place in pinned.get(row_keys[row], ())]
                slack = tolerance + _ERRORS_FROM_A_PIN * error
                reasons = reasons if any(abs(ours - pin) <= slack for pin in held) else []
            erratum = reasons[0] if reasons and not agrees and ours == ours else None
            verdict = "agrees" if agrees else "explained" if erratum else "differs"
            entries.append(
                Entry(published.row(row, keys), name, printed, ours, ours - printed, verdict, erratum)
            )
    return entries
