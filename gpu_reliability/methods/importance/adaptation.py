"""Chooses the density for importance sampling: at the design points, and by cross-entropy past them."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.methods.form.search import length
from gpu_reliability.methods.sampling.exploration import expected_cost
from gpu_reliability.methods.sampling.fitting import effective_count, fitted
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.setup import Case, Setup, ranked
from gpu_reliability.results.result import reliability_index
from gpu_reliability.results.status import Status

_ELITE = 0.1
_MOST_LEVELS, _MOST_REFITS, _MOST_STALLS = 40, 4, 3
_MOST_REFITTED = 150
DEFENSIVE_SHARE = 0.1
_RAREST = 1e-40


@dataclass(frozen=True)
class Pilot:
    """A mixture, and those of its samples from it at which the event happened."""

    mixture: Mixture
    points: Floats
    weights: Floats
    rounds: int


def at_design_points(setup: Setup, case: Case, others: Floats | None = None) -> Mixture | None:
    """Failed points that FORM could not account for join its own, and so do `others`, by axis."""
    first = setup.first_order
    answer = first.answers[case.number]
    if (answer.sign < 0) != case.flipped or answer.status == Status.NOT_APPLICABLE:
        return None
    points, masses = first.points[answer.rows], first.masses[answer.rows]
    # The mean of a normal's tail lies about 1 / beta past its start.
    centres = (points.u + points.inward * np.where(points.thin, 0, 0.5 / (1 + points.distance))).T
    stray = first.found.stray[:, [case.number]]
    if len(points) and length(stray)[0] < points.distance[0] + 2:
        centres, masses = np.vstack([centres, stray.T]), np.append(masses, masses.mean())
    if others is not None and others.shape[1]:
        from scipy.special import ndtr

        distances = length(others)
        centres = np.vstack([centres, (others * (1 + 0.5 / (1 + distances) / distances)).T])
        masses = np.append(masses, ndtr(-distances))
        matters = masses >= 1e-3 * masses.mean()
        centres, masses = centres[matters], masses[matters]
    return Mixture.around(centres, masses) if len(masses) else None


def fewest_events(size: int, dimension: int) -> float:
    """Of a pilot that has reached the event."""
    return min(_ELITE * size, 50 + 10 * dimension)


def radius_of(anchors: Mixture) -> float:
    return float(np.median(length(anchors.centres.T)))


def defended(aimed: Mixture, radius: float, share: float = DEFENSIVE_SHARE) -> Mixture:
    return Mixture.blend((1 - share, aimed), (share, Mixture.defensive(aimed.centres.shape[1], radius)))


def adapted(setup: Setup, case: Case, anchors: Mixture | None, stream: str) -> Pilot:
    """The anchors stay in the mixture, so that no round of fitting can lose their regions."""
    dimension, learned, size = (
        setup.space.dimension,
        None,
        max(8, setup.affordable(0.1) // (2 if anchors else 1)),
    )
    radius = radius_of(anchors) if anchors else 3.0
    base = Mixture.around(np.zeros((1, dimension)), np.ones(1))
    lowest, stalls, refits = math.inf, 0, 0
    for level in range(_MOST_LEVELS):
        aimed = Mixture.blend((0.4, anchors), (0.6, learned)) if anchors or learned else base
        mixture = defended(aimed, radius)
        u = mixture.drawn(setup.common_normals(f"{stream} pilot {level}", 0, size))
        g = ranked(setup.margins(u, case))
        event = g < 0
        weights = np.exp(mixture.log_weights(u[:, event]))
        pilot = Pilot(mixture, u[:, event], weights, level)
        setup.report(4 * size)
        setup.run.check()
        if setup.limit_state.calls_left < 4 * size or (event.any() and not weights.any()):
            break
        threshold = float(np.quantile(g, _ELITE, method="lower"))
        if event.sum() >= fewest_events(size, dimension) or (stalls and event.sum() >= 2):
            good = effective_count(weights / weights.max()) * expected_cost(weights.sum() / size) >= size
            # No fit can stand in for hundreds of design points.
            is_crowded = anchors and len(anchors.shares) > _MOST_REFITTED
            if good or is_crowded or (refits := refits + 1) > _MOST_REFITS:
                break
            elite = event
        else:
            stalls = stalls + 1 if threshold >= lowest else 0
            lowest, elite = min(lowest, threshold), g < threshold
            # On a plateau of g nothing points the way, so only a wider search can help.
            if elite.sum() < 2:
                if stalls >= _MOST_STALLS:
                    break
                radius *= 1.5
                continue
        logs = mixture.log_weights(u[:, elite])
        reached = float(np.exp(logs).sum()) / size
        if stalls >= _MOST_STALLS or (reached < _RAREST and not anchors):
            break
        learned, radius = (
            fitted(u[:, elite], logs),
            max(reliability_index(min(reached, 0.5)), 0 if elite is event else radius),
        )
    return pilot
