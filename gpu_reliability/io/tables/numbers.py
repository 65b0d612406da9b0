"""Reads the numbers of a table, in whichever way its author writes them, or refuses to guess."""

import math
import re
from collections.abc import Iterable, Sequence

from gpu_reliability._util.table import Cell
from gpu_reliability._util.text import plain
from gpu_reliability.errors import InputError, shown
from gpu_reliability.results.status import Status

_MISSING = frozenset(["", "-", "--", "—", "/", "?", "na", "n/a", "n.a.", "#n/a", Status.NAN, "null", "none"])
_NUMBER = re.compile(r"([-+]?) ?([0-9][0-9.,' ]{0,60}?|[.,][0-9]{1,60})((?:[eE][-+]?[0-9]{1,4})?)( ?%)?")


def _readings(text: str) -> dict[str, float]:
    """The number that the text is, under each decimal mark with which it is one."""
    match, found = _NUMBER.fullmatch(plain(text).strip().removeprefix("'")), {}
    if match is None:
        return {}
    sign, digits, exponent, percent = match.groups()
    for mark, other in (".,", ",."):
        whole, _, fraction = digits.partition(mark)
        grouped = re.fullmatch(rf"[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(\1[0-9]{{3}})*", whole)
        if (grouped or not whole.strip("0123456789")) and not fraction.strip("0123456789"):
            whole = re.sub("[^0-9]", "", whole)
            value = float(f"{sign}{whole or 0}.{fraction or 0}{exponent}")
            value = float(f"{value / 100:.15g}") if percent else value
            is_whole = mark not in digits and not exponent and not percent and abs(value) < 2**53
            if math.isfinite(value):
                found[mark] = int(value) if is_whole else value
    return found


def is_missing(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and cell.casefold() in _MISSING)


def is_number(cell: Cell) -> bool:
    return bool(_readings(cell)) if isinstance(cell, str) else cell is not None


def _marks_shown(readings: Iterable[dict[str, float]]) -> set[str]:
    return {next(iter(found)) for found in readings if len(found) == 1}


def converted(
    columns: dict[str, Sequence[Cell]], lines: Sequence[int], decimal: str | None, comma_separated: bool
) -> dict[str, list[Cell]]:
    """Columns in which every cell is a number or missing become numbers. The others stay text."""
    read = {
        name: {cell: _readings(cell) for cell in set(cells) if isinstance(cell, str) and not is_missing(cell)}
        for name, cells in columns.items()
    }
    numeric = {name: found for name, found in read.items() if all(found.values())}
    in_table = _marks_shown(reading for found in numeric.values() for reading in found.values())
    result: dict[str, list[Cell]] = {}
    for name, cells in columns.items():
        if name not in numeric:
            result[name] = [
                f"{cell:.15g}" if isinstance(cell, int | float) else cell or None for cell in cells
            ]
            continue
        marks = {decimal} if decimal else _marks_shown(numeric[name].values()) or in_table
        result[name] = []
        for cell, line in zip(cells, lines, strict=True):
            if is_missing(cell) or not isinstance(cell, str):
                result[name].append(None if is_missing(cell) else cell)
                continue
            found = numeric[name][cell]
            # With no sign of decimal commas, 1.234 is what it seems; so is a quoted 1,234 between commas.
            usual = {"."} if "," not in plain(cell) or comma_separated else set(found)
            values = {found[mark] for mark in (marks or usual) if mark in found}
            if len(values) != 1:
                cause = (
                    f"could be {' or '.join(map(str, sorted(values)))}"
                    if values
                    else "has the other decimal mark"
                )
                raise InputError(
                    f'line {line}, column {shown(name)}: {shown(cell)} {cause}; set decimal to "." or ","'
                )
            result[name].append(values.pop())
    return result
