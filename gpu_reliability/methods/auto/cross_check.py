"""Estimates a rare event by importance sampling, and accepts it only once another route agrees."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_reliability.methods.importance.adaptation import adapted, at_design_points
from gpu_reliability.methods.importance.method import weighted
from gpu_reliability.methods.line import along_lines
from gpu_reliability.methods.sampling.binomial import lower_bound, upper_bound
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.exploration import IN_CHAINS, covering, extended_by_wide_samples
from gpu_reliability.methods.sampling.reporting import result_of
from gpu_reliability.methods.sampling.session import CaseRun
from gpu_reliability.methods.subset import descend
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

_ATTEMPTS = 3
_STANDARD_ERRORS = 3.0
# A check with a larger cov than this would agree with almost anything.
_ROUGHEST_CHECK = 0.5
_CHECK_COV = 0.1
_SHARE_FOR_A_LEVEL = 0.002
_FEWEST_CALLS_FOR_SUBSETS = 1000


def _apart(a: Estimate, b: Estimate) -> float:
    """How many standard errors the first is above the second."""
    return math.log(a.probability / b.probability) / math.hypot(a.cov, b.cov)


def _is_a_check(estimate: Estimate) -> bool:
    return estimate.total > 0 and estimate.cov <= _ROUGHEST_CHECK


def _agree(main: Estimate, other: Estimate) -> bool:
    return _is_a_check(other) and abs(_apart(main, other)) <= _STANDARD_ERRORS


class CrossCheck:
    """Sampling can overlook a region, but cannot invent one: of two sound estimates, doubt the lower."""

    def __init__(self, case_run: CaseRun, counted: Finding) -> None:
        self.case_run, self._counted, self._limit_state = case_run, counted, case_run.session.limit_state
        self.steps: list[str] = []
        self._sound: list[Estimate] = []
        self._anchors = at_design_points(case_run)

    def _note(self, name: str, estimate: Estimate) -> None:
        what = "1 - pf" if self.case_run.flipped else "pf"
        found = (
            f"{what} = {estimate.probability:.4g}, cov {estimate.cov:.2g}"
            if estimate.total
            else "no estimate"
        )
        self.steps.append(f"{name}: {found}, from {estimate.samples:,} samples")

    def _explore(self, attempt: int) -> Estimate:
        """Subset simulation knows nothing of the design points. What it finds beyond them is sampled too."""
        session = self.case_run.session
        with self._limit_state.allowance(0.45):
            if self._limit_state.calls_left < _FEWEST_CALLS_FOR_SUBSETS:
                return Estimate()
            size = 3**attempt * int(
                min(session.population, max(1000, _SHARE_FOR_A_LEVEL * session.most_calls))
            )
            target = _CHECK_COV * (3 if self._limit_state.evaluation == "scalar" else 1)
            check = descend(self.case_run, f"check {attempt}", min(size, session.batch), target, 32 * size)
        self._note("subset simulation", check)
        guess = check.probability if check.total else 0.0
        if check.points:
            u, weights = np.hstack(check.points), np.hstack(check.weights)
            self._anchors = covering(self._anchors, u, weights / weights.sum() * guess, guess, IN_CHAINS)
        self._anchors = extended_by_wide_samples(self.case_run, self._anchors, guess, f"attempt {attempt}")
        return check

    def _sample(self, stream: str, share_of_calls: float) -> Estimate:
        with self._limit_state.allowance(share_of_calls):
            estimate, pilot = weighted(
                self.case_run, partial(adapted, self.case_run, self._anchors, stream), stream
            )
        if pilot.rounds and estimate.total:
            self._anchors = pilot.mixture
        self._note("importance sampling" + (", adapted by cross-entropy" if pilot.rounds else ""), estimate)
        return estimate

    def _fits_the_count(self, estimate: Estimate) -> bool:
        counted = self._counted
        events = counted.samples - counted.failures if self.case_run.flipped else counted.failures
        low, high = (float(bound(events, counted.samples, 1e-4)) for bound in (lower_bound, upper_bound))
        slack = math.exp(_STANDARD_ERRORS * estimate.cov)
        return low / slack <= estimate.probability <= high * slack

    def _second_opinion(self, main: Estimate) -> str:
        """The name of another route that agrees, when subset simulation gives less or nothing."""
        first = self.case_run.session.first_order.answers[self.case_run.case]
        if first.status == Status.OK and self._limit_state.calls_left > _FEWEST_CALLS_FOR_SUBSETS:
            with self._limit_state.allowance(0.9):
                lines = along_lines(
                    self.case_run, "check lines", _CHECK_COV, self.case_run.session.population
                )
            assert isinstance(lines, Estimate)
            self._note("line sampling", lines)
            if _agree(main, lines):
                return "line sampling"
        if self._counted.cov <= 3 * _CHECK_COV and not self.case_run.flipped:
            return "crude Monte Carlo"
        return ""

    def _finish(self, estimate: Estimate, estimator: str, verdict: tuple[str, str] | None = None) -> Finding:
        return result_of(
            self.case_run, estimate, "auto", verdict, estimator=estimator, steps=tuple(self.steps)
        )

    def _accept(self, main: Estimate, step: str, *warnings: str) -> Finding:
        self.steps.append(step)
        result = self._finish(main, "importance")
        return replace(result, warnings=(*result.warnings, *warnings))

    def _last_resort(self, main: Estimate) -> Finding:
        """No other sampler had an estimate to offer."""
        first = self.case_run.session.first_order.answers[self.case_run.case]
        if (first.sign < 0) == self.case_run.flipped and 0.5 < first.mass / main.probability < 2:
            return self._accept(
                main, "no other sampler could check it, but FORM's pf is within a factor of 2"
            )
        if self._limit_state.calls_left > main.samples:
            anchors = extended_by_wide_samples(self.case_run, None, 0, "afresh")
            again, _ = weighted(self.case_run, partial(adapted, self.case_run, anchors, "afresh"), "afresh")
            self._note("importance sampling, adapted afresh", again)
            if _agree(main, again):
                return self._accept(main, "the second, independent adaptation agrees")
        reason = "no second method could check this estimate"
        if self._limit_state.budget < math.inf:
            reason += "; raise max_calls"
        return self._finish(main, "importance", (Status.UNCONFIRMED, reason))

    def _judged(self, main: Estimate, check: Estimate, is_last: bool) -> Finding | None:
        """The result, if a sound estimate from importance sampling can be settled now."""
        gap = _apart(main, check) if _is_a_check(check) else math.inf
        # An earlier check counts too, with a wider margin, as it has already been singled out.
        missed = any(_apart(main, past) < -_STANDARD_ERRORS - 1 for past in self._sound)
        if gap < -_STANDARD_ERRORS or missed or not self._fits_the_count(main):
            return None
        if route := "subset simulation" if gap <= _STANDARD_ERRORS else self._second_opinion(main):
            return self._accept(main, f"{route} agrees with importance sampling")
        if not _is_a_check(check):
            return self._last_resort(main) if is_last or self._sound or not check.total else None
        if any(_agree(main, past) for past in self._sound):
            warning = "subset simulation misses a part of the failure region that importance sampling finds"
            return self._accept(main, "the two runs of importance sampling agree", warning)
        return None

    def _nothing_found(self, main: Estimate) -> Finding:
        if main.out_of_calls:
            return self._finish(main, "importance")
        event = "a safe point" if self.case_run.flipped else "a failure"
        note = f"the rare-event methods could not reach {event} either"
        return replace(self._counted, steps=tuple(self.steps), warnings=(*self._counted.warnings, note))

    def unchecked(self, guess: float) -> Finding:
        """Importance sampling alone, for a caller that has its own check."""
        self._anchors = extended_by_wide_samples(self.case_run, self._anchors, guess, "alone")
        return self._finish(self._sample("alone", 1), "importance")

    def result(self) -> Finding:
        for attempt in range(_ATTEMPTS):
            check = self._explore(attempt)
            if check.has_nan:
                return self._finish(check, "subset")
            main = self._sample(f"attempt {attempt}", 0.9 if self._limit_state.space.modes else 1)
            if main.has_nan:
                return self._finish(main, "importance")
            if not main.total and not check.total and not self._sound:
                return self._nothing_found(main)
            is_last = attempt + 1 == _ATTEMPTS or self._limit_state.calls_left < 2 * _FEWEST_CALLS_FOR_SUBSETS
            if main.status(None) == Status.OK and (result := self._judged(main, check, is_last)):
                return result
            self._sound += [estimate for estimate in (check, main) if estimate.status(None) == Status.OK]
            if is_last:
                break
        if not main.total:
            return self._finish(
                check, "subset", (Status.UNCONFIRMED, "importance sampling could not confirm this")
            )
        if main.status(None) != Status.OK:
            return self._finish(main, "importance")
        reason = "the methods still disagree, so one of them misses a region of failure: see steps"
        return self._finish(main, "importance", (Status.ROUTES_DISAGREE, reason))
