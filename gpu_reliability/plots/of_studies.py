"""Plots of many cases."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpu_reliability._util.table import Table
from gpu_reliability._util.text import label
from gpu_reliability.calibration.responses import guarded, rough_response
from gpu_reliability.calibration.task import Task
from gpu_reliability.errors import unknown
from gpu_reliability.model.problem import Problem, Study
from gpu_reliability.plots.canvas import MOST_SERIES, RED, NothingToPlotError, canvas, legend, styled, text
from gpu_reliability.results.calibrations import Calibrations
from gpu_reliability.results.result import Results
from gpu_reliability.results.status import Status

_STEPS = 13


def _across(labels: Table) -> str:
    """The label with the most values, and one of numbers if there is any."""
    return max(
        labels.columns,
        key=lambda name: (not isinstance(labels.columns[name][0], str), len(set(labels.columns[name]))),
    )


@styled
def indices(results: Results, x: str | None = None, target: float | Sequence[float] | None = None) -> Figure:
    """The index against a label, with a line for each set of the others. Cases that are not ok are crosses.

    Parameters
    ----------
    results : Results
        Those of a study.
    x : str, optional
        The label to lay across. By default the one with the most values.
    target : float or sequence of float, optional
        One, or one for each case. By default the results' own.

    Returns
    -------
    Figure
        A Matplotlib figure.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> from pathlib import Path
    >>> _ = Path("ties.toml").write_text('''
    ... limit_state = "k * R - 3"
    ... variables.R = { dist = "normal", mean = 6, std = 1 }
    ... grid.k = [1, 1.5]
    ... ''')
    >>> gr.plots.indices(gr.form(gr.load("ties.toml")), target=3.2).axes[0].get_xlabel()
    'k'
    """
    if not isinstance(results, Results) or len(results) < 2 or not results[0].case:
        raise NothingToPlotError("expected the results of a study with several cases")
    labels = Table.of_rows([result.case for result in results])
    varying = labels.renamed({name: name for name, cells in labels.columns.items() if len(set(cells)) > 1})
    x = x or _across(varying if varying.columns else labels)
    cells, others = labels.column(x), [name for name in varying.columns if name != x]
    figure, axes = canvas(x, "reliability index", height=3.5)
    places = np.array(cells)
    if any(not isinstance(cell, int | float) for cell in cells):
        order = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        places, named = np.array([order[cell] for cell in cells]), list(order)[:: 1 + len(order) // 25]
        tilt: Any = (
            {"rotation": 40, "ha": "right"} if sum(len(label(cell)) + 2 for cell in named) > 60 else {}
        )
        axes.set_xticks([order[cell] for cell in named], [text(label(cell)) for cell in named], **tilt)
        style = "none"
    else:
        style = "-"
    beta, is_ok = np.array([r.beta for r in results]), np.array([r.status == Status.OK for r in results])
    low, high = np.array([r.beta_interval or (r.beta, r.beta) for r in results]).T
    # With too many lines to tell apart, the colours go by as many labels as they can.
    coloured = next(
        others[:n] for n in range(len(others), -1, -1) if len(labels.groups(others[:n])) <= MOST_SERIES
    )
    groups, gap = labels.groups(coloured).values(), min(np.diff(np.unique(places)), default=1)
    for number, group in enumerate(groups):
        rows = np.array(sorted(group, key=lambda row: places[row]))
        name = ", ".join(map(label, labels.row(group[0], coloured).values())) or "index"
        is_line = coloured == others
        # Dots with no line between them would hide each other.
        aside = 0 if is_line and style == "-" else 0.6 * gap * ((number + 0.5) / len(groups) - 0.5)
        shown = np.where(is_ok[rows], beta[rows], np.nan)
        (line,) = axes.plot(
            places[rows] + aside,
            shown,
            marker="o",
            markersize=3.5,
            linestyle=style if is_line else "none",
            linewidth=1.2,
            label=text(name),
        )
        sound = rows[is_ok[rows] & np.isfinite(low[rows] - high[rows])] if is_line else rows[:0]
        axes.vlines(places[sound] + aside, low[sound], high[sound], color=line.get_color(), linewidth=1)
    if not is_ok.all():
        known = np.where(np.isfinite(beta), beta, np.where(np.isfinite(low), low, np.nan))
        axes.plot(places[~is_ok], known[~is_ok], "x", color=RED, label="not ok")
    target = results[0].target_beta if target is None else target
    for value in sorted(set(np.atleast_1d([] if target is None else target).tolist()))[:5]:
        axes.axhline(value, color=RED, linestyle="--", linewidth=1, label=f"target {value:g}")
    return legend(figure, ", ".join(coloured))


@styled
def calibration(
    calibrations: Calibrations, problem: Problem | Study | Callable[..., Any], parameter: str | None = None
) -> Figure:
    """FORM's index against a factor, with the calibrated values as dots.

    It is the least index of each group for the criterion "worst", and otherwise the mean.

    Parameters
    ----------
    calibrations : Calibrations
        What `calibrate` returned.
    problem : Problem, Study or callable
        What was calibrated.
    parameter : str, optional
        The factor to lay across. The first by default.

    Returns
    -------
    Figure
        A Matplotlib figure.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> def tie(k=1.0):
    ...     return gr.Problem(f"{k} * R - 3", {"R": gr.Normal(mean=6, std=1)})
    >>> gr.plots.calibration(gr.calibrate(tie, target_beta=4), tie).axes[0].get_xlabel()
    'k'
    """
    first, names = calibrations[0], tuple(dict.fromkeys(one.parameter for one in calibrations))
    if (parameter := parameter or names[0]) not in names:
        raise unknown("parameter", parameter, names)
    settings = {
        "parameter": names,
        "by": tuple(first.group),
        "target_beta": first.target_beta,
        "criterion": first.criterion,
    }
    task = Task(
        problem, settings | ({"resistance": 1.0} if first.criterion == "least-squares-resistance" else {})
    )
    found = np.array([one.value for one in calibrations]).reshape(-1, len(names)).T
    if found.shape != task.start.shape or np.isnan(found[row := names.index(parameter)]).all():
        raise NothingToPlotError("there is no calibrated factor of this problem to plot")
    found, is_worst = np.where(np.isnan(found), task.start, found), first.criterion == "worst"
    response, steps, curves = guarded(task, rough_response(task)), [], []
    for change in np.linspace(-0.25, 0.25, _STEPS):
        trial = found.copy()
        trial[row] += change * np.where(found[row], np.abs(found[row]), 1)
        beta = response(trial[:, task.member])
        steps.append(trial[row])
        curves.append([beta[rows].min() for rows in task.groups] if is_worst else task.mean(beta))
    figure, axes = canvas(parameter, "least index" if is_worst else "mean index", height=3.5)
    chosen = [one for one in calibrations if one.parameter == parameter]
    for group, one in enumerate(chosen):
        name = ", ".join(map(label, one.group.values())) or "by FORM"
        look: Any = {"label": text(name)} if len(chosen) <= MOST_SERIES else {"color": "C0", "alpha": 0.5}
        (line,) = axes.plot(np.array(steps)[:, group], np.array(curves)[:, group], linewidth=1.2, **look)
        axes.plot(
            one.value, one.beta_min if is_worst else one.beta_mean, "o", color=line.get_color(), markersize=5
        )
    axes.plot([], [], "o", color="black", markersize=5, label=f"calibrated ({first.method})")
    for value in sorted({one.target_beta for one in chosen})[:5]:
        axes.axhline(value, color=RED, linestyle="--", linewidth=1, label=f"target {value:.4g}")
    return legend(figure, ", ".join(first.group) if len(chosen) <= MOST_SERIES else "")
