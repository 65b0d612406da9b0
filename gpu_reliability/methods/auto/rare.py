"""Takes cases that are too rare to count up a ladder of estimators, until one passes its check."""

from collections.abc import Mapping
from dataclasses import replace

from gpu_reliability.methods.auto.bounds_check import Boxes, can_bound
from gpu_reliability.methods.auto.cross_check import cross_checked, sampled
from gpu_reliability.methods.auto.evidence import Inquiry, fits_the_count
from gpu_reliability.methods.conditional.route import integrated, plan_of
from gpu_reliability.methods.importance.steps import Weighted
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.sampling.cases import Counted
from gpu_reliability.methods.sampling.findings import Outcome, findings_of
from gpu_reliability.methods.sampling.setup import Case, Setup
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

# An estimate that is merely doubtful gets a second search, which is cheap.
_DOUBTFUL_ERRORS, _WRONG_ERRORS = 2.5, 3.0
# With more variables, the wide stratum of the batched route is a weak guard.
_MOST_GUARDED_DIMENSIONS = 12


class _Ladder:
    def __init__(self, setup: Setup, counted: Mapping[int, Finding]) -> None:
        self._setup, self._counted, self.found = setup, counted, dict[int, Finding]()
        cases = [Case(number, one.samples, one.failures) for number, one in counted.items()]
        self._boxes = {case: Boxes(setup, case) for case in cases} if can_bound(setup) else {}
        self._open = {
            case: Inquiry(setup, case, self._boxes[case].steps if self._boxes else ()) for case in cases
        }

    def _settle(self, case: Case, finding: Finding, *steps: str) -> None:
        finding = replace(finding, steps=(*finding.steps, *steps))
        self.found[case.number] = self._boxes[case].added_to(finding) if self._boxes else finding
        del self._open[case]

    def _is_sharp(self, case: Case) -> bool:
        return bool(self._boxes) and self._boxes[case].are_sharp

    def _has_begun(self, case: Case) -> bool:
        """Whether a checkpoint holds importance samples of it, which are not to be thrown away."""
        return any(
            self._setup.run.recall(f"{case.number} {stream}", Weighted) for stream in ("alone", "attempt 0")
        )

    def try_batched(self) -> None:
        setup = self._setup
        cases = {case.number: case for case in self._open if not case.flipped and not self._has_begun(case)}
        for number, (fields, steps) in integrated(setup, list(cases)).items():
            case = cases[number]
            self._open[case].steps += steps
            if not fields:
                continue
            finding = Finding(**fields, steps=tuple(self._open[case].steps))
            is_guarded = plan_of(setup).is_wide[number] and setup.space.dimension <= _MOST_GUARDED_DIMENSIONS
            if setup.run.stopped:
                self._settle(case, finding)
            elif self._is_sharp(case) and self._boxes[case].bear_out(finding, _DOUBTFUL_ERRORS):
                self._settle(case, finding, "the boxes agree with the batched route")
            elif (
                is_guarded
                and not self._is_sharp(case)
                and fits_the_count(case, finding.pf, finding.cov)
                and (not self._boxes or self._boxes[case].hold(finding))
            ):
                self._settle(case, finding)
            else:
                self._open[case].steps.append(f"its pf of {finding.pf:.4g} could not be confirmed")

    def _findings(self, outcomes: Mapping[Case, Outcome]) -> dict[Case, Finding]:
        found = findings_of(self._setup, outcomes, "auto")
        for case, outcome in outcomes.items():
            if found[case.number].status in (Status.NO_FAILURES, Status.ALL_FAILED):
                counted, event = self._counted[case.number], "a safe point" if case.flipped else "a failure"
                note = f"the rare-event methods could not reach {event} either"
                found[case.number] = replace(counted, steps=outcome.steps, warnings=(*counted.warnings, note))
        return {case: found[case.number] for case in outcomes}

    def try_importance_alone(self) -> None:
        """For the cases that the boxes can check."""
        for inquiry in self._open.values():
            inquiry.steps.append("general route: importance sampling, with an independent check")
        inquiries = [one for case, one in self._open.items() if self._is_sharp(case)]
        if not inquiries:
            return
        guesses = {one.case: self._boxes[one.case].chance for one in inquiries}
        outcomes = sampled(self._setup, inquiries, guesses, "alone")
        for case, finding in self._findings(
            {case: self._open[case].concluded(one) for case, (one, _) in outcomes.items()}
        ).items():
            if self._setup.run.stopped:
                self._settle(case, finding)
            elif self._boxes[case].bear_out(finding, _DOUBTFUL_ERRORS):
                self._settle(case, finding, "the boxes agree with importance sampling")

    def cross_check(self) -> None:
        for case, finding in self._findings(cross_checked(self._setup, list(self._open.values()))).items():
            if self._setup.run.stopped or not self._is_sharp(case):
                self._settle(case, finding)
            elif self._boxes[case].bear_out(finding, _WRONG_ERRORS):
                self._settle(case, finding, "the boxes agree with importance sampling")
            else:
                self._settle(case, self._boxes[case].own_finding(finding.steps))


def rare_findings(setup: Setup, cases: Counted) -> dict[int, Finding]:
    counted = {number: one for number, one in cases.items() if one}
    ladder = _Ladder(setup, counted)
    try:
        with setup.run.stoppable():
            for rung in (ladder.try_batched, ladder.try_importance_alone, ladder.cross_check):
                setup.run.check()
                rung()
    except OutOfCallsError:
        warnings = ("max_calls ran out", *setup.notes)
        return {
            number: replace(one, status=Status.BUDGET_EXHAUSTED, warnings=warnings)
            for number, one in counted.items()
        }
    return ladder.found
