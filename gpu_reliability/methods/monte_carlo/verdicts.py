"""Turns counts of plain samples into results, for a run and for merged shards alike."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Ints
from gpu_reliability._util.table import describe
from gpu_reliability.engine.backends.protocol import Tally
from gpu_reliability.methods.sampling.binomial import binomial_cov, lower_bound, upper_bound
from gpu_reliability.methods.sampling.status import NAN_ADVICE, Evidence, status_of
from gpu_reliability.results.result import reliability_index
from gpu_reliability.results.status import NEGLIGIBLE_NAN


def counted_as_failed(tally: Tally, on_nan: str) -> Ints:
    return tally.failures + tally.nans if on_nan == "failed" else tally.failures.copy()


def nan_surely_matters(tally: Tally, counts: Ints) -> AnyArray:
    """By case. One NaN among a few hundred failures may be far rarer than it seems."""
    if not tally.nans.any():
        return tally.nans > 0
    events = np.minimum(tally.failures, counts - tally.failures - tally.nans)
    counts = np.maximum(counts, 1)
    return lower_bound(tally.nans, counts, 1e-4) > NEGLIGIBLE_NAN * upper_bound(events, counts)


def verdicts(
    tally: Tally,
    counts: Ints,
    on_nan: str,
    target: float | None,
    nan_samples: Sequence[Mapping[str, float] | None],
    bears_rare_nan: bool = False,
) -> Iterator[dict[str, Any]]:
    """The fields of each case's result that follow from its counts."""
    failed, unsure = counted_as_failed(tally, on_nan), tally.nans if on_nan == "stop" else 0
    lows, highs = lower_bound(failed, counts).tolist(), upper_bound(failed + unsure, counts).tolist()
    stops = nan_surely_matters(tally, counts) if bears_rare_nan else tally.nans > 0
    for case, cov in enumerate(binomial_cov(failed, counts).tolist()):
        failures, samples, nans = int(failed[case]), int(counts[case]), int(tally.nans[case])
        pf, low, high = failures / samples if samples else math.nan, lows[case], highs[case]
        remedy = f"allow about {samples * (cov / target) ** 2:.1e} samples" if target else ""
        matters = bool(stops[case]) and on_nan == "stop"
        evidence = Evidence(failures > 0, cov, high, remedy, failures < samples, matters, failures=failures)
        status, warnings = status_of(evidence, target)
        if nans:
            found = (
                f"g is NaN for {nans:,} of {samples:,} samples, first at sample "
                f"{tally.first_nan[case]} ({describe(nan_samples[case] or {})})"
            )
            if matters:
                pf = cov = math.nan
                warnings = [f"{found}; {NAN_ADVICE}"]
            elif on_nan == "stop":
                warnings.append(f"{found}; the interval allows for them")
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
