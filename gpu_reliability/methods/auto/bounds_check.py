"""Checks a rare-event estimate against proven bounds, where those are cheap."""

import math
import sys
from dataclasses import replace
from functools import partial

from gpu_reliability.engine.registry import reference_backend
from gpu_reliability.methods.bounded.proof import bound_fields, is_within, partition_of, summary, tighten
from gpu_reliability.methods.bounded.within_bounds import Sampled, float64_backend
from gpu_reliability.methods.sampling.setup import Case, Setup
from gpu_reliability.options import DEFAULT_TARGET_COV
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

# With up to this many variables, about a tenth of a second is spent on bounds.
_MOST_DIMENSIONS, _EFFORT, _AMPLE_RATIO = 6, 1.5e6, 2.0
_MOST_SAMPLES, _FINEST_COV = 2**15, 0.005


def can_bound(setup: Setup) -> bool:
    return not setup.limit_state.black_box and setup.space.dimension <= _MOST_DIMENSIONS


class Boxes:
    """One case's bounds, and a short run in the boxes that they leave open.

    Those samples cannot overlook a region, so they have the last word if they are `sharp`.
    """

    def __init__(self, setup: Setup, case: Case) -> None:
        self._setup, self._case, self._partition = setup, case, partition_of(setup, case.number)
        tighten(self._partition, _EFFORT, sys.maxsize, partial(is_within, self._partition, _AMPLE_RATIO))
        check, cov = (
            Sampled.of(setup, case.number, self._partition),
            (setup.effort.target or DEFAULT_TARGET_COV) / 2,
        )
        if not check.is_plain:
            check = check.drawn(reference_backend(), _MOST_SAMPLES, max(cov, _FINEST_COV))
        self._check, self.steps = check, [summary(self._partition)]
        self.chance = check.safety if case.flipped else check.pf
        self.are_sharp = bool(check.samples and not check.has_nan and check.meets(2 * DEFAULT_TARGET_COV))
        if self.are_sharp:
            what = "1 - pf" if case.flipped else "pf"
            found = f"{what} = {self.chance:.4g}, cov {check.error / self.chance:.2g}"
            self.steps.append(f"the undecided boxes: {found}, from {check.samples:,} samples")

    def bear_out(self, finding: Finding, errors: float) -> bool:
        """Near 1, pf has lost the digits that 1 - pf keeps."""
        from scipy.special import ndtr

        check = self._check
        gap = finding.pf - check.pf if check.pf < 0.5 else float(ndtr(finding.beta)) - check.safety
        is_sound = finding.status in (Status.OK, Status.TARGET_NOT_REACHED)
        return is_sound and abs(gap) <= errors * math.hypot(finding.cov * finding.pf, check.error)

    def hold(self, finding: Finding) -> bool:
        (low, high), slack = self._partition.bounds(), math.exp(min(4 * finding.cov, 50))
        return not (finding.pf * slack < low or finding.pf / slack > high)

    def own_finding(self, steps: tuple[str, ...]) -> Finding:
        """From fresh samples, as those that made this choice would bias the estimate."""
        setup, effort = self._setup, self._setup.effort
        fresh = Sampled.of(setup, self._case.number, self._partition, "boxes again")
        found = fresh.drawn(
            float64_backend(setup), effort.samples or effort.most_calls, effort.target
        ).finding("auto", effort.target)
        if setup.run.stopped:
            found = replace(found, status=setup.run.stopped, warnings=(setup.run.why_stopped, *setup.notes))
        last = "the boxes do not bear importance sampling out, so they give the estimate themselves"
        return replace(found, steps=(*steps, last))

    def added_to(self, finding: Finding) -> Finding:
        finding = replace(finding, **bound_fields(self._partition))
        if finding.status in (Status.OK, Status.NO_FAILURES) and not self.hold(finding):
            reason = "the estimate lies outside the proven bounds, so it is wrong: use the bounded method"
            return replace(finding, status=Status.ROUTES_DISAGREE, warnings=(reason, *finding.warnings))
        return finding
