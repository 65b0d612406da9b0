"""Estimates a rare event by importance sampling, and accepts it only once another route agrees."""

import math
from dataclasses import replace

import numpy as np

from gpu_reliability.methods.importance import weighted
from gpu_reliability.methods.line import along_lines
from gpu_reliability.methods.subset import CHAIN, descend
from gpu_reliability.results import Result
from gpu_reliability.simulation.adaptation import adapted, at_design_points, expected_cost
from gpu_reliability.simulation.binomial import lower_bound, upper_bound
from gpu_reliability.simulation.estimate import Estimate
from gpu_reliability.simulation.fitting import fitted
from gpu_reliability.simulation.mixture import Mixture
from gpu_reliability.simulation.reporting import result_of
from gpu_reliability.simulation.session import Trial

_ATTEMPTS = 3
_STANDARD_ERRORS = 3.0
# A check with a larger cov than this would agree with almost anything.
_ROUGHEST_CHECK = 0.5
_CHECK_COV = 0.1
_FEWEST_CALLS_FOR_SUBSETS = 1000


def _apart(a: Estimate, b: Estimate) -> float:
    """How many standard errors the first is above the second."""
    return math.log(a.probability / b.probability) / math.hypot(a.cov, b.cov)


def _is_a_check(estimate: Estimate) -> bool:
    return estimate.cov <= _ROUGHEST_CHECK


