"""Turns weighted estimates into findings."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability._util.table import describe
from gpu_reliability.methods.sampling.binomial import upper_bound
from gpu_reliability.methods.sampling.domain import Domain, moment_sums, sensitivities
from gpu_reliability.methods.sampling.estimate import Estimate, resampled
from gpu_reliability.methods.sampling.setup import Case, Setup
from gpu_reliability.methods.sampling.shares import Shares, shares
from gpu_reliability.methods.sampling.status import NAN_ADVICE, status_of
from gpu_reliability.results.result import Finding, History, Sensitivities, reliability_index
from gpu_reliability.results.status import Status

_BLACK_BOX_SHARE_POINTS = 400


class Outcome(NamedTuple):
    """What a sampler made of a case.

    `verdict` is a status and its reason, if it knows better than the estimate.

    `mode_shares` are there if a kernel has found them, and otherwise come from the estimate's points.
    """

    estimate: Estimate
    estimator: str
    verdict: tuple[str, str] | None = None
    mode_shares: Shares | None = None
    steps: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def common_fields(setup: Setup, case: int, method: str) -> dict[str, Any]:
    """Of a finding. `each_case` fills in the time and the calls."""
    return {
        "case": setup.model.label(case),
        "method": method,
        "seed": setup.run.seed,
        "backend": setup.limit_state.backend.name,
        "evaluation": setup.limit_state.evaluation,
        "seconds": 0.0,
        "calls": int(setup.limit_state.calls[case]),
    }


def _failed_points(setup: Setup, case: Case, estimate: Estimate) -> tuple[Floats, Floats]:
    if not case.flipped:
        return np.hstack(estimate.points), np.hstack(estimate.weights)
    count = int(min(setup.effort.population / 8, setup.limit_state.calls_left / 20))
    u = setup.normals("pilot", 0, max(count, 1))[:-1, :count]
    u = u[:, setup.limit_state.evaluate(u, case.number) < 0]
    return u, np.ones(u.shape[1])


def _mode_shares(setup: Setup, case: Case, estimate: Estimate) -> Shares:
    limit_state = setup.limit_state
    if not setup.space.modes or not (case.flipped or estimate.points):
        return {}
    u, weights = _failed_points(setup, case, estimate)
    if not len(weights):
        return {}
    weights = weights / weights.sum()
    effective = min(1 / float((weights**2).sum()), u.shape[1] if case.flipped else 1 / estimate.cov**2)
    if limit_state.black_box:
        count = int(min(_BLACK_BOX_SHARE_POINTS, limit_state.calls_left / len(setup.space.functions)))
        if count < 1:
            return {}
        u, weights = u[:, resampled(weights, count)], np.full(count, 1 / count)
        effective = 1 / (1 / effective + 1 / count)
    failed = limit_state.modes(u, np.full(len(weights), case.number)) < 0
    return shares(setup.space.modes, (failed * weights).sum(axis=1), effective)


def _sensitivities(setup: Setup, estimates: Mapping[Case, Estimate]) -> dict[Case, Sensitivities | None]:
    sums, caps = {}, []
    for case, estimate in estimates.items():
        if estimate.moments:
            sums[case] = np.array(estimate.moments)
            caps.append(math.inf)
        elif estimate.points:
            weights = np.hstack(estimate.weights)
            sums[case] = moment_sums(
                setup.limit_state, case.number, np.hstack(estimate.points), weights / weights.max()
            )
            # Points of one chain are alike, so they say no more than the estimate does.
            caps.append(1 / estimate.cov**2)
    if not sums:
        return {}
    domain = Domain.of(np.array(list(sums.values())).T)
    domain = domain._replace(effective=np.minimum(domain.effective, caps))
    indices = np.array([reliability_index(estimates[case].probability) for case in sums])
    numbers, signs = np.array([(case.number, -1 if case.flipped else 1) for case in sums]).T
    return dict(zip(sums, sensitivities(setup.space, numbers, domain, indices, signs), strict=True))


def nan_warning(
    on_nan: str, count: int, sample: Mapping[str, float] | None, status: str, probability: float
) -> str:
    found = f"g is NaN for {count:,} samples" + (f", such as {describe(sample)}" if sample else "")
    if on_nan != "stop":
        return f"{found}; they are counted as {on_nan}"
    if status == Status.NAN:
        return f"{found}; {NAN_ADVICE}"
    chance = f"about {probability:.1g}" if probability else "too small to measure"
    return f"{found}; their probability is {chance}, and the interval allows for it"


def _finding(
    setup: Setup, case: Case, outcome: Outcome, method: str, sampled: Sensitivities | None
) -> Finding:
    estimate, flipped = outcome.estimate, case.flipped
    # With no estimate, the plain samples still bound the rare side.
    bound = float(upper_bound(case.samples - case.failures if flipped else case.failures, case.samples))
    status, reasons = status_of(estimate.evidence(flipped, bound), setup.effort.target)
    if outcome.verdict:
        status, reasons = outcome.verdict[0], [outcome.verdict[1]]
    chance, cov, (low, high) = math.nan, math.nan, (0.0, 1.0 if status == Status.NAN else bound)
    modes: Shares = {}
    if estimate.total and status != Status.NAN:
        chance, cov, (low, high) = min(estimate.probability, 1.0), estimate.cov, estimate.interval
        if not setup.run.stopped:
            modes = outcome.mode_shares or _mode_shares(setup, case, estimate)
    elif status in (Status.NO_FAILURES, Status.ALL_FAILED):
        chance, cov = 0.0, math.inf
    nan_count, nan_point = int(setup.nans.counts[case.number]), setup.nans.points.get(case.number)
    nan_sample = None if nan_point is None else setup.limit_state.named(nan_point, case.number)
    if nan_count:
        reasons.append(nan_warning(setup.on_nan, nan_count, nan_sample, status, estimate.nan_probability))
    indices = reliability_index(high), reliability_index(low)
    return Finding(
        **common_fields(setup, case.number, method),
        **modes,
        estimator=outcome.estimator,
        status=status,
        warnings=(*reasons, *setup.notes, *outcome.warnings),
        pf=1 - chance if flipped else chance,
        beta=-reliability_index(chance) if flipped else reliability_index(chance),
        cov=(cov * chance / max(1 - chance, 1e-300) if chance else 0.0) if flipped else cov,
        pf_interval=(1 - high, 1 - low) if flipped else (low, high),
        beta_interval=(-indices[1], -indices[0]) if flipped else indices,
        samples=estimate.samples,
        failures=estimate.samples - estimate.hits if flipped else estimate.hits,
        precision=estimate.precision,
        nan_count=nan_count,
        nan_sample=nan_sample,
        steps=outcome.steps,
        sensitivities=sampled,
        _history=None if flipped else History([*estimate._history, (estimate.samples, chance, low, high)]),
    )


def findings_of(setup: Setup, outcomes: Mapping[Case, Outcome], method: str) -> dict[int, Finding]:
    """By the cases' numbers. In a run that was stopped, they say so."""
    if stopped := setup.run.stopped:
        outcomes = {
            case: one._replace(verdict=(stopped, setup.run.why_stopped)) for case, one in outcomes.items()
        }
    sound = {
        case: one.estimate
        for case, one in outcomes.items()
        if one.estimate.total and not one.estimate.has_nan
    }
    sampled = _sensitivities(setup, sound)
    return {
        case.number: _finding(setup, case, one, method, sampled.get(case)) for case, one in outcomes.items()
    }
