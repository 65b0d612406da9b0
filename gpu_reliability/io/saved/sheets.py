"""Writes tables as CSV or xlsx, in which a user's text can never become a formula."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gpu_reliability._util.text import without_controls

# The header, and then the rows.
Sheet = Sequence[Sequence[Any]]

_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@＝＋－＠])')
# Excel keeps 15 digits, and a seed has more.
_LARGEST_WHOLE = 10**15


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return without_controls(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf" if value > 0 else "minus inf"
    return value


def _inert(cell: Any) -> Any:
    """An apostrophe marks text. In some countries Excel also starts a cell after each semicolon."""
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def csv_bytes(sheet: Sheet) -> bytes:
    """With the byte-order mark by which Excel knows UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows([_inert(_cell(value)) for value in row] for row in sheet)
    return text.getvalue().encode("utf-8-sig")


def xlsx_bytes(sheets: Mapping[str, Sheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def written(value: Any, is_header: bool) -> Any:
        value = str(value) if isinstance(value, int) and abs(value) >= _LARGEST_WHOLE else _cell(value)
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(page, value)
        cell.data_type = "s"
        if _FORMULA.match(value):
            cell.quotePrefix = True
        if is_header:
            cell.font = Font(bold=True)
        return cell

    book, content = Workbook(write_only=True), io.BytesIO()
    for name, sheet in sheets.items():
        page = book.create_sheet(name)
        page.freeze_panes = "A2"
        for column, cells in enumerate(zip(*sheet[:50], strict=True), 1):
            longest = max(len(cell) if isinstance(cell, str) else 10 for cell in cells)
            page.column_dimensions[get_column_letter(column)].width = min(longest, 60) + 3
        for number, row in enumerate(sheet):
            page.append([written(value, not number) for value in row])
    book.save(content)
    return content.getvalue()
