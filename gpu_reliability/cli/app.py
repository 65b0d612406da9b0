"""The commands and their options."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import gpu_reliability
from gpu_reliability import options
from gpu_reliability.errors import InputError, ReliabilityError, shown
from gpu_reliability.methods.entry import BY_NAME
from gpu_reliability.model.problem import model_of
from gpu_reliability.results import Result, document

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

_UNTRUSTED, _BAD_INPUT = 1, 2


def _text(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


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


def _replacements(assignments: list[str]) -> dict[str, str]:
    replacements = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"--set: expected NAME=VALUE, not {shown(assignment)}")
        if name in replacements:
            raise InputError(f"--set: {shown(name)} is given twice")
        replacements[name] = value
    return replacements


@app.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A problem file (TOML).", readable=False)],
    method: Annotated[str | None, _text("M", ", ".join(options.METHODS) + ". The default is auto.")] = None,
    samples: Annotated[
        str | None, _text("N", "Samples a case, such as 5e7; with a target, the most.")
    ] = None,
    target_cov: Annotated[str | None, _text("C", "Stop when the cov of pf is down to this.")] = None,
    seed: Annotated[str | None, _text("S", "Without one, a seed is drawn and reported.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Replace a definition or pin a grid axis."),
    ] = None,
    on_nan: Annotated[str | None, _text("WHAT", "If g is NaN: stop, or count it as failed or safe.")] = None,
    backend: Annotated[str | None, _text("B", ", ".join(options.BACKENDS))] = None,
    threads: Annotated[str | None, _text("T", "CPU threads; all cores by default.")] = None,
    devices: Annotated[str | None, _text("0,1", "GPUs to use; all visible ones by default.")] = None,
    precision: Annotated[str | None, _text("P", "auto or float64. Both give the same counts.")] = None,
    batch_size: Annotated[str | None, _text("N", "The most samples in one batch or launch.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Compute the failure probability of every case in a problem file."""
    from gpu_reliability.cli.progress import progress_bar
    from gpu_reliability.cli.table import print_results

    given = {
        "method": method,
        "samples": samples,
        "target_cov": target_cov,
        "seed": seed,
        "on_nan": on_nan,
        "backend": backend,
        "threads": threads,
        "devices": devices,
        "precision": precision,
        "batch_size": batch_size,
    }
    chosen = options.checked(given, _flag)
    problem = gpu_reliability.load(file, set=_replacements(assignments or []))
    name = chosen.pop("method", model_of(problem).analysis.get("method", "auto"))
    options.check_usable(name, chosen, _flag)
    with progress_bar() as progress:
        outcome = BY_NAME[name](problem, progress=progress, **chosen)
    results = [outcome] if isinstance(outcome, Result) else list(outcome)
    if as_json:
        print(json.dumps(document(results, problem.title), indent=1, allow_nan=False))
    else:
        print_results(results, problem.title)
    if any(result.status != "ok" for result in results):
        raise typer.Exit(_UNTRUSTED)


@app.command()
def selftest(
    backend: Annotated[str | None, _text("B", "Check only this back end, and fail if it is missing.")] = None,
) -> None:
    """Check and time each back end, printing a report to paste into a bug report."""
    from gpu_reliability.selftest.report import run_selftest

    chosen = options.checked({"backend": backend}, "--{}".format).get("backend", "auto")
    if not run_selftest(chosen, partial(print, flush=True)):
        raise typer.Exit(_UNTRUSTED)


def _unless_from_cuda(unraisable: Any) -> None:
    """After a device is lost, CuPy fails again on everything that it frees. Once is enough."""
    if not unraisable.exc_type.__module__.startswith("cupy_backends"):
        sys.__unraisablehook__(unraisable)


def main() -> None:
    sys.unraisablehook = _unless_from_cuda
    # A console with a legacy code page must not lose a finished run over one Greek letter.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gpu-reliability")
    except ReliabilityError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT)
