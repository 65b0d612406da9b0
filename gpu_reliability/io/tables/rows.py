"""Splits a CSV, TSV or xlsx file into rows of cells."""

import collections
import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Sequence

from gpu_reliability._util import limits
from gpu_reliability._util.table import Cell
from gpu_reliability._util.text import plain
from gpu_reliability.errors import InputError, shown, unknown
from gpu_reliability.io.tables.numbers import is_number
from gpu_reliability.io.tables.text import decoded

# (The line's number in the file, its cells.)
Row = tuple[int, list[Cell]]

LOOK_AHEAD = 200


def _tidy(cell: object) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell if math.isfinite(cell) else None
    return (
        " ".join(str(cell).replace("\u200b", "").replace("\ufeff", "").split()) or None
        if cell is not None
        else None
    )


def count_filled(cells: Sequence[Cell]) -> int:
    return sum(cell is not None for cell in cells)


def _split(text: str, delimiter: str, first_line: int, strict: bool = True) -> list[Row]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            if strict and any(cell.count("\n") > 3 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            if count_filled(tidy := list(map(_tidy, cells))):
                rows.append((reader.line_num + first_line, tidy))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num + first_line}: {error}") from None
    return rows


def _delimiter(text: str) -> str:
    start = "\n".join(text.lstrip("\n").split("\n", LOOK_AHEAD)[:LOOK_AHEAD])
    for delimiter in "\t;|，,":
        rows = [cells for _, cells in _split(start, delimiter, 0, strict=False)]
        widths = collections.Counter(map(len, rows))
        width = max(widths, key=lambda width: (widths[width], width), default=1)
        # A single column with decimal commas has no header that splits.
        named = any(len(cells) > 1 and not any(map(is_number, cells[:2])) for cells in rows[:20])
        if width > 1 and (named or delimiter != ","):
            return delimiter
    return "\t"


def text_rows(raw: bytes) -> tuple[list[Row], str, tuple[str, ...]]:
    text, notes = decoded(raw)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return _split(text[declared.end() :], declared[1], 1), declared[1], notes
    delimiter = _delimiter(text)
    return _split(text, delimiter, 0), delimiter, notes


def workbook_rows(
    raw: bytes, sheet: str | None, wanted: Collection[str]
) -> tuple[list[Row], tuple[str, ...]]:
    import openpyxl

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > 8 * limits.TABLE_BYTES
        ):
            raise InputError("the workbook is too large: save the table as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book, sheets = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True), {}
            for page in book.worksheets:
                if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                    page.reset_dimensions()
                    lines = enumerate(page.iter_rows(values_only=True), 1)
                    sheets[page.title] = [
                        (n, tidy) for n, cells in lines if count_filled(tidy := list(map(_tidy, cells)))
                    ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise InputError(f"this is not a readable xlsx workbook ({type(error).__name__})") from None
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, book.sheetnames)
    used = {title: rows for title, rows in sheets.items() if rows}
    if len(used) <= 1:
        return next(iter(used.values()), []), ()
    names = set(map(fold, wanted))
    fitting = [
        title
        for title, rows in used.items()
        if any(fold(str(cell)) in names for _, cells in rows[:20] for cell in cells)
    ]
    if len(fitting) != 1:
        raise InputError(f"several sheets hold data: set sheet to one of {', '.join(map(shown, used))}")
    return used[fitting[0]], (
        f"the sheet {shown(fitting[0])} was read, as no other has the columns asked for",
    )


def fold(name: str) -> str:
    """What a header is matched by, when it does not match exactly."""
    return re.sub(r"[\s_]+", "_", plain(name).strip()).casefold()
