"""Runs the batched route, and says what it found."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.methods.conditional import kernel
from gpu_reliability.methods.conditional.plan import Batch, Plan
from gpu_reliability.methods.conditional.steps import FIRST_POINTS, Integrals, Integrator
from gpu_reliability.methods.form.first_order import FirstOrder
from gpu_reliability.methods.limit_state import LimitState
from gpu_reliability.methods.sampling.domain import sensitivities
from gpu_reliability.methods.sampling.estimate import Z_95
from gpu_reliability.methods.sampling.findings import common_fields, nan_warning
from gpu_reliability.methods.sampling.loop import converge
from gpu_reliability.methods.sampling.setup import Setup
from gpu_reliability.methods.sampling.shares import shares
from gpu_reliability.methods.sampling.status import Evidence, status_of
from gpu_reliability.results.result import History
from gpu_reliability.results.status import Status

# With fewer, the replicates are too rough for their interval.
_FEWEST_POINTS = FIRST_POINTS // 2
_LARGEST_COV = 0.05


class Integrated(NamedTuple):
    """`fields` are those of a finding, or None if the route has turned the case down. `steps` say why."""

    fields: dict[str, Any] | None
    steps: tuple[str, ...]


def _plan(limit_state: LimitState, first: FirstOrder) -> Plan:
    return Plan(limit_state.space, first)


def plan_of(setup: Setup) -> Plan:
    return setup.limit_state.built(_plan, setup.first_order)


@lru_cache(maxsize=256)
def _step(name: str, points: int, centres: int) -> str:
    around = "the design point" if centres == 1 else f"{centres} design points"
    return (
        f"batched route: {name} is integrated exactly, as the graph proves g monotone in it, and the rest by "
        f"{points:,} scrambled Sobol points around {around}, with as many wide ones as a guard"
    )


def _described(
    setup: Setup, batch: Batch, steps: Integrator, state: Integrals
) -> Iterator[tuple[int, Integrated]]:
    from scipy.special import ndtri

    found, modes, target = steps.estimates(state), setup.space.modes, setup.effort.target
    # The user's own limit on the samples is final. The general route may do better than ours.
    is_sharp = found.cov <= (_LARGEST_COV if setup.effort.samples or setup.run.stopped else target or 0)
    with np.errstate(all="ignore"):
        undefined, spread = found.terms[:, kernel.UNDEFINED], np.exp(Z_95 * np.minimum(found.cov, 10))
        low, high = found.pf / spread, np.minimum(found.pf * spread + undefined, 1)
        indices = -ndtri([found.pf, high, low])
    domain, history = steps.domain(state), steps.history(state)
    sampled = sensitivities(steps.space, steps.cases, domain, indices[0])
    numbers = np.array([found.pf, found.cov, low, high, *indices, undefined]).T.tolist()
    counts = np.array(
        [steps.cases, state.points, steps.strata, *state.sums[:, [kernel.HITS, kernel.NANS]].T]
    ).T.tolist()
    is_sound, is_kept = (
        found.is_sound.tolist(),
        (found.is_sound & (is_sharp | (found.cov <= (target or 0)))).tolist(),
    )
    for place, (case, points, strata, hits, nans) in enumerate(counts):
        if not is_kept[place]:
            if points:
                why = (
                    "its error falls too slowly"
                    if is_sound[place]
                    else "its guard found failure, or NaN, that the design points do not explain"
                )
                yield case, Integrated(None, (f"the batched route was turned down, as {why}",))
            continue
        pf, cov, least, most, beta, *interval, nan_probability = numbers[place]
        status, warnings = status_of(Evidence(True, cov, most, "allow more samples"), target)
        if setup.run.stopped and (status != Status.OK or (not target and points < steps.most)):
            status, warnings = setup.run.stopped, [setup.run.why_stopped]
        fields = common_fields(setup, case, "auto") | {
            "estimator": "conditional",
            "status": status,
            "pf": pf,
            "beta": beta,
            "cov": cov,
            "pf_interval": (least, most),
            "beta_interval": tuple(interval),
            "samples": points,
            "failures": hits // strata,
            "sensitivities": sampled[place],
            "_history": History(history[place]),
        }
        if nans:
            warnings.append(nan_warning(setup.on_nan, nans, None, status, nan_probability))
            fields["nan_count"] = nans
        if modes:
            fields |= shares(modes, domain.modes[:, place], float(domain.effective[place]))
        fields["warnings"] = (*warnings, *setup.notes)
        yield case, Integrated(fields, (_step(batch.name, points, strata - 1),))


def integrated(setup: Setup, cases: Sequence[int]) -> dict[int, Integrated]:
    """For those of the cases that the route has tried."""
    found: dict[int, Integrated] = {}
    if (setup.effort.samples or _FEWEST_POINTS) < _FEWEST_POINTS or not len(cases):
        return found
    for batch in plan_of(setup).batches:
        if len(places := np.flatnonzero(np.isin(batch.cases, cases))) and not setup.run.stopped:
            steps = Integrator(setup, batch, places)
            found.update(_described(setup, batch, steps, converge(steps, steps.start(), setup.run)))
    return found


def first_indices(setup: Setup, plan: Plan) -> Floats:
    """By case, from the first points alone, or NaN. On one plan they are smooth in the model's numbers."""
    from scipy.special import ndtri

    indices = np.full(setup.model.cases, np.nan)
    for batch in plan.batches:
        steps = Integrator(setup, batch, np.arange(len(batch.cases)))
        *_, state = steps.advance(steps.nothing(), np.full(len(batch.cases), FIRST_POINTS))
        found = steps.estimates(state)
        indices[batch.cases] = np.where(found.is_sound, -ndtri(found.pf), np.nan)
    return indices
