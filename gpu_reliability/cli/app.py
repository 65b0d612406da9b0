"""The commands and their options."""

import gc
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import gpu_reliability
from gpu_reliability import options
from gpu_reliability.cli import cases
from gpu_reliability.cli.flags import (
    BAD_INPUT,
    UNTRUSTED,
    AsJson,
    Assignments,
    File,
    flag,
    print_json,
    replacements,
    text,
    with_analysis_flags,
)
from gpu_reliability.cli.quick_start import defer_scipy_special
from gpu_reliability.errors import OutOfTimeError, ReliabilityError, located

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.add_typer(cases.app, name="cases")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpu-reliability {gpu_reliability.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Failure probabilities and reliability indices, on GPUs and CPUs."""
    defer_scipy_special()


@app.command()
@with_analysis_flags()
def run(
    chosen: dict[str, Any],
    file: File,
    assignments: Assignments = None,
    by: Annotated[str | None, text("A,B", "Summarise the indices over every label but these.")] = None,
    pivot: Annotated[str | None, text("A", "Lay the indices out with this label across.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the failure probability of every case in a problem file."""
    from gpu_reliability.cli.progress import progress_bar
    from gpu_reliability.cli.table import print_results
    from gpu_reliability.methods.entry import method_named
    from gpu_reliability.model.problem import Study, model_of
    from gpu_reliability.records import plain_data
    from gpu_reliability.results import document
    from gpu_reliability.runs.stopping import Interrupted, signals_interrupt
    from gpu_reliability.summaries import axes_kept, summarised

    model = model_of(gpu_reliability.load(file, set=replacements(assignments)))
    name = chosen.pop("method", model.analysis.get("method", "monte-carlo" if "shard" in chosen else "auto"))
    options.check_usable(name, chosen, flag)
    flags = {
        key: names.replace(",", " ").split()
        for key, names in (("by", by), ("pivot", pivot))
        if names is not None
    }
    layout = flags or model.source.summary
    with located("--by or --pivot"):
        kept = axes_kept(list(model.labels), **layout)
    try:
        with signals_interrupt(), progress_bar() as progress:
            results = method_named(name)(Study._of(model), progress=progress, **chosen)
    except Interrupted as interrupted:
        results = interrupted.results
    summaries = summarised(results, kept) if layout else []
    if as_json:
        extra = {"summary": [plain_data(one._asdict()) for one in summaries]} if layout else {}
        print_json(document(results, model.title) | extra)
    else:
        print_results(results, model.title, summaries, layout.get("pivot", ()))
    if any(result.status != "ok" for result in results):
        raise typer.Exit(UNTRUSTED)


@app.command()
@with_analysis_flags()
def calibrate(
    chosen: dict[str, Any], file: File, assignments: Assignments = None, as_json: AsJson = False
) -> None:
    """Find the factors that a problem file's [calibration] asks for."""
    from gpu_reliability.cli.calibration_table import print_calibrations
    from gpu_reliability.cli.progress import progress_bar
    from gpu_reliability.results import document

    problem = gpu_reliability.load(file, set=replacements(assignments))
    if "method" in chosen:
        options.check_usable(chosen["method"], {n: v for n, v in chosen.items() if n != "method"}, flag)
    with progress_bar() as progress, located(str(file)):
        found = gpu_reliability.calibrate(problem, progress=progress, **chosen)
    if as_json:
        print_json(
            document(found.results, problem.title) | {"calibrations": [one.to_dict() for one in found]}
        )
    else:
        print_calibrations(found, problem.title)
    if any(one.status != "ok" for one in found) or any(result.status != "ok" for result in found.results):
        raise typer.Exit(UNTRUSTED)


@app.command()
def merge(
    files: Annotated[list[Path], typer.Argument(metavar="RESULT.json...", readable=False)],
    as_json: AsJson = False,
) -> None:
    """Add up the results of runs with --shard."""
    from gpu_reliability.cli.table import print_results
    from gpu_reliability.results import document

    results = gpu_reliability.merge(files)
    if as_json:
        print_json(document(results, results.title))
    else:
        print_results(results, results.title)
    if any(result.status != "ok" for result in results):
        raise typer.Exit(UNTRUSTED)


@app.command()
def fit(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file.", readable=False)],
    column: Annotated[str | None, text("NAME", "A header, or an expression of headers.")] = None,
    formula: Annotated[str | None, text("EXPRESSION", "Fit the model error: the column over this.")] = None,
    where: Annotated[str | None, text("CONDITION", "Use only the rows that meet this.")] = None,
    fractile: Annotated[str, text("P", "Of the characteristic value; 0.05 by default.")] = "0.05",
    sheet: Annotated[str | None, text("NAME", "The workbook's sheet, if several hold data.")] = None,
    decimal: Annotated[str | None, text("MARK", "The decimal mark, if the table leaves it in doubt.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit distributions to a column of test results."""
    from gpu_reliability.cli.fit_table import print_fits
    from gpu_reliability.results import FORMAT_VERSION

    with located("--fractile"):
        level = options.fraction(fractile)
    fits = gpu_reliability.fit(
        table, column, formula=formula, where=where, fractile=level, sheet=sheet, decimal=decimal
    )
    if as_json:
        print_json({"format_version": FORMAT_VERSION, **fits.to_dict()})
    else:
        print_fits(fits)


@app.command()
def selftest(
    backend: Annotated[str | None, text("B", "Check only this back end, and fail if it is missing.")] = None,
) -> None:
    """Check and time each back end, printing a report to paste into a bug report."""
    from gpu_reliability.selftest.report import run_selftest

    chosen = options.checked({"backend": backend}, "--{}".format).get("backend", "auto")
    if not run_selftest(chosen, partial(print, flush=True)):
        raise typer.Exit(UNTRUSTED)


def _unless_from_cuda(unraisable: Any) -> None:
    """After a device is lost, CuPy fails again on everything that it frees. Once is enough."""
    if not unraisable.exc_type.__module__.startswith("cupy_backends"):
        sys.__unraisablehook__(unraisable)


def main() -> None:
    sys.unraisablehook = _unless_from_cuda
    # A large study makes many small objects and almost no cycles, so frequent collections only cost time.
    gc.set_threshold(100_000)
    # A console with a legacy code page must not lose a finished run over one Greek letter.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gpu-reliability")
    except ReliabilityError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UNTRUSTED if isinstance(error, OutOfTimeError) else BAD_INPUT)
    finally:
        gc.freeze()  # spares the interpreter its last collections
