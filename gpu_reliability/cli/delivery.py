"""Hands over what a command found: on standard output, and in the files that were asked for."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import typer

from gpu_reliability._util import checks
from gpu_reliability._util.writing import check_writable
from gpu_reliability.cli.flags import UNTRUSTED
from gpu_reliability.errors import InputError, located
from gpu_reliability.io.saved.saving import (
    REPORT_SUFFIXES,
    SUFFIXES,
    check_suffix,
    document,
    json_text,
    save,
    write_json,
)
from gpu_reliability.io.tables.text import FILES_READ


@dataclass
class Delivery:
    """Make it before the work, so that a bad path costs nothing."""

    as_json: bool
    output: str | None
    report: str | None
    checkpoint: Path | None = None

    def __post_init__(self) -> None:
        for flag, name, suffixes in (
            ("--output", self.output, SUFFIXES),
            ("--report", self.report, REPORT_SUFFIXES),
        ):
            if name is not None:
                with located(flag):
                    check_suffix(path := checks.path(name), suffixes)
                    check_writable(path)
        self._spare_the_inputs()

    def _spare_the_inputs(self) -> None:
        inputs = FILES_READ | ({os.path.realpath(self.checkpoint)} if self.checkpoint else set())
        for name in (self.output, self.report):
            if name and os.path.realpath(name) in inputs:
                raise InputError(f"{name} is an input of this run, and would be lost: choose another name")

    def hand_over(
        self,
        found: Any,
        show: Callable[[Any], None],
        stands: bool,
        problem: Any = None,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        """Each way out is tried even if another fails, as the work may have taken days."""
        text = cache(lambda: json_text(document(found) | dict(extra or {})))
        try:
            if self.as_json:
                print(text())
            else:
                show(found)
        finally:
            self._spare_the_inputs()
            try:
                if self.output and self.output.lower().endswith(".json"):
                    write_json(Path(self.output), text())
                elif self.output:
                    save(found, self.output)
            finally:
                if self.report:
                    from gpu_reliability.reporting.html.page import report

                    report(found, self.report, problem)
        if not stands:
            raise typer.Exit(UNTRUSTED)
