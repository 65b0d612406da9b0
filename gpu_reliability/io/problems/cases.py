"""Builds the cases of a study from its [grid] and the tables of its [[rows]]."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpu_reliability._util import limits
from gpu_reliability._util.checks import name_list, whole_number
from gpu_reliability._util.table import Cell, Table
from gpu_reliability.distributions.base import finite_number
from gpu_reliability.errors import InputError, located, shown
from gpu_reliability.graph.parser import Expression, Step, check_name, parse
from gpu_reliability.io.problems.documents import Document, check_keys, section, words
from gpu_reliability.io.tables.reading import respelled
from gpu_reliability.model.columns import rows_where

ROW_KEYS = (
    "file",
    "table",
    "data",
    "sheet",
    "decimal",
    "where",
    "columns",
    "prefix",
    "on",
    "labels",
    "envelope",
)


@dataclass(frozen=True)
class Cases:
    """`labels` are the columns that tell cases apart. `envelopes` are definitions that [[rows]] added."""

    table: Table
    labels: tuple[str, ...]
    envelopes: Mapping[str, Expression] = field(default_factory=dict)


def cell_of(value: object) -> Cell:
    if isinstance(value, str):
        return value
    number = float(finite_number(value))
    return value if type(value) is int else number


def _axis(values: object) -> list[Cell]:
    if isinstance(values, dict):
        if len(span := check_keys(values, ("from", "to", "count"))) < 3:
            raise InputError("give from, to and count")
        count = whole_number(2, limits.CASES)(span["count"])
        return [
            float(f"{x:.14g}")
            for x in np.linspace(finite_number(span["from"]), finite_number(span["to"]), count)
        ]
    if not isinstance(values, list) or not values:
        raise InputError(f"expected a list of numbers, such as [0.5, 1.0], not {shown(values)}")
    if len({isinstance(value, str) for value in values}) > 1:
        odd = next(value for value in values if isinstance(value, str))
        raise InputError(f"expected a number, not {shown(odd)}: an axis is all numbers or all text")
    return list(map(cell_of, values))


def grid_table(grid: Mapping[str, object]) -> Table:
    axes = {}
    for name, values in grid.items():
        with located(f"grid.{name}"):
            axes[name] = _axis(values)
    with located("grid"):
        count = math.prod(map(len, axes.values()))
        limits.check_limit(count, limits.CASES, "cases")
        limits.check_limit(count * len(axes), limits.CASES_TIMES_TERMS, "cases times axes")
    return Table(dict(zip(axes, zip(*itertools.product(*axes.values()), strict=True), strict=True)), count)


def _pairs(entry: Document, key: str) -> dict[str, str]:
    """A list of names, or a table from our names to the file's."""
    with located(key):
        if isinstance(given := entry.get(key, []), dict):
            return {name: words(given, name) for name in given}
        return {name: name for name in name_list(given)}


def _prepared(entry: Document, table: Table, wanted: Collection[str]) -> tuple[Table, Table, dict[str, str]]:
    """(The table's keys, the columns that it brings under their new names, our keys' names for its.)"""
    on, prefix, chosen = _pairs(entry, "on"), words(entry, "prefix"), _pairs(entry, "columns")
    own = [
        *on.values(),
        *chosen.values(),
        *(parse(words(entry, "where")).names() if "where" in entry else ()),
    ]
    table = respelled(
        table, {*own, *(name.removeprefix(prefix) for name in wanted if name.startswith(prefix))}
    )
    if "where" in entry:
        with located("where"):
            table = table.take(rows_where(table, words(entry, "where")))
    keys = table.renamed({name: name for name in on.values()})
    chosen = chosen or {name: name for name in table.columns if name not in on.values()}
    return keys, table.renamed({prefix + new: old for new, old in chosen.items()}), on


def _leading_columns(keys: Table, brought: Table) -> list[str]:
    """The fewest first columns that tell apart the rows with one key."""
    names, seen = [], keys.keys(keys.columns)
    for name in brought.columns:
        if len(set(seen)) == brought.count:
            break
        finer = [(*a, *b) for a, b in zip(seen, brought.keys([name]), strict=True)]
        if len(set(finer)) > len(set(seen)):
            names.append(name)
        seen = finer
    return names


def _with_envelopes(cases: Cases, entry: Document, brought: Table, matches: list[list[int]]) -> Cases:
    """The matching rows become hidden columns, and each envelope the largest of an expression over them."""
    slots, mark = max(map(len, matches)), len(cases.envelopes)
    limits.check_limit(slots, limits.ENVELOPE_ROWS, "rows in one envelope")
    table, envelopes = cases.table, dict(cases.envelopes)
    for slot in range(slots):
        hidden = brought.renamed({f"{name}#{mark}.{slot}": name for name in brought.columns})
        table = table.beside(hidden.take([rows[min(slot, len(rows) - 1)] for rows in matches]))
    for name in section(entry, "envelope"):
        with located(f"envelope.{name}"):
            check_name(name)
            expression = parse(words(entry["envelope"], name))
        steps = [
            step._replace(content=f"{step.content}#{mark}.{slot}")
            if step.kind == "name" and step.content in brought.columns
            else step
            for slot in range(slots)
            for step in expression.steps
        ]
        envelopes[name] = Expression(expression.text, (*steps, Step("call", "max", 0, slots)))
    return replace(cases, table=table, envelopes=envelopes)


def build_cases(
    grid: Table, rows: Sequence[Document], source: Callable[[Document], Table], wanted: Collection[str]
) -> Cases:
    """Each table is joined to the cases so far. Tables vary slowest, in their order, and the grid fastest."""
    tables = []
    for number, entry in enumerate(rows, 1):
        with located(f"rows {number}"):
            tables.append(source(check_keys(entry, ROW_KEYS)))
    # A name that some table spells exactly is no other table's header in another case.
    exact = {
        words(entry, "prefix") + name
        for entry, table in zip(rows, tables, strict=True)
        for name in table.columns
    }
    cases, ranks = Cases(grid, ()), [list[Any]() for _ in range(grid.count)]
    for number, (entry, table) in enumerate(zip(rows, tables, strict=True), 1):
        with located(f"rows {number}"):
            mine = {words(entry, "prefix") + name for name in table.columns}
            keys, brought, on = _prepared(entry, table, set(wanted) - (exact - mine) - grid.columns.keys())
            matches = cases.table.matches(keys, on)
            if "envelope" in entry:
                cases = _with_envelopes(cases, entry, brought, matches)
                continue
            limits.check_limit(count := sum(map(len, matches)), limits.CASES, "cases")
            limits.check_limit(count * len(brought.columns), limits.CASES_TIMES_TERMS, "cases times columns")
            pairs = [(case, row) for case, found in enumerate(matches) for row in found]
            multiplies = count > len(matches) or not on
            labels = _leading_columns(keys, brought) if multiplies else []
            if "labels" in entry:
                labels = list(brought.renamed(_pairs(entry, "labels")).columns)
            joined = cases.table.take([case for case, _ in pairs]).beside(
                brought.take([row for _, row in pairs])
            )
            ranks = [[*ranks[case], row] if multiplies else ranks[case] for case, row in pairs]
            cases = Cases(joined, (*cases.labels, *labels), cases.envelopes)
    table = cases.table.take(sorted(range(len(ranks)), key=ranks.__getitem__)) if rows else grid
    return Cases(table, (*cases.labels, *grid.columns), cases.envelopes)
