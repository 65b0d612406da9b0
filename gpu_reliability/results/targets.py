"""Answers the question: is the index at least the target?"""

from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

# Covers the rounding of an index that is computed from a bound.
_ROUNDING = 1e-12
_SOUND = (Status.OK, Status.NO_FAILURES, Status.ALL_FAILED, Status.TARGET_NOT_REACHED)


def proven_verdict(beta_bounds: tuple[float, float], target: float) -> str | None:
    low, high = beta_bounds
    return "proven-yes" if low >= target + _ROUNDING else "proven-no" if high < target - _ROUNDING else None


def verdict(result: Finding, target: float) -> str:
    """A plain yes or no is by the 95 % interval, or for FORM and SORM by their approximation."""
    if result.beta_bounds and (proven := proven_verdict(result.beta_bounds, target)):
        return proven
    if result.method == "bounded" or result.status not in _SOUND:
        return "undecided"
    low, high = result.beta_interval or (result.beta, result.beta)
    return "yes" if low >= target else "no" if high < target else "undecided"
