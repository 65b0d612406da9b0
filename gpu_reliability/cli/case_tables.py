"""Prints a case's tables: published, recomputed and difference."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.table import Table

from gpu_reliability.cli.printing import label, number, print_title, print_warnings, printable, table
from gpu_reliability.studies.case_file import Outcome
from gpu_reliability.studies.comparison import Entry
from gpu_reliability.summaries import pivoted

_LINES = ("published", "recomputed", "difference")


def _figures(entry: Entry, decimals: int) -> tuple[str, str, str]:
    mark = {"agrees": "", "explained": f" [{entry.erratum}]", "differs": " DIFFERS"}[entry.verdict]
    finer = min(decimals + 1, max(decimals, 4))
    difference = number(round(entry.difference, finer) + 0.0, f"+.{finer}f")
    return f"{entry.published:.{decimals}f}", number(entry.recomputed, f".{finer}f"), difference + mark


def _comparison(entries: Sequence[Entry], across: Sequence[str]) -> Table:
    decimals = next((d for d in range(12) if all(round(e.published, d) == e.published for e in entries)), 12)
    figures = [_figures(entry, decimals) for entry in entries]
    if not across:
        rows = (
            [*map(label, entry.key.values()), *cells] for entry, cells in zip(entries, figures, strict=True)
        )
        return table([*entries[0].key, *_LINES], rows)
    titles, lines, cells = pivoted([entry.key for entry in entries], across)

    def three_lines_each() -> Iterator[list[str]]:
        for line, places in zip(lines, cells, strict=True):
            for part, name in enumerate(_LINES):
                labels = [label(cell) * (not part) for cell in line.values()]
                yield [*labels, name, *("" if place is None else figures[place][part] for place in places)]

    return table([*lines[0], "", *titles], three_lines_each())


def print_paragraph(console: Console, text: str) -> None:
    for line in textwrap.wrap(" ".join(text.split()), 110):
        console.print(printable(line))


def print_outcome(console: Console, outcome: Outcome) -> None:
    if outcome.entries or outcome.rows:
        console.print()
        print_title(console, outcome.title or outcome.name)
    for quantity in dict.fromkeys(entry.quantity for entry in outcome.entries):
        entries = [entry for entry in outcome.entries if entry.quantity == quantity]
        across = f", with {' and '.join(outcome.pivot)} across" * bool(outcome.pivot)
        console.print(printable(quantity + across), _comparison(entries, outcome.pivot))
        agreeing = [abs(entry.difference) for entry in entries if entry.verdict == "agrees"]
        within = f", within {max(agreeing):.2g}" if agreeing else ""
        console.print(f"{len(agreeing)} of {len(entries)} agree{within}\n")
    if outcome.rows:
        cells = (
            [c if isinstance(c, str) else number(c, ".5g") for c in row.values()] for row in outcome.rows
        )
        console.print(table(outcome.rows[0], cells), "")
    for erratum in sorted({entry.erratum for entry in outcome.entries if entry.erratum}):
        print_paragraph(console, f"[{erratum}] {outcome.errata[erratum - 1]}")
    print_paragraph(console, outcome.note)
    print_warnings(console, outcome.failures)
