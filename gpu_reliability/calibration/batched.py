"""Calibration by `auto`, whose batched route gives indices that are smooth in the factors."""

from dataclasses import replace

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.calibration.criteria import Scale, slopes
from gpu_reliability.calibration.responses import guarded
from gpu_reliability.calibration.task import Task
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.auto.method import findings
from gpu_reliability.methods.conditional.route import first_indices, plan_of
from gpu_reliability.methods.entry import Method
from gpu_reliability.methods.sampling.setup import Setup
from gpu_reliability.model.model import Model
from gpu_reliability.options import Options
from gpu_reliability.results.result import Finding

# Wide enough to pass over the steps that a mode without the integrated variable leaves in an estimate.
_NUDGE = 5e-3
# Factors that have moved by less than this share keep their slopes.
_SAME_SLOPES = 0.02
# The cases share their points, so their errors do not average out of a factor. More points cost little,
# and are spent once the first trial has come near.
_FINEST_COV = 0.002


class Batched:
    """`trial` stands in for `auto` during the search. It neither counts first nor proves much."""

    def __init__(self, task: Task) -> None:
        self._task, self._setups = task, list[Setup]()
        self.trial = Method("auto", self._trial)
        self._last: tuple[Floats, Floats] | None = None

    def _trial(self, model: Model, options: Options, run: Run) -> list[Finding]:
        setup = Setup.of(model, options, run)
        is_first = len(self._setups) < self._task.count // model.cases
        if (target := setup.effort.target) and target > _FINEST_COV and not is_first:
            setup = replace(setup, effort=setup.effort._replace(finer=max(target / 5, _FINEST_COV)))
        self._setups = [*self._setups, setup][-(self._task.count // model.cases) :]
        return findings(setup, is_batched_first=True)

    def _indices(self, factors: Floats) -> Floats:
        """With the strata and the points of the last trial."""
        return np.hstack(
            [
                first_indices(Setup.of(model, last.options, last.run), plan_of(last))
                if plan_of(last).batches
                else np.full(model.cases, np.nan)
                for model, last in zip(self._task.models(factors), self._setups, strict=True)
            ]
        )

    def slopes(self, factors: Floats) -> Floats:
        if not (self._last and np.allclose(factors, self._last[0], rtol=_SAME_SLOPES, atol=0)):
            scale, response = Scale(self._task), guarded(self._task, self._indices)
            self._last = factors, slopes(response, scale, scale.to(factors), response(factors), _NUDGE)
        return self._last[1].copy()
