"""Finds the table in a CSV, TSV or xlsx file: past titles, units, empty rows and totals."""

import collections
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from gpu_reliability._util import limits
from gpu_reliability._util.table import Cell, Table
from gpu_reliability._util.text import plain
from gpu_reliability.errors import InputError, located, shown
from gpu_reliability.io.tables.numbers import converted, is_missing, is_number
from gpu_reliability.io.tables.rows import LOOK_AHEAD, Row, count_filled, fold, text_rows, workbook_rows
from gpu_reliability.io.tables.summary_rows import TOTALS
from gpu_reliability.io.tables.text import read_bytes

_UNIT = re.compile(r"[\[(].*[\])]|units?:?|单位|-|")


def _header_place(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """Titles come before the header, and fill fewer cells."""
    filled = [count_filled(cells) for _, cells in rows[:LOOK_AHEAD]]
    usual, folded = sorted(filled)[len(filled) // 2], set(map(fold, wanted))
    wide = [
        place for place, count in enumerate(filled[:20]) if count > usual / 2 and (count > 1 or usual == 1)
    ]
    words = []
    for place in wide:
        if sum(map(is_number, rows[place][1])) > filled[place] / 2:
            break
        words.append(place)
        if any(map(is_number, rows[place][1])):
            break
    if not words:
        raise InputError("the first row of the table must name its columns")
    hits = [sum(isinstance(c, str) and fold(c) in folded for c in rows[place][1]) for place in words]
    if max(hits):
        return words[hits.index(max(hits))]
    return next(place for place in words if filled[place] >= min(usual, max(filled[p] for p in words)))


def _is_units(cells: Sequence[Cell], below: Sequence[Row]) -> bool:
    """Words above numbers, and nothing but a dash or brackets above labels."""
    above_numbers = False
    for place, cell in enumerate(cells):
        under = [row[place] for _, row in below[:LOOK_AHEAD] if not is_missing(row[place])]
        if is_number(cell):
            return False
        if under and all(map(is_number, under)):
            above_numbers |= not is_missing(cell)
        elif not _UNIT.fullmatch(plain(str(cell or "")).casefold()) and not re.fullmatch(
            "[a-z]{1,4}", str(cell)
        ):
            return False
    return above_numbers


def _body(header: list[Cell], rows: list[Row], notes: list[str]) -> list[Row]:
    for line, cells in rows:
        if count_filled(cells[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the header; put quotes around a cell with a comma"
            )
        cells[:] = cells[: len(header)] + [None] * (len(header) - len(cells))
    rows = [row for row in rows if row[1] != header]
    if rows and _is_units(rows[0][1], rows[1:]):
        notes.append(f"line {rows.pop(0)[0]} was taken for units, and skipped")
    while len(rows) > 1:
        first = next(cell for cell in rows[-1][1] if cell is not None)
        remark = count_filled(rows[-1][1]) == 1 < count_filled(rows[0][1]) - 1 or str(first).startswith("#")
        if not isinstance(first, str) or is_number(first) or not (remark or TOTALS.fullmatch(first)):
            break
        notes.append(f"line {rows.pop()[0]} ({shown(first)}) was taken for a total or a remark, and skipped")
    return rows


def _table(raw: bytes, wanted: Collection[str], sheet: str | None, decimal: str | None) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {shown(decimal)}')
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or locked Excel workbook: save it as xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        (rows, found), delimiter = workbook_rows(raw, sheet, wanted), ""
    elif sheet is not None:
        raise InputError("sheet chooses a sheet of an xlsx workbook, and this is a text file")
    else:
        rows, delimiter, found = text_rows(raw)
    if not rows:
        raise InputError("the table is empty")
    place, notes = _header_place(rows, wanted), list[str](found)
    header = rows[place][1]
    if not delimiter:
        header += [None] * (max(len(cells) for _, cells in rows[place:]) - len(header))
    body = _body(header, rows[place + 1 :], notes)
    if not body:
        raise InputError("the table has a header but no rows")
    columns: dict[str, Sequence[Cell]] = {}
    for number, title in enumerate(header):
        cells = [row[number] for _, row in body]
        name = f"column_{number + 1}" if title is None else str(title).removeprefix("# ")
        if name in columns:
            raise InputError(f"line {rows[place][0]}: two columns are named {shown(name)}")
        if title is not None or count_filled(cells):
            columns[name] = cells
    return Table(
        converted(columns, [line for line, _ in body], decimal, delimiter == ","), len(body), tuple(notes)
    )


def read_table(
    path: Path, wanted: Collection[str] = (), sheet: str | None = None, decimal: str | None = None
) -> Table:
    """`wanted` are names that the caller will look for, which help to tell the header from a title."""
    with located(str(path)):
        table = _table(read_bytes(path, limits.TABLE_BYTES), wanted, sheet, decimal)
    return Table(table.columns, table.count, tuple(f"{path.name}: {note}" for note in table.notes))


def respelled(table: Table, wanted: Collection[str]) -> Table:
    """With each header that differs from one wanted name only in case or spaces changed to that name."""
    spellings = collections.defaultdict(list)
    for name in set(wanted):
        if name not in table.columns:
            spellings[fold(name)].append(name)
    folds = collections.Counter(map(fold, table.columns))
    names = {}
    for header in table.columns:
        choices = spellings[fold(header)]
        names[choices[0] if header not in wanted and len(choices) == 1 == folds[fold(header)] else header] = (
            header
        )
    return table.renamed(names)
