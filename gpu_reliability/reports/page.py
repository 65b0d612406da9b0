"""Writes the report of a run, a calibration, a fit or a published study."""

import os
from collections.abc import Callable
from typing import Any

from gpu_reliability import options
from gpu_reliability.model.problem import Problem, Study, model_of
from gpu_reliability.reports.html import rendered
from gpu_reliability.reports.of_calibrations import calibration_page
from gpu_reliability.reports.of_cases import case_page
from gpu_reliability.reports.of_fits import fit_page
from gpu_reliability.reports.of_runs import run_page
from gpu_reliability.stored.saving import REPORT_SUFFIXES, as_results, check_suffix, kind_of
from gpu_reliability.writing import write_whole


def report(
    found: Any, path: str | os.PathLike[str], problem: Problem | Study | Callable[..., Any] | None = None
) -> None:
    """Write one self-contained, printable HTML page for what a method, `calibrate` or `fit` returned.

    With the `problem` that was analysed, the page also has its inputs, and the plots that need them.
    """
    check_suffix(path := options.path(path), REPORT_SUFFIXES)
    match kind_of(found):
        case "run":
            page = run_page(as_results(found), None if problem is None else model_of(problem))
        case "calibration":
            page = calibration_page(found, problem)
        case "fit":
            page = fit_page(found)
        case _:
            page = case_page(found)
    write_whole(path, rendered("page.html", page=page).encode(errors="replace"))
