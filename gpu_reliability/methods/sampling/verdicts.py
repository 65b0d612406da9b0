"""Turns counts of plain samples into results, for a run and for merged shards alike."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpu_reliability._util.arrays import Ints
from gpu_reliability._util.table import describe
from gpu_reliability.engine.backends.protocol import Tally
from gpu_reliability.methods.sampling.binomial import binomial_cov, lower_bound, upper_bound
from gpu_reliability.results.result import reliability_index
from gpu_reliability.results.status import Status

# With fewer failures or survivors than this, the estimated cov is itself too rough to stop on.
FEWEST_EVENTS = 10
NAN_ADVICE = 'mend the limit state, or set on_nan to "failed" or "safe"'


def counted_as_failed(tally: Tally, on_nan: str) -> Ints:
    return tally.failures + tally.nans if on_nan == "failed" else tally.failures.copy()


def _status(
    failures: int, samples: int, cov: float, high: float, target: float | None
) -> tuple[str, list[str]]:
    if failures == 0:
        bound = f"pf is below {high:.3g} and the index above {reliability_index(high):.3f}"
        return Status.NO_FAILURES, [
            f"no sample failed: {bound}, with 97.5 % confidence; draw more for an estimate"
        ]
    if failures == samples:
        return Status.ALL_FAILED, [
            "every sample failed: check that the limit state is below zero only on failure"
        ]
    if target and cov > target:
        needed = samples * (cov / target) ** 2
        return Status.TARGET_NOT_REACHED, [
            f"the cov is {cov:.3g}, not {target:g}: allow about {needed:.1e} samples"
        ]
    if failures < FEWEST_EVENTS:
        return Status.OK, [f"only {failures} of the samples failed: rely on the interval, not on pf"]
    return Status.OK, []


def verdicts(
    tally: Tally,
    counts: Ints,
    on_nan: str,
    target: float | None,
    nan_samples: Sequence[Mapping[str, float] | None],
) -> Iterator[dict[str, Any]]:
    """The fields of each case's result that follow from its counts."""
    failed, unsure = counted_as_failed(tally, on_nan), tally.nans if on_nan == "stop" else 0
    lows, highs = lower_bound(failed, counts).tolist(), upper_bound(failed + unsure, counts).tolist()
    for case, cov in enumerate(binomial_cov(failed, counts).tolist()):
        failures, samples, nans = int(failed[case]), int(counts[case]), int(tally.nans[case])
        pf, low, high = failures / samples if samples else math.nan, lows[case], highs[case]
        status, warnings = _status(failures, samples, cov, high, target)
        if nans:
            found = (
                f"g is NaN for {nans:,} of {samples:,} samples, first at sample "
                f"{tally.first_nan[case]} ({describe(nan_samples[case] or {})})"
            )
            if on_nan == "stop":
                status, pf, cov = Status.NAN, math.nan, math.nan
                warnings = [f"{found}; {NAN_ADVICE}"]
            else:
                warnings.append(f"{found}; they are counted as {on_nan}")
        yield {
            "status": status,
            "warnings": tuple(warnings),
            "pf": pf,
            "beta": reliability_index(pf),
            "cov": cov,
            "pf_interval": (low, high),
            "beta_interval": (reliability_index(high), reliability_index(low)),
            "samples": samples,
            "failures": failures,
            "nan_count": nans,
            "nan_sample": nan_samples[case],
        }
