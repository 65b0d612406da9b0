"""Decides the status of an estimate, whichever method made it."""

from typing import NamedTuple

from gpu_reliability.results.result import reliability_index
from gpu_reliability.results.status import Status

# With fewer failures or survivors than this, the estimated cov is itself too rough to stop on.
FEWEST_EVENTS = 10
NAN_ADVICE = 'mend the limit state, or set on_nan to "failed" or "safe"'


class Evidence(NamedTuple):
    """What the samples show. `high` is the upper end of the interval of pf, and `remedy` how to get more."""

    has_failures: bool
    cov: float
    high: float
    remedy: str
    has_survivors: bool = True
    nan_matters: bool = False
    is_out_of_calls: bool = False
    # Why the interval cannot be trusted, if it cannot.
    doubt: str = ""
    # Only for a count whose failures are all that pf rests on.
    failures: int = FEWEST_EVENTS


def status_of(evidence: Evidence, target: float | None) -> tuple[str, list[str]]:
    """(The status, its warnings.) The caller words that of a NaN, as it knows the sample."""
    if evidence.nan_matters:
        return Status.NAN, []
    if evidence.is_out_of_calls and not (evidence.has_failures and evidence.has_survivors):
        return Status.BUDGET_EXHAUSTED, ["max_calls ran out before the rare event was reached"]
    if not evidence.has_failures:
        bound = f"pf is below {evidence.high:.3g} and the index above {reliability_index(evidence.high):.3f}"
        return Status.NO_FAILURES, [
            f"no sample failed: {bound}, with 97.5 % confidence; draw more for an estimate"
        ]
    if not evidence.has_survivors:
        return Status.ALL_FAILED, [
            "every sample failed: check that the limit state is below zero only on failure"
        ]
    if evidence.doubt:
        return Status.UNRELIABLE, [evidence.doubt]
    if target and evidence.cov > target:
        return Status.TARGET_NOT_REACHED, [
            f"the cov is {evidence.cov:.3g}, not {target:g}: {evidence.remedy}"
        ]
    if evidence.failures < FEWEST_EVENTS:
        return Status.OK, [f"only {evidence.failures} of the samples failed: rely on the interval, not on pf"]
    return Status.OK, []
