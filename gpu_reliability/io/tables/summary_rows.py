"""Recognises rows such as "Average" under a table of specimens, by their words and by their values."""

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability._util.table import Cell, Table
from gpu_reliability._util.text import plain

# These mark a last row in any table. The others could name a case, and count only among specimens.
TOTALS = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|std|cov|合计|总计|平均值?|均值|标准差):?", re.I
)
_OTHER_WORDS = re.compile(
    "meanvalue|avg|ave|median|stdd?ev|sd|standarddeviation|variance|cv|coefficientofvariation|count|min(imum)?|"
    "max(imum)?|mittelwert|standardabweichung|moyenne|écarttype|m[eé]dia|promedio|среднее|变异系数|標準偏差"
)
_FEWEST_ABOVE, _LONGEST_SUMMARY = 3, 12


def _statistics(above: Floats) -> dict[str, Sequence[float]]:
    mean, stds = above.mean(), [above.std(ddof=1), above.std()]
    covs = [scale * std / mean for std in stds for scale in (1, 100)] if mean else []
    return {
        "centre": [mean, float(np.median(above))],
        "spread": [*stds, *covs, *(std**2 for std in stds)],
        "total": [above.sum(), len(above)],
        "end": [above.min(), above.max()],
    }


def _last_digit(value: float) -> float:
    """The place value of the last digit that was printed."""
    return 10.0 ** min(int(Decimal(f"{value:.12g}").as_tuple().exponent), 0)


def _kind(value: float, above: Floats) -> str:
    """The kind of statistic that rounds to the value, if any."""
    if len(above) < _FEWEST_ABOVE:
        return ""
    slack = min(0.51 * _last_digit(value), 0.05 * abs(value)) + 1e-9 * abs(value)
    with np.errstate(all="ignore"):
        found = _statistics(above)
    return next(
        (kind for kind, numbers in found.items() if np.abs(np.subtract(numbers, value)).min() <= slack), ""
    )


def _pattern(cell: Cell) -> str:
    """What S-1 and S-12 have in common."""
    if not isinstance(cell, str):
        return "empty" if cell is None else "number"
    return "number" if re.search(r"\d", cell) else cell


def _marks(table: Table, column: str, rows: Sequence[int]) -> tuple[set[int], set[int]]:
    """(The rows with a summary's word, those with a cell that is unlike most of its column.)"""
    worded, odd = set(), set()
    for name, cells in table.columns.items():
        patterns = Counter(_pattern(cells[row]) for row in rows)
        if name == column or patterns["number"] + patterns["empty"] < len(rows) / 2:
            continue
        usual = patterns.most_common(1)[0][0]
        for row in rows:
            if _pattern(cell := cells[row]) != usual:
                odd.add(row)
                word = re.sub(r"[\W_]", "", plain(str(cell))).casefold()
                if TOTALS.fullmatch(word) or _OTHER_WORDS.fullmatch(word):
                    worded.add(row)
    return worded, odd


def _unmarked_tail(values: Floats) -> int:
    """How many last values are statistics of the rest, beyond what chance would give."""
    for count in range(min(_LONGEST_SUMMARY, len(values) - _FEWEST_ABOVE), 0, -1):
        above, tail = values[:-count], values[-count:].tolist()
        kinds = [_kind(value, above) for value in tail]
        low, high = above.mean() + 4 * above.std() * np.array([-1, 1])
        finest = min(map(_last_digit, above[-50:].tolist()))
        is_telling = [
            _last_digit(value) < finest / 5 and len(above) > 5
            if kind == "centre"
            else not low <= value <= high
            for kind, value in zip(kinds, tail, strict=True)
        ]
        # A last specimen may happen to equal the least or the greatest, so a summary does not begin so.
        if all(kinds) and any(is_telling) and kinds[0] != "end":
            return count
    return 0


def summary_rows(table: Table, column: str) -> list[int]:
    """Places in the table. A value alone can equal the mean by chance, so it needs a second sign."""
    cells = table.columns[column]
    rows = [row for row, cell in enumerate(cells) if isinstance(cell, int | float)]
    if len(rows) <= _FEWEST_ABOVE:
        return []
    values, (worded, odd) = np.array([cells[row] for row in rows], float), _marks(table, column, rows)
    is_kept, start = np.ones(len(rows), bool), 0
    for place in (place for place, row in enumerate(rows) if row in odd and len(odd) <= 1000):
        # A subtotal is of the rows since the last one.
        above = values[:place][is_kept[:place]]
        is_last = place >= len(rows) - _LONGEST_SUMMARY and odd.issuperset(rows[place:])
        if place and is_kept[place - 1]:
            start = int(np.flatnonzero(~is_kept[:place]).max(initial=-1)) + 1
        kind = _kind(values[place], above) or _kind(values[place], values[start:place][is_kept[start:place]])
        is_labelled = any(isinstance(others[rows[place]], str) for others in table.columns.values())
        follows_one = place > 0 and not is_kept[place - 1]
        is_summary = bool(kind) and (follows_one or (kind != "end" and (is_last or is_labelled)))
        is_kept[place] = not (rows[place] in worded or is_summary)
    if count := _unmarked_tail(values):
        is_kept[-count:] = False
    return [row for row, kept in zip(rows, is_kept.tolist(), strict=True) if not kept]
