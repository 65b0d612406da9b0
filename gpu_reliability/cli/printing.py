"""What every printed page shares."""

import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpu_reliability.tables.table import Cell

MOST_LINES = 20
_WORDS = ("status", "by", "variable", "mode", "dist", "method", "verdict", "quantity", "")


def terminal() -> Console:
    # Wide enough that no digit is ever cut off; a narrow terminal wraps the lines instead.
    return Console(width=100_000, highlight=False, markup=False, emoji=False)


def printable(text: str, style: str = "") -> Text:
    """A user's text, with no markup read from it and no control character sent to the terminal."""
    return Text("".join(c if c.isprintable() else " " for c in text), style)


def number(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def label(cell: Cell) -> str:
    return cell if isinstance(cell, str) else number(cell, ".12g")


def status(word: str) -> Text:
    return Text(word, "green" if word == "ok" else "bold red")


def table(headers: Iterable[str], rows: Iterable[Iterable[str | Text]]) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        made.add_column(printable(header), justify="left" if header in _WORDS else "right")
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else printable(cell) for cell in row))
    return made


def print_title(console: Console, title: str) -> None:
    if title:
        console.print(printable(title, "bold"), end="\n\n")


def print_warnings(console: Console, notes: Sequence[str]) -> None:
    more = [f"{len(notes) - MOST_LINES} more; --json lists them all"] * (len(notes) > MOST_LINES)
    for note in (*notes[:MOST_LINES], *more):
        console.print(printable(f"warning: {note}", "yellow"))
