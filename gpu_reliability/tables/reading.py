"""Finds the table in a CSV, TSV or xlsx file: past titles, units, empty rows and totals."""

import collections
import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

from gpu_reliability import limits
from gpu_reliability.errors import InputError, located, shown, unknown
from gpu_reliability.tables.numbers import converted, is_missing, is_number
from gpu_reliability.tables.table import Cell, Table
from gpu_reliability.tables.text import decoded, plain, read_bytes

# (The line's number in the file, its cells.)
Row = tuple[int, list[Cell]]

_TOTALS = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|std|cov|合计|总计|平均值?|均值|标准差):?", re.I
)
_UNIT = re.compile(r"[\[(].*[\])]|units?:?|单位|-|")
_LOOK_AHEAD = 200


def _tidy(cell: object) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell if math.isfinite(cell) else None
    return (
        " ".join(str(cell).replace("\u200b", "").replace("\ufeff", "").split()) or None
        if cell is not None
        else None
    )


def _filled(cells: Sequence[Cell]) -> int:
    return sum(cell is not None for cell in cells)


def _split(text: str, delimiter: str, first_line: int, strict: bool = True) -> list[Row]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            if strict and any(cell.count("\n") > 3 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            if _filled(tidy := list(map(_tidy, cells))):
                rows.append((reader.line_num + first_line, tidy))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num + first_line}: {error}") from None
    return rows


def _delimiter(text: str) -> str:
    start = "\n".join(text.lstrip("\n").split("\n", _LOOK_AHEAD)[:_LOOK_AHEAD])
    for delimiter in "\t;|，,":
        rows = [cells for _, cells in _split(start, delimiter, 0, strict=False)]
        widths = collections.Counter(map(len, rows))
        width = max(widths, key=lambda width: (widths[width], width), default=1)
        # A single column with decimal commas has no header that splits.
        named = any(len(cells) > 1 and not any(map(is_number, cells[:2])) for cells in rows[:20])
        if width > 1 and (named or delimiter != ","):
            return delimiter
    return "\t"


def _text_rows(raw: bytes) -> tuple[list[Row], str, tuple[str, ...]]:
    text, notes = decoded(raw)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return _split(text[declared.end() :], declared[1], 1), declared[1], notes
    delimiter = _delimiter(text)
    return _split(text, delimiter, 0), delimiter, notes


def _workbook_rows(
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
                        (n, tidy) for n, cells in lines if _filled(tidy := list(map(_tidy, cells)))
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


def _header_place(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """Titles come before the header, and fill fewer cells."""
    filled = [_filled(cells) for _, cells in rows[:_LOOK_AHEAD]]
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
        under = [row[place] for _, row in below[:_LOOK_AHEAD] if not is_missing(row[place])]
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
        if _filled(cells[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the header; put quotes around a cell with a comma"
            )
        cells[:] = cells[: len(header)] + [None] * (len(header) - len(cells))
    rows = [row for row in rows if row[1] != header]
    if rows and _is_units(rows[0][1], rows[1:]):
        notes.append(f"line {rows.pop(0)[0]} was taken for units, and skipped")
    while len(rows) > 1:
        first = next(cell for cell in rows[-1][1] if cell is not None)
        remark = _filled(rows[-1][1]) == 1 < _filled(rows[0][1]) - 1 or str(first).startswith("#")
        if not isinstance(first, str) or is_number(first) or not (remark or _TOTALS.fullmatch(first)):
            break
        notes.append(f"line {rows.pop()[0]} ({shown(first)}) was taken for a total or a remark, and skipped")
    return rows


def _table(raw: bytes, wanted: Collection[str], sheet: str | None, decimal: str | None) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {shown(decimal)}')
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or locked Excel workbook: save it as xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        (rows, found), delimiter = _workbook_rows(raw, sheet, wanted), ""
    elif sheet is not None:
        raise InputError("sheet chooses a sheet of an xlsx workbook, and this is a text file")
    else:
        rows, delimiter, found = _text_rows(raw)
    if not rows:
        raise InputError("the table is empty")
    place, notes = _header_place(rows, wanted), list[str](found)
    header = rows[place][1]
    header += [None] * (max(len(cells) for _, cells in rows[place:]) - len(header)) * (not delimiter)
    body = _body(header, rows[place + 1 :], notes)
    if not body:
        raise InputError("the table has a header but no rows")
    columns: dict[str, Sequence[Cell]] = {}
    for number, title in enumerate(header):
        cells = [row[number] for _, row in body]
        name = f"column_{number + 1}" if title is None else str(title).removeprefix("# ")
        if name in columns:
            raise InputError(f"line {rows[place][0]}: two columns are named {shown(name)}")
        if title is not None or _filled(cells):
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