class CrossCheck:
    """Sampling can overlook a region, but cannot invent one: of two sound estimates, doubt the lower."""

    def __init__(self, trial: Trial, counted: Result) -> None:
        self._trial, self._counted, self._at = trial, counted, trial.session.at
        self._steps: list[str] = []
        self._anchors = at_design_points(trial)

    def _note(self, name: str, estimate: Estimate) -> None:
        what = "1 - pf" if self._trial.flipped else "pf"
        found = (
            f"{what} = {estimate.probability:.4g}, cov {estimate.cov:.2g}"
            if estimate.total
            else "no estimate"
        )
        self._steps.append(f"{name}: {found}, from {estimate.samples:,} samples")

    def _explore(self, attempt: int) -> Estimate:
        """Subset simulation knows nothing of the design points. What it finds beyond them is sampled too."""
        session = self._trial.session
        with self._at.allowance(0.45):
            if self._at.calls_left < _FEWEST_CALLS_FOR_SUBSETS:
                return Estimate()
            size = min(session.population * 4**attempt, session.batch)
            most = min(session.most_calls, 64 * session.population * 2**attempt)
            check = descend(
                self._trial, f"check {attempt}", size, _CHECK_COV * (3 if self._at.box else 1), most
            )
        self._note("subset simulation", check)
        if check.points:
            u, weights = np.hstack(check.points), np.hstack(check.weights)
            unforeseen = np.ones(len(weights), bool)
            if self._anchors:
                unforeseen = self._anchors.log_weights(u) > math.log(
                    30 * expected_cost(check.probability) * check.probability
                )
            if weights[unforeseen].sum() > 0.003 * weights.sum():
                further = fitted(u[:, unforeseen], np.log(weights[unforeseen]), 1 / (2 * CHAIN))
                self._anchors = (
                    Mixture.blend((0.6, self._anchors), (0.4, further)) if further else self._anchors
                )
        return check

    def _sample(self, attempt: int, share_of_calls: float) -> Estimate:
        with self._at.allowance(share_of_calls):
            pilot = adapted(self._trial, self._anchors, f"attempt {attempt}")
            estimate = weighted(self._trial, pilot, f"attempt {attempt}")
        self._note("importance sampling" + (", adapted by cross-entropy" if pilot.rounds else ""), estimate)
        return estimate

    def _fits_the_count(self, estimate: Estimate) -> bool:
        counted = self._counted
        events = counted.samples - counted.failures if self._trial.flipped else counted.failures
        low, high = (float(bound(events, counted.samples, 1e-4)) for bound in (lower_bound, upper_bound))
        slack = math.exp(_STANDARD_ERRORS * estimate.cov)
        return low / slack <= estimate.probability <= high * slack

    def _second_opinion(self, main: Estimate) -> str:
        """The name of another route that agrees, when subset simulation gives less or nothing."""
        first = self._trial.session.first_order.answers[self._trial.case]
        if first.status == "ok" and self._at.calls_left > _FEWEST_CALLS_FOR_SUBSETS:
            with self._at.allowance(0.9):
                lines = along_lines(self._trial, "check lines", _CHECK_COV, self._trial.session.population)
            assert isinstance(lines, Estimate)
            self._note("line sampling", lines)
            if _is_a_check(lines) and abs(_apart(main, lines)) <= _STANDARD_ERRORS:
                return "line sampling"
        if self._counted.cov <= 3 * _CHECK_COV and not self._trial.flipped:
            return "crude Monte Carlo"
        return ""

    def _finish(self, estimate: Estimate, estimator: str, verdict: tuple[str, str] | None = None) -> Result:
        return result_of(
            self._trial, estimate, "auto", verdict, estimator=estimator, steps=tuple(self._steps)
        )

    def _unchecked(self, main: Estimate) -> Result:
        """No other sampler had an estimate to offer."""
        first, session = self._trial.session.first_order.answers[self._trial.case], self._trial.session
        if (
            first.status == "ok"
            and (first.sign < 0) == self._trial.flipped
            and 0.5 < first.mass / main.probability < 2
        ):
            self._steps.append(
                "no other sampler could check the estimate, but FORM's pf is within a factor of 2"
            )
            return self._finish(main, "importance")
        if self._at.calls_left > main.samples:
            again = weighted(self._trial, adapted(self._trial, None, "afresh"), "afresh")
            self._note("importance sampling, adapted afresh", again)
            if _is_a_check(again) and abs(_apart(main, again)) <= _STANDARD_ERRORS:
                self._steps.append("the second, independent adaptation agrees")
                return self._finish(main, "importance")
        advice = "; raise max_calls" * (session.at.budget < math.inf)
        return self._finish(
            main, "importance", ("unconfirmed", f"no second method could check this estimate{advice}")
        )

    def result(self) -> Result:
        target, highest = self._trial.session.target, Estimate()
        for attempt in range(_ATTEMPTS):
            check = self._explore(attempt)
            if check.has_nan:
                return self._finish(check, "subset")
            main = self._sample(attempt, 0.9 if self._at.space.modes else 1)
            status, can_go_on = main.status(target), self._at.calls_left > 2 * _FEWEST_CALLS_FOR_SUBSETS
            if check.status(None) == "ok" and (not highest.total or check.interval[0] > highest.interval[0]):
                highest = check
            if status == "nan":
                return self._finish(main, "importance")
            if not main.total and not check.total:
                if status == "budget-exhausted":
                    return self._finish(main, "importance")
                return replace(
                    self._counted,
                    steps=tuple(self._steps),
                    warnings=(*self._nothing_found(), *self._counted.warnings),
                )
            if status in ("ok", "target-not-reached") and self._fits_the_count(main):
                gap = _apart(main, check) if _is_a_check(check) else math.inf
                if gap >= -_STANDARD_ERRORS and not (
                    highest.total and _apart(main, highest) < -_STANDARD_ERRORS - 1
                ):
                    route = "subset simulation" if gap <= _STANDARD_ERRORS else self._second_opinion(main)
                    if route:
                        self._steps.append(f"{route} agrees with importance sampling")
                        return self._finish(main, "importance")
                    if not _is_a_check(check) and (attempt or not can_go_on or not check.total):
                        return self._unchecked(main)
            if not can_go_on or (self._trial.session.samples and status == "unreliable" and attempt):
                break
        if status not in ("ok", "target-not-reached"):
            return (
                self._finish(main, "importance")
                if main.total
                else self._finish(check, "subset", ("unconfirmed", "only subset simulation found failures"))
            )
        reason = "the methods still disagree, so one of them misses a region of failure: see steps"
        return self._finish(main, "importance", ("routes-disagree", reason))

    def _nothing_found(self) -> list[str]:
        side = "a safe point" if self._trial.flipped else "a failure"
        return [f"the rare-event methods could not reach {side} either"]
