"""The calibration, from its settings to its report."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpu_reliability import options as every_option
from gpu_reliability.arrays import AnyArray, Floats
from gpu_reliability.calibration.criteria import Scale, slopes
from gpu_reliability.calibration.outcome import Calibration, Calibrations
from gpu_reliability.calibration.responses import (
    Found,
    analysis,
    by_approximation,
    by_simulation,
    rough_response,
)
from gpu_reliability.calibration.task import Task
from gpu_reliability.errors import InputError, unknown
from gpu_reliability.files.calibration_settings import SETTINGS, checked_settings
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.library import round_down, round_to, round_up
from gpu_reliability.methods.sorm import sorm
from gpu_reliability.model.problem import Problem, Study
from gpu_reliability.results import Result, Results
from gpu_reliability.runs.fingerprint import digest, fingerprint
from gpu_reliability.runs.run import Run, opened
from gpu_reliability.tables.table import describe

_TARGET_COV = 0.02
_NOTABLE_ERROR_OF_INDEX = 0.01


def _rising(task: Task, factors: Floats, run: Callable[[Floats], list[Result]]) -> AnyArray:
    """By parameter and group: whether a larger factor raises the indices."""
    scale, by_case = Scale(task), factors[:, task.member]
    for response, nudge in (
        (rough_response(task, {}), 1e-3),
        (lambda x: np.clip([result.beta for result in run(x)], -10, 10), 0.05),
    ):
        found = slopes(response, scale, scale.to(by_case), response(by_case), nudge)
        if np.isfinite(found).all():
            break
    return np.array([task.mean(np.nan_to_num(row)) for row in found]) >= 0


def _rounded(task: Task, factors: Floats, run: Callable[[Floats], list[Result]]) -> Floats:
    step, way = task.settings.get("round"), task.settings.get("rounding", "safe")
    if step is None:
        return factors
    if way == "nearest":
        return round_to(factors, step)
    up = _rising(task, factors, run) if way == "safe" else way == "up"
    return np.where(up, round_up(factors, step), round_down(factors, step))


def _verdict(task: Task, found: Found, group: int) -> tuple[str, list[str]]:
    for case in task.groups[group]:
        result, worst = found.relied_on[case], task.settings["criterion"] == "worst"
        # A case that is surely above the target has no say in the worst, however rough its index.
        clear = (
            worst
            and result.status in ("no-failures", "target-not-reached")
            and (result.beta_interval or (-math.inf,))[0] > task.targets[case]
        )
        if result.status != "ok" and not clear and (worst or task.weights[case]):
            place = f"in the case {describe(result.case)}, " * bool(result.case)
            return result.status, [f"{place}{result.warnings[0]}"]
    if np.isnan(found.solution.factors[:, group]).any():
        span = " within the range" if "range" in task.settings else ""
        return "no-solution", [
            f"no value{span} meets the criterion: check that the index depends on the factor"
        ]
    if np.broadcast_to(found.unsettled, len(task.groups))[group]:
        return "not-converged", ["the simulated factor did not settle: allow more samples"]
    return "ok", []


def _second_order(task: Task, factors: Floats, cases: list[int]) -> list[float]:
    models = task.models(factors)
    chosen = [models[0].only(np.array(cases))] if len(models) == 1 else [models[case] for case in cases]
    return [result.beta for model in chosen for result in sorm(Study._of(model))]


def _method_and_options(task: Task, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    defaults = {name: value for name, value in task.analysis.items() if name != "target_beta"}
    sampled = (given.keys() | defaults.keys()) & {"samples", "target_cov", "seed"}
    method = given.pop("method", defaults.get("method", "auto" if sampled else "form"))
    options = every_option.for_method(method, defaults, given)
    if "seed" in every_option.OPTIONS_OF[method]:
        options = ({} if "samples" in options else {"target_cov": _TARGET_COV}) | options
    if "shard" in options:
        raise InputError("shard: each step of a calibration needs the last, so use scheduler instead")
    return method, options


def calibrate(
    problem: Problem | Study | Callable[..., Any],
    *,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Calibrations:
    """Find the factors that give the cases a target index.

    `problem` is a loaded file, or a function of the factors that returns a Problem or a list of them. The
    keywords are those of a file's [calibration], which they override, and `method` with its options.
    The method is "form", unless sampling options are given. A sampling method uses one seed throughout, and
    gives each factor an interval.
    """
    for name in options.keys() - SETTINGS.keys() - every_option.CHECKS.keys():
        raise unknown("option", name, [*SETTINGS, *every_option.CHECKS])
    task = Task(
        problem, checked_settings({name: value for name, value in options.items() if name in SETTINGS})
    )
    method, given = _method_and_options(
        task, every_option.checked({n: v for n, v in options.items() if n not in SETTINGS})
    )
    start = [fingerprint(model) for model in task.models(task.start[:, task.member])]
    with opened(method, digest("calibration", start), given, progress) as whole:
        return _calibrated(task, method, given, whole)


def _calibrated(task: Task, method: str, given: Mapping[str, Any], whole: Run) -> Calibrations:
    budget = {name: value for name, value in given.items() if name in ("max_calls", "executor")}
    run, first_order = analysis(task, method, given, whole), None
    if "seed" in given:
        first_order = by_approximation(task, analysis(task, "form", budget, whole), budget)
        found = by_simulation(task, run, first_order.solution)
    else:
        found = by_approximation(task, run, budget)
    solved = ~np.isnan(found.solution.factors).any(axis=0)
    factors = _rounded(task, np.where(solved, found.solution.factors, task.start), run)
    results = run(factors[:, task.member])
    return Calibrations(
        _report(task, method, found, first_order, factors, results), Results(results, task.title)
    )


def _report(
    task: Task, method: str, found: Found, first_order: Found | None, factors: Floats, results: list[Result]
) -> list[Calibration]:
    indices = np.array([result.beta for result in results])
    governing = [int(rows[np.argmin((indices - task.targets)[rows])]) for rows in task.groups]
    second = _second_order(task, factors[:, task.member], governing) if method == "form" else None
    derived = {
        n: task.by_group(f"derived.{n}", e, factors) for n, e in task.settings.get("derived", {}).items()
    }
    verdicts = [_verdict(task, found, group) for group in range(len(task.groups))]
    usable = np.array([status in ("ok", "target-not-reached") for status, _ in verdicts]) & ~np.isnan(
        found.solution.factors
    ).any(axis=0)
    values, means, targets = np.where(usable, factors, np.nan), task.mean(indices), task.mean(task.targets)
    report = []
    for group, (rows, case) in enumerate(zip(task.groups, governing, strict=True)):
        status, warnings = verdicts[group]
        if second and usable[group] and not abs(second[group] - indices[case]) <= _NOTABLE_ERROR_OF_INDEX:
            other = (
                f"SORM gives {second[group]:.3f}"
                if math.isfinite(second[group])
                else "SORM cannot check that"
            )
            warnings.append(
                f"FORM gives the governing case an index of {indices[case]:.3f}, but {other}; "
                "a sampling method gives the true factor"
            )
        for place, name in enumerate(task.parameters):
            base = task.references[group] if task.references else None
            report.append(
                Calibration(
                    parameter=name,
                    group=task.labels[group],
                    value=float(values[place, group]),
                    unrounded=float(found.solution.factors[place, group]) if usable[group] else math.nan,
                    interval=tuple(found.bounds[:, place, group].tolist())
                    if found.bounds is not None and usable[group]
                    else None,
                    status=status,
                    warnings=tuple(warnings),
                    method=method,
                    criterion=task.settings["criterion"],
                    target_beta=float(f"{targets[group]:.12g}"),
                    beta_min=float(indices[rows].min()),
                    beta_mean=float(means[group]),
                    beta_max=float(indices[rows].max()),
                    governing=results[case].case,
                    partial_factors=results[case].partial_factors,
                    form_value=float(first_order.solution.factors[place, group]) if first_order else None,
                    sorm_beta=second[group] if second else None,
                    ratio=None if base is None else float(values[place, group] / values[place, base]),
                    derived=FrozenMap(
                        {n: float(v[group]) if usable[group] else math.nan for n, v in derived.items()}
                    ),
                )
            )
    return report
