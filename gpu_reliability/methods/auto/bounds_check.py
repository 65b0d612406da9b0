"""Checks a rare-event estimate against proven bounds, where those are cheap."""

import math
import sys
from dataclasses import replace
from functools import partial

from gpu_reliability.engine.registry import reference_backend
from gpu_reliability.methods.auto.cross_check import CrossCheck
from gpu_reliability.methods.bounded.within_bounds import (
    Sampled,
    bound_fields,
    is_within,
    partition_of,
    summary,
    tighten,
)
from gpu_reliability.methods.sampling.session import CaseRun
from gpu_reliability.options import DEFAULT_TARGET_COV
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

# With up to this many variables, about a tenth of a second is spent on bounds.
_MOST_DIMENSIONS, _EFFORT, _AMPLE_RATIO = 6, 1.5e6, 2.0
_MOST_SAMPLES, _FINEST_COV = 2**15, 0.005
# A first estimate that is merely doubtful gets a second search, which is cheap.
_DOUBTFUL_ERRORS, _WRONG_ERRORS = 2.5, 3.0


def _errors_apart(result: Finding, check: Sampled) -> float:
    """Near 1, pf has lost the digits that 1 - pf keeps."""
    from scipy.special import ndtr

    gap = result.pf - check.pf if check.pf < 0.5 else float(ndtr(result.beta)) - check.safety
    return abs(gap) / math.hypot(result.cov * result.pf, check.error)


def _against_boxes(routes: CrossCheck, check: Sampled) -> Finding:
    """Samples of the undecided boxes cannot overlook a region, so they have the last word."""
    case_run, session = routes.case_run, check.session
    what, chance = ("1 - pf", check.safety) if case_run.flipped else ("pf", check.pf)
    found = f"{what} = {chance:.4g}, cov {check.error / chance:.2g}"
    routes.steps.append(f"the undecided boxes: {found}, from {check.samples:,} samples")
    for attempt, errors in (
        (partial(routes.unchecked, chance), _DOUBTFUL_ERRORS),
        (routes.result, _WRONG_ERRORS),
    ):
        result = attempt()
        if result.status in (Status.OK, Status.TARGET_NOT_REACHED) and _errors_apart(result, check) <= errors:
            return replace(result, steps=(*result.steps, "the boxes agree with importance sampling"))
    # Fresh samples, as those that made this choice would bias the estimate.
    final = Sampled(session, case_run.case, check.partition, "boxes again")
    final.draw(session.float64_backend(), session.samples or session.most_calls, session.target)
    last = "the boxes do not bear importance sampling out, so they give the estimate themselves"
    return replace(final.result("auto", session.target, case_run.began), steps=(*routes.steps, last))


def checked(case_run: CaseRun, counted: Finding) -> Finding:
    session, routes = case_run.session, CrossCheck(case_run, counted)
    if session.limit_state.black_box or session.space.dimension > _MOST_DIMENSIONS:
        return routes.result()
    partition = partition_of(session, case_run.case)
    tighten(partition, _EFFORT, sys.maxsize, partial(is_within, partition, _AMPLE_RATIO))
    routes.steps.append(summary(partition))
    check, cov = Sampled(session, case_run.case, partition), (session.target or DEFAULT_TARGET_COV) / 2
    if not check.is_plain:
        check.draw(reference_backend(), _MOST_SAMPLES, max(cov, _FINEST_COV))
    is_sharp = check.samples and not check.tally.nans[0] and check.meets(2 * DEFAULT_TARGET_COV)
    result = replace(
        _against_boxes(routes, check) if is_sharp else routes.result(), **bound_fields(partition)
    )
    (low, high), slack = partition.bounds(), math.exp(min(4 * result.cov, 50))
    if result.status in (Status.OK, Status.NO_FAILURES) and (
        result.pf * slack < low or result.pf / slack > high
    ):
        reason = "the estimate lies outside the proven bounds, so it is wrong: use the bounded method"
        return replace(result, status=Status.ROUTES_DISAGREE, warnings=(reason, *result.warnings))
    return result
