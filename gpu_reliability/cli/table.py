"""Prints the results of a run for a person to read."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpu_reliability.cli.printing import (
    MOST_LINES,
    label,
    number,
    print_title,
    print_warnings,
    printable,
    status,
    table,
    terminal,
)
from gpu_reliability.results import DesignPoint, Result, rounded_outward
from gpu_reliability.summaries import Summary, pivoted
from gpu_reliability.tables.table import describe

_MOST_POINTS = 3


def _estimates(result: Result) -> dict[str, str]:
    cells = {"beta": number(result.beta, ".3f"), "95 % interval": "-", "pf": number(result.pf, ".3e")}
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
        cells |= {"FORM": number(result.form_beta, ".3f"), "by": result.estimator}
    return cells


def _answers(result: Result, with_bounds: bool) -> dict[str, str]:
    cells = _estimates(result)
    if with_bounds:
        for name, bounds, spec in (("beta", result.beta_bounds, ".3f"), ("pf", result.pf_bounds, ".3e")):
            cells[f"proven {name}"] = " to ".join(rounded_outward(bounds, spec)) if bounds else "-"
    return cells | ({f"at least {result.target_beta:g}?": result.verdict} if result.verdict else {})


def _by_case(results: Sequence[Result]) -> Table:
    first, uneven = results[0], len({result.samples for result in results}) > 1
    rows: Iterable[list[str | Text]] = (
        [
            *map(label, result.case.values()),
            *_answers(result, first.method == "bounded").values(),
            *[f"{result.samples:,}"] * uneven,
            status(result.status),
        ]
        for result in results
    )
    return table(
        [*first.case, *_answers(first, first.method == "bounded"), *["samples"] * uneven, "status"], rows
    )


def _design_point(point: DesignPoint) -> Table:
    columns = {
        "design point": (point.values, ".6g"),
        "alpha": (point.alpha, ".3f"),
        "importance": (point.importance_factors, ".1%"),
        "partial factor": (point.partial_factors, ".3f"),
        "dbeta/dmean": (point.mean_sensitivities, ".3g"),
        "dbeta/dstd": (point.std_sensitivities, ".3g"),
    }
    leading = set(sorted(point.values, key=lambda name: -point.importance_factors[name])[:MOST_LINES])
    names = [name for name in point.values if name in leading]
    rows = ([name, *(number(values[name], spec) for values, spec in columns.values())] for name in names)
    return table(["variable", *columns], rows)


def _print_details(console: Console, result: Result) -> None:
    """What there is room for when there is only one case."""
    points = result.design_points
    for place, point in enumerate(points[:_MOST_POINTS], 1):
        which = f"Design point {place} of {len(points)}" if len(points) > 1 else "Design point"
        share = f", {point.share:.1%} of FORM's estimate" * (len(points) > 1)
        cut = f"; its {MOST_LINES} leading variables" * (len(point.values) > MOST_LINES)
        console.print(f"\n{which}: beta = {point.beta:.4f}{share}{cut}", _design_point(point))
    if result.sorm_estimates:
        console.print(
            "\npf by " + ", ".join(f"{n.title()} {pf:.4g}" for n, pf in result.sorm_estimates.items())
        )
    if result.mode_shares:
        header = "share of failures" + (
            f" (± {result.mode_share_error:.1%})" if result.mode_share_error else ""
        )
        console.print("", table(["mode", header], ([n, f"{s:.1%}"] for n, s in result.mode_shares.items())))
    if result.steps:
        console.print("", *(printable(f"{n}. {step}") for n, step in enumerate(result.steps, 1)), sep="\n")


def _effort(results: Sequence[Result]) -> str:
    first, seconds = results[0], f"{sum(result.seconds for result in results):.2f} s"
    if first.seed is None:
        return f"{first.method}: {sum(result.calls for result in results):,} evaluations, {seconds}"
    count = f"{sum(result.samples for result in results):,} samples in all"
    if len({result.samples for result in results}) == 1:
        count = f"{first.samples:,} samples" + " a case" * (len(results) > 1)
    return f"{first.method}: {count}, seed {first.seed}, {first.backend} back end, {seconds}"


def _by_group(summaries: Sequence[Summary]) -> Table:
    rows = (
        [
            *map(label, one.group.values()),
            *(number(v, ".3f") for v in one[1:4]),
            str(one.cases),
            str(one.not_ok),
        ]
        for one in summaries
    )
    return table([*summaries[0].group, "least beta", "mean", "greatest", "cases", "not ok"], rows)


def _print_pivoted(console: Console, summaries: Sequence[Summary], across: Sequence[str]) -> None:
    titles, lines, cells = pivoted([one.group for one in summaries], across)
    reduced = any(one.cases > 1 for one in summaries)
    for name, field in (
        {"The least index": "min", "The mean index": "mean"}.items() if reduced else [("The index", "min")]
    ):
        rows = (
            [
                *map(label, line.values()),
                *("" if p is None else number(getattr(summaries[p], field), ".3f") for p in places),
            ]
            for line, places in zip(lines, cells, strict=True)
        )
        console.print(
            printable(f"{name}, with {' and '.join(across)} across"), table([*lines[0], *titles], rows), ""
        )


def print_results(
    results: Sequence[Result], title: str, summaries: Sequence[Summary] = (), across: Sequence[str] = ()
) -> None:
    console = terminal()
    print_title(console, title)
    if across:
        _print_pivoted(console, summaries, across)
    else:
        console.print(_by_group(summaries) if summaries else _by_case(results))
    if len(results) == 1:
        _print_details(console, results[0])
    console.print("\n" * (not across) + _effort(results))
    if results[0].verdict and len(results) > 1:
        counts = ", ".join(
            f"{count} {word}" for word, count in Counter(r.verdict for r in results).most_common()
        )
        console.print(f"Is the index at least {results[0].target_beta:g}? {counts}")
    common = [text for text in results[0].warnings if all(text in result.warnings for result in results)]
    worst_first = sorted(results, key=lambda result: result.status == "ok")
    own = [f"{describe(r.case)}: {text}" for r in worst_first for text in r.warnings if text not in common]
    print_warnings(console, common + own)
