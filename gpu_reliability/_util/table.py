"""A small column store. pandas would cost every run half a second to import."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from gpu_reliability.errors import InputError, shown, unknown

# None is an empty cell.
Cell: TypeAlias = float | str | None


def key_of(cell: Cell) -> Hashable:
    """What a cell is matched by: the label "1" of a text column is the number 1 of another."""
    try:
        return float(f"{float(cell):.12g}")  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return cell


def describe(cells: Mapping[str, Cell]) -> str:
    listed = [
        f"{name} = {cell:.6g}" if isinstance(cell, float) else f"{name} = {cell}"
        for name, cell in cells.items()
    ]
    return ", ".join(listed if len(listed) <= 20 else [*listed[:20], "..."])


@dataclass(frozen=True, eq=False)
class Table:
    """`notes` tell what the reader skipped."""

    columns: Mapping[str, Sequence[Cell]]
    count: int
    notes: tuple[str, ...] = ()

    @staticmethod
    def of_rows(rows: Sequence[Mapping[str, Cell]]) -> Table:
        names = dict.fromkeys(name for row in rows for name in row)
        return Table({name: [row.get(name) for row in rows] for name in names}, len(rows))

    def column(self, name: str) -> Sequence[Cell]:
        if name not in self.columns:
            raise unknown("column", name, self.columns)
        return self.columns[name]

    def row(self, place: int, names: Iterable[str] | None = None) -> dict[str, Cell]:
        return {name: self.columns[name][place] for name in (self.columns if names is None else names)}

    def take(self, places: Sequence[int]) -> Table:
        return Table(
            {n: [cells[p] for p in places] for n, cells in self.columns.items()}, len(places), self.notes
        )

    def renamed(self, names: Mapping[str, str]) -> Table:
        """Only the columns in `names`, which maps each new name to an old one."""
        return Table({new: self.column(old) for new, old in names.items()}, self.count, self.notes)

    def beside(self, other: Table) -> Table:
        for name in self.columns.keys() & other.columns.keys():
            raise InputError(
                f"the name {shown(name)} is already taken: list it in on to match rows by it, give a prefix, "
                "or choose the columns"
            )
        return Table(
            {**self.columns, **other.columns}, self.count, tuple(dict.fromkeys(self.notes + other.notes))
        )

    def keys(self, names: Iterable[str]) -> list[tuple[Hashable, ...]]:
        columns = []
        for name in names:
            distinct = {cell: key_of(cell) for cell in set(self.column(name))}
            columns.append([distinct[cell] for cell in self.columns[name]])
        return list(zip(*columns, strict=True)) if columns else [()] * self.count

    def groups(self, names: Iterable[str]) -> dict[tuple[Hashable, ...], list[int]]:
        """The places of the rows that agree in these columns, in order of first appearance."""
        found: dict[tuple[Hashable, ...], list[int]] = {}
        for place, key in enumerate(self.keys(names)):
            found.setdefault(key, []).append(place)
        return found

    def matches(self, other: Table, on: Mapping[str, str]) -> list[list[int]]:
        """For each row, the other table's rows that match it. `on` maps our columns to its."""
        groups, keys = other.groups(on.values()), self.keys(on)
        for place, key in enumerate(keys):
            if key not in groups:
                raise InputError(
                    f"no row matches {describe(self.row(place, on))}" if on else "it has no rows"
                )
        return [groups[key] for key in keys]
