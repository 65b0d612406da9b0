"""The general route: importance sampling, accepted only once another method agrees."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpu_reliability.methods.importance.adaptation import Pilot, at_design_points
from gpu_reliability.methods.importance.pilots import pilots_from
from gpu_reliability.methods.importance.steps import weighted
from gpu_reliability.methods.line.steps import along_lines
from gpu_reliability.methods.sampling.binomial import binomial_cov, lower_bound, upper_bound
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.exploration import IN_CHAINS, covering
from gpu_reliability.methods.sampling.findings import Outcome
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.setup import Case, Setup
from gpu_reliability.methods.subset.steps import descend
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


def fits_the_count(case: Case, probability: float, cov: float) -> bool:
    events = case.samples - case.failures if case.flipped else case.failures
    low, high = (float(bound(events, case.samples, 1e-4)) for bound in (lower_bound, upper_bound))
    slack = math.exp(_STANDARD_ERRORS * cov)
    return low / slack <= probability <= high * slack


class Inquiry:
    """What is known of one case. Sampling can overlook a region but cannot invent one: doubt the lower."""

    def __init__(self, setup: Setup, case: Case, steps: Sequence[str] = ()) -> None:
        self._setup, self.case, self.steps = setup, case, list(steps)
        self.anchors, self._sound = at_design_points(setup, case), list[Estimate]()

    def note(self, name: str, estimate: Estimate) -> None:
        what = "1 - pf" if self.case.flipped else "pf"
        found = (
            f"{what} = {estimate.probability:.4g}, cov {estimate.cov:.2g}"
            if estimate.total
            else "no estimate"
        )
        self.steps.append(f"{name}: {found}, from {estimate.samples:,} samples")

    def concluded(self, main: Outcome, verdict: tuple[str, str] | None = None, *warnings: str) -> Outcome:
        return main._replace(verdict=verdict, steps=tuple(self.steps), warnings=warnings)

    def _accepted(self, main: Outcome, step: str, *warnings: str) -> Outcome:
        self.steps.append(step)
        return self.concluded(main, None, *warnings)

    def learn_from(self, check: Estimate) -> None:
        """Subset simulation knows nothing of the design points. What it finds beyond them is sampled too."""
        self.note("subset simulation", check)
        if check.points:
            u, weights, guess = np.hstack(check.points), np.hstack(check.weights), check.probability
            self.anchors = covering(self.anchors, u, weights / weights.sum() * guess, guess, IN_CHAINS)

    def _second_opinion(self, main: Estimate) -> str:
        """The name of another route that agrees, when subset simulation gives less or nothing."""
        setup, case, limit_state = self._setup, self.case, self._setup.limit_state
        if (
            setup.first_order.answers[case.number].status == Status.OK
            and limit_state.calls_left > _FEWEST_CALLS_FOR_SUBSETS
        ):
            with limit_state.allowance(0.9):
                lines = along_lines(setup, [case], "check lines", _CHECK_COV, setup.effort.population)[
                    case
                ].estimate
            self.note("line sampling", lines)
            if _agree(main, lines):
                return "line sampling"
        if binomial_cov(case.failures, case.samples) <= 3 * _CHECK_COV and not case.flipped:
            return "crude Monte Carlo"
        return ""

    def _last_resort(self, main: Outcome) -> Outcome:
        """No other sampler had an estimate to offer."""
        setup, case, first = self._setup, self.case, self._setup.first_order.answers[self.case.number]
        if (first.sign < 0) == case.flipped and 0.5 < first.mass / main.estimate.probability < 2:
            return self._accepted(
                main, "no other sampler could check it, but FORM's pf is within a factor of 2"
            )
        if setup.limit_state.calls_left > main.estimate.samples:
            again = _weighted(setup, {case: None}, {case: 0}, "afresh")[case][0].estimate
            self.note("importance sampling, adapted afresh", again)
            if _agree(main.estimate, again):
                return self._accepted(main, "the second, independent adaptation agrees")
        reason = "no second method could check this estimate"
        if setup.limit_state.budget < math.inf:
            reason += "; raise max_calls"
        return self.concluded(main, (Status.UNCONFIRMED, reason))

    def _confirmed(self, main: Outcome, check: Estimate, is_last: bool) -> Outcome | None:
        """If a sound estimate from importance sampling can be settled now."""
        estimate = main.estimate
        gap = _apart(estimate, check) if _is_a_check(check) else math.inf
        # An earlier check counts too, with a wider margin, as it has already been singled out.
        missed = any(_apart(estimate, past) < -_STANDARD_ERRORS - 1 for past in self._sound)
        if (
            gap < -_STANDARD_ERRORS
            or missed
            or not fits_the_count(self.case, estimate.probability, estimate.cov)
        ):
            return None
        if route := "subset simulation" if gap <= _STANDARD_ERRORS else self._second_opinion(estimate):
            return self._accepted(main, f"{route} agrees with importance sampling")
        if not _is_a_check(check):
            return self._last_resort(main) if is_last or self._sound or not check.total else None
        if any(_agree(estimate, past) for past in self._sound):
            warning = "subset simulation misses a part of the failure region that importance sampling finds"
            return self._accepted(main, "the two runs of importance sampling agree", warning)
        return None

    def judged(self, main: Outcome, check: Estimate, is_last: bool) -> Outcome | None:
        """None if another attempt is needed."""
        estimate = main.estimate
        if estimate.has_nan or self._setup.run.stopped or not (estimate.total or check.total or self._sound):
            return self.concluded(main)
        if estimate.status(None) == Status.OK and (outcome := self._confirmed(main, check, is_last)):
            return outcome
        self._sound += [one for one in (check, estimate) if one.status(None) == Status.OK]
        if not is_last:
            return None
        if not estimate.total:
            return self.concluded(
                Outcome(check, "subset"), (Status.UNCONFIRMED, "importance sampling could not confirm this")
            )
        if estimate.status(None) != Status.OK:
            return self.concluded(main)
        reason = "the methods still disagree, so one of them misses a region of failure: see steps"
        return self.concluded(main, (Status.ROUTES_DISAGREE, reason))


def _weighted(
    setup: Setup, anchors: Mapping[Case, Mixture | None], guesses: Mapping[Case, float], stream: str
) -> dict[Case, tuple[Outcome, Pilot]]:
    return weighted(
        setup,
        list(anchors),
        lambda cases: pilots_from(setup, {case: anchors[case] for case in cases}, guesses, stream),
        stream,
    )


def sampled(
    setup: Setup, inquiries: Sequence[Inquiry], guesses: Mapping[Case, float], stream: str
) -> dict[Case, Outcome]:
    """Importance sampling alone. A guess is about the probability of the event, or 0."""
    with setup.limit_state.allowance(0.9 if setup.space.modes else 1):
        found = _weighted(setup, {one.case: one.anchors for one in inquiries}, guesses, stream)
    for one in inquiries:
        outcome, pilot = found[one.case]
        if pilot.rounds and outcome.estimate.total:
            one.anchors = pilot.mixture
        one.note(
            "importance sampling, adapted by cross-entropy" if pilot.rounds else "importance sampling",
            outcome.estimate,
        )
    return {case: outcome for case, (outcome, _) in found.items()}


def _explored(setup: Setup, cases: Sequence[Case], attempt: int) -> dict[Case, Estimate]:
    limit_state, effort = setup.limit_state, setup.effort
    with limit_state.allowance(0.45):
        if limit_state.calls_left < _FEWEST_CALLS_FOR_SUBSETS:
            return {}
        size = 3**attempt * int(min(effort.population, max(1000, _SHARE_FOR_A_LEVEL * effort.most_calls)))
        target = _CHECK_COV * (3 if limit_state.evaluation == "scalar" else 1)
        return descend(setup, cases, f"check {attempt}", min(size, effort.batch), target, 32 * size)


def cross_checked(setup: Setup, inquiries: Sequence[Inquiry]) -> dict[Case, Outcome]:
    """All the cases take each attempt together, until they are settled."""
    outcomes: dict[Case, Outcome] = {}
    for attempt in range(_ATTEMPTS):
        if not (unsettled := [one for one in inquiries if one.case not in outcomes]):
            break
        checks = _explored(setup, [one.case for one in unsettled], attempt)
        for one in unsettled:
            if check := checks.get(one.case):
                one.learn_from(check)
                if check.has_nan or setup.run.stopped:
                    outcomes[one.case] = one.concluded(Outcome(check, "subset"))
        if not (unsettled := [one for one in unsettled if one.case not in outcomes]):
            break
        checks = {one.case: checks.get(one.case, Estimate()) for one in unsettled}
        guesses = {case: check.probability if check.total else 0.0 for case, check in checks.items()}
        mains = sampled(setup, unsettled, guesses, f"attempt {attempt}")
        is_last = attempt + 1 == _ATTEMPTS or setup.limit_state.calls_left < 2 * _FEWEST_CALLS_FOR_SUBSETS
        for one in unsettled:
            if outcome := one.judged(mains[one.case], checks[one.case], is_last):
                outcomes[one.case] = outcome
    return outcomes
