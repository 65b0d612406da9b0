"""Turns an estimate into a result."""

import math
import time
from typing import Any

import numpy as np

from gpu_reliability.results import History, Result, reliability_index
from gpu_reliability.simulation.binomial import upper_bound
from gpu_reliability.simulation.estimate import Estimate, resampled
from gpu_reliability.simulation.session import Trial
from gpu_reliability.simulation.shares import Shares, shares
from gpu_reliability.simulation.verdicts import NAN_ADVICE
from gpu_reliability.tables.table import describe

_BLACK_BOX_SHARE_POINTS = 400


def _mode_shares(trial: Trial, estimate: Estimate) -> Shares:
    at = trial.session.at
    if not at.space.modes or not (trial.pilot_points.size if trial.flipped else estimate.points):
        return {}
    u = trial.pilot_points if trial.flipped else np.hstack(estimate.points)
    weights = np.ones(u.shape[1]) if trial.flipped else np.hstack(estimate.weights)
    weights = weights / weights.sum()
    effective = min(1 / float((weights**2).sum()), u.shape[1] if trial.flipped else 1 / estimate.cov**2)
    if at.box:
        count = int(min(_BLACK_BOX_SHARE_POINTS, at.calls_left / len(at.space.functions)))
        if count < 1:
            return {}
        u, weights, effective = (
            u[:, resampled(weights, count)],
            np.full(count, 1 / count),
            1 / (1 / effective + 1 / count),
        )
    failed = at.modes(u, np.full(len(weights), trial.case)) < 0
    return shares(at.space.modes, (failed * weights).sum(axis=1), effective)


def _explanation(trial: Trial, estimate: Estimate, status: str, bound: float) -> list[str]:
    more = "raise max_calls" if estimate.out_of_calls else "allow more samples"
    if status == "no-failures":
        return [f"no failure was found, so it may be impossible; plain samples show that pf < {bound:.3g}"]
    if status == "all-failed":
        return ["no safe sample was found: check that the limit state is below zero only on failure"]
    if status == "budget-exhausted":
        return ["max_calls ran out before the rare event was reached"]
    if status == "unreliable":
        return [
            estimate.doubt or f"a few samples carry the estimate, so its interval cannot be trusted: {more}"
        ]
    if status == "target-not-reached":
        return [f"the cov is {estimate.cov:.3g}, not {trial.session.target:g}: {more}"]
    return []


def _nan_report(trial: Trial, estimate: Estimate, status: str) -> tuple[Any, list[str]]:
    if not trial.nan_count:
        return None, []
    sample = trial.session.at.named(trial.nan_point, trial.case) if len(trial.nan_point) else None
    found = f"g is NaN for {trial.nan_count:,} samples" + (f", such as {describe(sample)}" if sample else "")
    if trial.session.on_nan != "stop":
        return sample, [f"{found}; they are counted as {trial.session.on_nan}"]
    if status == "nan":
        return sample, [f"{found}; {NAN_ADVICE}"]
    chance = f"about {estimate.nan_probability:.1g}" if estimate.undefined else "too small to measure"
    return sample, [f"{found}; their probability is {chance}, and the interval allows for it"]


def result_of(
    trial: Trial, estimate: Estimate, name: str, verdict: tuple[str, str] | None = None, **extras: Any
) -> Result:
    """`verdict` is a status and its reason, if the method knows better than the estimate."""
    session, status = trial.session, verdict[0] if verdict else estimate.status(trial.session.target)
    chance, cov, (low, high) = math.nan, math.nan, (0.0, 1.0)
    if estimate.total and status != "nan":
        chance, cov, (low, high) = min(estimate.probability, 1.0), estimate.cov, estimate.interval
    elif status != "nan":
        seen = trial.pilot_failures
        high = float(upper_bound(trial.pilot_count - seen if trial.flipped else seen, trial.pilot_count))
        if status == "no-failures":
            chance, cov, status = 0.0, math.inf, "all-failed" if trial.flipped else status
    reasons = [verdict[1]] if verdict else _explanation(trial, estimate, status, high)
    nan_sample, nan_warnings = _nan_report(trial, estimate, status)
    sign, indices = -1 if trial.flipped else 1, (reliability_index(high), reliability_index(low))
    modes = _mode_shares(trial, estimate) if estimate.total and status != "nan" else {}
    return Result(
        **{"estimator": name, **modes, **extras},
        case=session.model.label(trial.case),
        method=name,
        status=status,
        warnings=(*reasons, *nan_warnings, *session.notes),
        pf=1 - chance if trial.flipped else chance,
        beta=sign * reliability_index(chance),
        cov=(cov * chance / max(1 - chance, 1e-300) if chance else 0.0) if trial.flipped else cov,
        pf_interval=(1 - high, 1 - low) if trial.flipped else (low, high),
        beta_interval=(-indices[1], -indices[0]) if trial.flipped else indices,
        samples=estimate.samples,
        failures=estimate.samples - estimate.hits if trial.flipped else estimate.hits,
        seed=session.seed,
        backend=session.backend.name,
        seconds=time.perf_counter() - trial.began,
        calls=int(session.at.calls[trial.case]),
        evaluation=session.at.evaluation,
        nan_count=trial.nan_count,
        nan_sample=nan_sample,
        _history=None
        if trial.flipped
        else History([*estimate._history, (estimate.samples, chance, low, high)]),
    )
