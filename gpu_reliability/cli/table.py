"""Prints results for a person to read."""

import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpu_reliability.model.function import describe_sample
from gpu_reliability.results import DesignPoint, Result

_MOST_LINES = 20
_MOST_POINTS = 3
_WORDS = ("status", "by", "variable", "mode")


def _printable(text: str) -> Text:
    """A user's text, with no markup read from it and no control character sent to the terminal."""
    return Text("".join(c if c.isprintable() else " " for c in text))


def _number(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def _estimates(result: Result) -> dict[str, str]:
    cells = {"beta": _number(result.beta, ".3f"), "95 % interval": "-", "pf": _number(result.pf, ".3e")}
    if result.beta_interval is None or result.pf_interval is None:
        return {"beta": cells["beta"], "pf": cells["pf"], "design points": str(len(result.design_points))}
    low, high = result.beta_interval
    if result.status == "no-failures":
        cells |= {"beta": f"> {low:.3f}", "pf": f"< {result.pf_interval[1]:.2e}"}
    elif result.status == "all-failed":
        cells |= {"beta": f"< {high:.3f}", "pf": f"> {math.floor(result.pf_interval[0] * 1e6) / 1e6}"}
    cells["95 % interval"] = f"{low:.3f} to {high:.3f}"
    cells["cov"] = f"{result.cov:.2g}" if 0 < result.cov < math.inf else "-"
    if result.method == "monte-carlo":
        cells["failures"] = f"{result.failures:,}"
    elif result.method == "auto":
        cells |= {"FORM": _number(result.form_beta, ".3f"), "by": result.estimator}
    return cells


def _table(headers: Iterable[str], rows: Iterable[Iterable[str | Text]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(_printable(header), justify="left" if header in _WORDS else "right")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else _printable(cell) for cell in row))
    return table


def _summary(results: Sequence[Result]) -> Table:
    first, uneven = results[0], len({result.samples for result in results}) > 1
    rows: Iterable[list[str | Text]] = (
        [
            *(f"{value:.12g}" for value in result.case.values()),
            *_estimates(result).values(),
            *[f"{result.samples:,}"] * uneven,
            Text(result.status, "green" if result.status == "ok" else "bold red"),
        ]
        for result in results
    )
    return _table([*first.case, *_estimates(first), *["samples"] * uneven, "status"], rows)


def _design_point(point: DesignPoint) -> Table:
    columns = {
        "design point": (point.values, ".6g"),
        "alpha": (point.alpha, ".3f"),
        "importance": (point.importance_factors, ".1%"),
        "partial factor": (point.partial_factors, ".3f"),
        "dbeta/dmean": (point.mean_sensitivities, ".3g"),
        "dbeta/dstd": (point.std_sensitivities, ".3g"),
    }
    leading = set(sorted(point.values, key=lambda name: -point.importance_factors[name])[:_MOST_LINES])
    names = [name for name in point.values if name in leading]
    rows = ([name, *(_number(values[name], spec) for values, spec in columns.values())] for name in names)
    return _table(["variable", *columns], rows)


def _print_details(console: Console, result: Result) -> None:
    """What there is room for when there is only one case."""
    points = result.design_points
    for number, point in enumerate(points[:_MOST_POINTS], 1):
        which = f"Design point {number} of {len(points)}" if len(points) > 1 else "Design point"
        share = f", {point.share:.1%} of FORM's estimate" * (len(points) > 1)
        cut = f"; its {_MOST_LINES} leading variables" * (len(point.values) > _MOST_LINES)
        console.print(f"\n{which}: beta = {point.beta:.4f}{share}{cut}", _design_point(point))
    if result.sorm_estimates:
        console.print(
            "\npf by " + ", ".join(f"{n.title()} {pf:.4g}" for n, pf in result.sorm_estimates.items())
        )
    if result.mode_shares:
        header = "share of failures" + (
            f" (± {result.mode_share_error:.1%})" if result.mode_share_error else ""
        )
        console.print("", _table(["mode", header], ([n, f"{s:.1%}"] for n, s in result.mode_shares.items())))
    if result.steps:
        console.print("", *(_printable(f"{n}. {step}") for n, step in enumerate(result.steps, 1)), sep="\n")


def _effort(results: Sequence[Result]) -> str:
    first, seconds = results[0], f"{sum(result.seconds for result in results):.2f} s"
    if first.seed is None:
        return f"{first.method}: {sum(result.calls for result in results):,} evaluations, {seconds}"
    count = f"{sum(result.samples for result in results):,} samples in all"
    if len({result.samples for result in results}) == 1:
        count = f"{first.samples:,} samples" + " a case" * (len(results) > 1)
    return f"{first.method}: {count}, seed {first.seed}, {first.backend} back end, {seconds}"


def print_results(results: Sequence[Result], title: str) -> None:
    # Wide enough that no digit is ever cut off; a narrow terminal wraps the lines instead.
    console = Console(width=100_000, highlight=False, markup=False)
    if title:
        console.print(_printable(title), style="bold", end="\n\n")
    console.print(_summary(results))
    if len(results) == 1:
        _print_details(console, results[0])
    console.print("\n" + _effort(results))

    common = [text for text in results[0].warnings if all(text in result.warnings for result in results)]
    notes = common + [
        f"{describe_sample(r.case)}: {text}" for r in results for text in r.warnings if text not in common
    ]
    if len(notes) > _MOST_LINES:
        notes[_MOST_LINES:] = [f"{len(notes) - _MOST_LINES} more; --json lists them all"]
    for note in notes:
        console.print(_printable(f"warning: {note}"), style="yellow")
