"""Turns an estimate into a result."""

import math
import time
from typing import Any

import numpy as np

from gpu_reliability._util.table import describe
from gpu_reliability.methods.sampling.binomial import upper_bound
from gpu_reliability.methods.sampling.estimate import Estimate, resampled
from gpu_reliability.methods.sampling.session import CaseRun
from gpu_reliability.methods.sampling.shares import Shares, shares
from gpu_reliability.methods.sampling.verdicts import NAN_ADVICE
from gpu_reliability.results.result import Finding, History, reliability_index
from gpu_reliability.results.status import Status

_BLACK_BOX_SHARE_POINTS = 400


def _mode_shares(case_run: CaseRun, estimate: Estimate) -> Shares:
    limit_state = case_run.session.limit_state
    if not limit_state.space.modes or not (
        case_run.pilot_points.size if case_run.flipped else estimate.points
    ):
        return {}
    u = case_run.pilot_points if case_run.flipped else np.hstack(estimate.points)
    weights = np.ones(u.shape[1]) if case_run.flipped else np.hstack(estimate.weights)
    weights = weights / weights.sum()
    effective = min(1 / float((weights**2).sum()), u.shape[1] if case_run.flipped else 1 / estimate.cov**2)
    if limit_state.black_box:
        count = int(min(_BLACK_BOX_SHARE_POINTS, limit_state.calls_left / len(limit_state.space.functions)))
        if count < 1:
            return {}
        u, weights, effective = (
            u[:, resampled(weights, count)],
            np.full(count, 1 / count),
            1 / (1 / effective + 1 / count),
        )
    failed = limit_state.modes(u, np.full(len(weights), case_run.case)) < 0
    return shares(limit_state.space.modes, (failed * weights).sum(axis=1), effective)


def _explanation(case_run: CaseRun, estimate: Estimate, status: str, bound: float) -> list[str]:
    more = "raise max_calls" if estimate.out_of_calls else "allow more samples"
    if status == Status.NO_FAILURES:
        return [f"no failure was found, so it may be impossible; plain samples show that pf < {bound:.3g}"]
    if status == Status.ALL_FAILED:
        return ["no safe sample was found: check that the limit state is below zero only on failure"]
    if status == Status.BUDGET_EXHAUSTED:
        return ["max_calls ran out before the rare event was reached"]
    if status == Status.UNRELIABLE:
        return [
            estimate.doubt or f"a few samples carry the estimate, so its interval cannot be trusted: {more}"
        ]
    if status == Status.TARGET_NOT_REACHED:
        return [f"the cov is {estimate.cov:.3g}, not {case_run.session.target:g}: {more}"]
    return []


def _nan_report(case_run: CaseRun, estimate: Estimate, status: str) -> tuple[Any, list[str]]:
    if not case_run.nan_count:
        return None, []
    sample = (
        case_run.session.limit_state.named(case_run.nan_point, case_run.case)
        if len(case_run.nan_point)
        else None
    )
    found = f"g is NaN for {case_run.nan_count:,} samples" + (
        f", such as {describe(sample)}" if sample else ""
    )
    if case_run.session.on_nan != "stop":
        return sample, [f"{found}; they are counted as {case_run.session.on_nan}"]
    if status == Status.NAN:
        return sample, [f"{found}; {NAN_ADVICE}"]
    chance = f"about {estimate.nan_probability:.1g}" if estimate.undefined else "too small to measure"
    return sample, [f"{found}; their probability is {chance}, and the interval allows for it"]


def result_of(
    case_run: CaseRun, estimate: Estimate, name: str, verdict: tuple[str, str] | None = None, **extras: Any
) -> Finding:
    """`verdict` is a status and its reason, if the method knows better than the estimate."""
    session, status = case_run.session, verdict[0] if verdict else estimate.status(case_run.session.target)
    chance, cov, (low, high) = math.nan, math.nan, (0.0, 1.0)
    if estimate.total and status != Status.NAN:
        chance, cov, (low, high) = min(estimate.probability, 1.0), estimate.cov, estimate.interval
    elif status != Status.NAN:
        seen = case_run.pilot_failures
        high = float(
            upper_bound(case_run.pilot_count - seen if case_run.flipped else seen, case_run.pilot_count)
        )
        if status == Status.NO_FAILURES:
            chance, cov, status = 0.0, math.inf, Status.ALL_FAILED if case_run.flipped else status
    reasons = [verdict[1]] if verdict else _explanation(case_run, estimate, status, high)
    nan_sample, nan_warnings = _nan_report(case_run, estimate, status)
    sign, indices = -1 if case_run.flipped else 1, (reliability_index(high), reliability_index(low))
    modes = _mode_shares(case_run, estimate) if estimate.total and status != Status.NAN else {}
    return Finding(
        **{"estimator": name, **modes, **extras},
        case=session.model.label(case_run.case),
        method=name,
        status=status,
        warnings=(*reasons, *nan_warnings, *session.notes),
        pf=1 - chance if case_run.flipped else chance,
        beta=sign * reliability_index(chance),
        cov=(cov * chance / max(1 - chance, 1e-300) if chance else 0.0) if case_run.flipped else cov,
        pf_interval=(1 - high, 1 - low) if case_run.flipped else (low, high),
        beta_interval=(-indices[1], -indices[0]) if case_run.flipped else indices,
        samples=estimate.samples,
        failures=estimate.samples - estimate.hits if case_run.flipped else estimate.hits,
        seed=session.seed,
        backend=session.backend.name,
        seconds=time.perf_counter() - case_run.began,
        calls=int(session.limit_state.calls[case_run.case]),
        evaluation=session.limit_state.evaluation,
        nan_count=case_run.nan_count,
        nan_sample=nan_sample,
        _history=None
        if case_run.flipped
        else History([*estimate._history, (estimate.samples, chance, low, high)]),
    )
