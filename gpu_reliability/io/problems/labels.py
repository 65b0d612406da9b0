"""Finds comparisons with a text that no case has, which are false in every case without a sign of it."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping

from gpu_reliability._util.table import Cell
from gpu_reliability.errors import shown
from gpu_reliability.graph.parser import Expression, Step
from gpu_reliability.io.tables.rows import fold


def _comparisons(expression: Expression) -> Iterator[tuple[str, Step]]:
    """(A name, the text that it is compared with.)"""
    steps = expression.steps
    for *sides, step in zip(steps, steps[1:], steps[2:], strict=False):
        by_kind = {side.kind: side for side in sides}
        if step.kind == "compare" and step.arity == 2 and by_kind.keys() == {"name", "text"}:
            yield str(by_kind["name"].content), by_kind["text"]


def _is_a_slip(text: str, label: str) -> bool:
    """Other digits, as in C40 beside C30, may name a grade that another study of this file has."""
    text, label = fold(text), fold(label)
    has_its_digits = re.findall(r"\d", text) == re.findall(r"\d", label)
    is_alike = difflib.SequenceMatcher(None, text, label).ratio() >= 0.8
    return sorted(text) == sorted(label) or (has_its_digits and is_alike)


def absent_labels(
    expressions: Iterable[Expression], columns: Mapping[str, Iterable[Cell]], set_aside: Collection[Cell]
) -> list[str]:
    """Warnings, or an error for a likely slip. `set_aside` has the labels of cases that were left out."""
    found = [(expression, *pair) for expression in expressions for pair in _comparisons(expression)]
    compared, warnings = {(name, step.content) for _, name, step in found}, []
    for expression, name, step in found:
        labels = [cell for cell in dict.fromkeys(columns.get(name, ())) if isinstance(cell, str)]
        if not labels or step.content in labels or step.content in set_aside:
            continue
        cause = f"no case has {name} = {shown(step.content)}: it can be {', '.join(map(shown, labels[:12]))}"
        if any(_is_a_slip(str(step.content), label) and (name, label) not in compared for label in labels):
            raise expression.error_at(step.position, cause)
        warnings.append(f"{cause}, so that comparison is the same in every case")
    return list(dict.fromkeys(warnings))
