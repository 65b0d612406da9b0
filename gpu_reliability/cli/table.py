"""Prints results for a person to read."""

import math
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpu_reliability.model.function import describe_sample
from gpu_reliability.results import Result

_MOST_WARNINGS = 20


def _printable(text: str) -> Text:
    """A user's text, with no markup read from it and no control character sent to the terminal."""
    return Text("".join(c if c.isprintable() else " " for c in text))


def _number(value: float, spec: str) -> str:
    return "-" if math.isnan(value) else format(value, spec)


def _estimates(result: Result) -> dict[str, str]:
    low, high = result.beta_interval
    beta, pf = _number(result.beta, ".3f"), _number(result.pf, ".3e")
    if result.status == "no-failures":
        beta, pf = f"> {low:.3f}", f"< {result.pf_interval[1]:.2e}"
    elif result.status == "all-failed":
        beta, pf = f"< {high:.3f}", f"> {math.floor(result.pf_interval[0] * 1e6) / 1e6}"
    return {
        "beta": beta,
        "95 % interval": f"{low:.3f} to {high:.3f}",
        "pf": pf,
        "cov": f"{result.cov:.2g}" if 0 < result.cov < math.inf else "-",
        "failures": f"{result.failures:,}",
    }


def print_results(results: Sequence[Result], title: str) -> None:
    first = results[0]
    same_samples = len({result.samples for result in results}) == 1
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in [*first.case, *_estimates(first), *([] if same_samples else ["samples"])]:
        table.add_column(_printable(name), justify="right")
    table.add_column("status")
    for result in results:
        table.add_row(
            *(f"{value:.12g}" for value in result.case.values()),
            *_estimates(result).values(),
            *([] if same_samples else [f"{result.samples:,}"]),
            Text(result.status, "green" if result.status == "ok" else "bold red"),
        )

    # Wide enough that no digit is ever cut off; a narrow terminal wraps the lines instead.
    console = Console(width=100_000, highlight=False)
    if title:
        console.print(_printable(title), style="bold", end="\n\n")
    console.print(table)
    seconds, total = sum(r.seconds for r in results), sum(r.samples for r in results)
    each = " a case" if len(results) > 1 else ""
    count = f"{first.samples:,} samples{each}" if same_samples else f"{total:,} samples in all"
    console.print(f"\n{first.method}: {count}, seed {first.seed}, {first.backend} back end, {seconds:.2f} s")

    common = [text for text in first.warnings if all(text in result.warnings for result in results)]
    notes = common + [
        f"{describe_sample(r.case)}: {text}" for r in results for text in r.warnings if text not in common
    ]
    if len(notes) > _MOST_WARNINGS:
        notes[_MOST_WARNINGS:] = [f"{len(notes) - _MOST_WARNINGS} more; --json lists them all"]
    for note in notes:
        console.print(_printable(f"warning: {note}"), style="yellow")
