"""Draws from a mixture and sums the importance weights, in one fused kernel where it can."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import zip_longest

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.engine.backends.protocol import Job, Summer
from gpu_reliability.engine.backends.scheduling import Pace
from gpu_reliability.graph.node import Node, apply, constant, settings
from gpu_reliability.graph.tables import held_in_reach
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.session import CaseRun, Session, if_nan

# A mixture with more numbers than the first takes seconds to compile, which only a long run repays.
_QUICK_TO_COMPILE, _TOO_LARGE_TO_COMPILE, _LONG_RUN = 400, 4000, 2**19
# Weights are summed in fixed point, as whole numbers of 32 bits each. This is the largest, in typical ones.
_CEILING_BITS = 20
_LIMBS = {1: 2, 2: 2, 4: 3}
_UNIT, _ROUND, _ANY = range(3)
_FIRST_SLICE, _COSTLY_BATCH = 2**18, 256


def _limbs(weight: Node, power: int) -> list[Node]:
    rest, limbs = apply("pow", weight, power) * 2.0 ** (31 - power * _CEILING_BITS), []
    for _ in range(_LIMBS[power] - 1):
        limbs.append(apply("floor", rest))
        rest = (rest - limbs[-1]) * 2.0**31
    return [*limbs, apply("round", rest)]


def _from_limbs(sums: list[int], power: int) -> float:
    whole = reduce(lambda high, low: (high << 31) + low, (sums.pop(0) for _ in range(_LIMBS[power])))
    return math.ldexp(whole, power * _CEILING_BITS - 31 * _LIMBS[power])


def _settings(mixture: Mixture, unit: float) -> Floats:
    """A row for each component: its threshold, and its log density's fixed term; then four blocks by axis."""
    fixed, linear, square = mixture.polynomials()
    thresholds = np.append(mixture.thresholds, np.inf)
    return np.column_stack(
        [thresholds, fixed + math.log(unit), mixture.centres, mixture.scales - 1, linear, square]
    )


def weight_terms(session: Session, kinds: tuple[int, ...], flipped: bool) -> list[Node]:
    """Counts of events, of NaN and of weights past the ceiling; then the limbs of four sums."""
    *normals, chooser = session.standard_normals()
    table, zero = settings((len(kinds), 2 + 4 * len(normals))), constant(0)
    centres, stretches, linear, square = np.split(table[:, 2:], 4, axis=1)
    below = [zero, *(apply("le", chooser, threshold) for threshold in table[:-1, 0]), constant(1)]
    chosen = [below[k + 1] - below[k] for k in range(len(kinds))]
    scale = sum((chosen[k] * stretches[k, 0] for k, kind in enumerate(kinds) if kind == _ROUND), constant(1))
    u = [
        normal * sum((chosen[k] * stretches[k, axis] for k, kind in enumerate(kinds) if kind == _ANY), scale)
        + sum((mask * centre for mask, centre in zip(chosen, centres[:, axis], strict=True)), zero)
        for axis, normal in enumerate(normals)
    ]
    radius_squared, density = sum((x * x for x in u), zero), zero
    for k, kind in enumerate(kinds):
        slopes = [
            linear[k, axis] + square[k, axis] * x if kind == _ANY else linear[k, axis]
            for axis, x in enumerate(u)
        ]
        exponent = sum((x * slope for x, slope in zip(u, slopes, strict=True)), table[k, 1])
        density += apply("exp", exponent + radius_squared * square[k, 0] if kind == _ROUND else exponent)

    (raw,) = held_in_reach([session.model.g(session.space.physical(u))])
    g, nan = session.signed(raw, flipped), if_nan(1 - apply("eq", raw, raw), 1)
    event, weight = if_nan(apply("lt", g, 0), 0), apply("min", 1 / density, 2.0**_CEILING_BITS)
    counted = weight * event
    clipped = apply("le", 2.0**_CEILING_BITS, counted)
    undefined = _limbs(weight * nan if session.on_nan == "stop" else zero, 1)
    return [event, nan, clipped, *undefined, *(limb for power in _LIMBS for limb in _limbs(counted, power))]


def _summer(session: Session, kinds: tuple[int, ...], flipped: bool) -> Summer:
    return session.backend.summer(weight_terms(session, kinds, flipped))


def _pace(_: Session) -> Pace:
    return Pace(_FIRST_SLICE, 1.0)


def _fused(case_run: CaseRun, mixture: Mixture, stream: str, estimate: Estimate) -> Iterator[None]:
    session, scales = case_run.session, mixture.scales
    kinds = np.where((scales == 1).all(axis=1), _UNIT, np.where(np.ptp(scales, axis=1) == 0, _ROUND, _ANY))
    summer = session.compiled(_summer, tuple(kinds.tolist()), case_run.flipped)
    numbers, pace = _settings(mixture, estimate.unit).ravel(), session.compiled(_pace)
    if not estimate.earlier_sums:
        estimate.earlier_sums = estimate.undefined, estimate.total, estimate.squares, estimate.fourth
    for part in session.run.slices(range(estimate.count, estimate.goal), pace):
        job = Job(session.stream(stream), part.start, part.stop, np.array([case_run.case]))
        hits, nans, clipped, *sums = summer(job, numbers)
        session.limit_state.calls[case_run.case] += len(part)
        case_run.nan_count += nans
        estimate.count = estimate.samples = part.stop
        estimate.hits += hits
        sums = [sum(pair) for pair in zip_longest(sums, estimate.fixed_sums, fillvalue=0)]
        estimate.fixed_sums = tuple(sums)
        undefined, total, squares, fourth = estimate.earlier_sums
        estimate.undefined = undefined + _from_limbs(sums, 1) * estimate.unit
        estimate.total = total + _from_limbs(sums, 1)
        estimate.squares = squares + _from_limbs(sums, 2)
        estimate.fourth = fourth + _from_limbs(sums, 4)
        if clipped:
            estimate.doubt = "a sample failed far from where the others were drawn, so a region was missed"
        yield


def _on_arrays(case_run: CaseRun, mixture: Mixture, stream: str, estimate: Estimate) -> Iterator[None]:
    batch = _COSTLY_BATCH if case_run.session.limit_state.evaluation == "scalar" else case_run.session.batch
    estimate.fixed_sums = estimate.earlier_sums = ()
    while count := min(batch, estimate.goal - estimate.count):
        u = mixture.drawn(case_run.session.normals(stream, estimate.count, count))
        g = case_run.margins(u)
        event, nan, weights = g < 0, np.isnan(g), np.zeros(len(g))
        weights[event | nan] = np.exp(mixture.log_weights(u[:, event | nan]))
        estimate.add(weights * event, float(weights[nan].sum()))
        estimate.keep(u[:, event], weights[event])
        estimate.samples = estimate.count
        estimate.hits += int(event.sum())
        yield


def weigh(case_run: CaseRun, mixture: Mixture, stream: str, estimate: Estimate) -> Iterator[None]:
    """Bring the estimate to its goal, pausing whenever it is whole. Its `unit` is a typical weight, or 0."""
    largest = _TOO_LARGE_TO_COMPILE if estimate.goal >= _LONG_RUN else _QUICK_TO_COMPILE
    fuse = not case_run.session.limit_state.black_box and estimate.unit and mixture.centres.size <= largest
    return (_fused if fuse else _on_arrays)(case_run, mixture, stream, estimate)
