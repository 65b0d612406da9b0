"""Tries the density at the design points for many cases at once, so that few need adapting on the host."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.engine.backends.protocol import Job
from gpu_reliability.engine.kernels.sums import totals
from gpu_reliability.methods.importance.adaptation import Pilot, adapted, defended, fewest_events, radius_of
from gpu_reliability.methods.importance.kernels import Shape, describing, settings_of
from gpu_reliability.methods.sampling.exploration import (
    WORTH_COVERING,
    expected_cost,
    extended_by_wide_samples,
    largest_foreseen_weight,
    wide_count,
)
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.setup import Case, Setup, grouped

# A mixture with more numbers than the first takes seconds to compile, which only a long run repays.
_QUICK_TO_COMPILE, _TOO_LARGE_TO_COMPILE, _LONG_RUN = 450, 4000, 2**19
_PER_AXIS = 8
_ALL_BUT_WIDE = 1e-6


def is_worth_compiling(setup: Setup, mixture: Mixture, samples: int) -> bool:
    largest = _TOO_LARGE_TO_COMPILE if samples >= _LONG_RUN else _QUICK_TO_COMPILE
    return (
        not setup.limit_state.black_box
        and mixture.centres.size + _PER_AXIS * setup.space.dimension <= largest
    )


def described(
    setup: Setup, shape: Shape, cases: Sequence[Case], settings: Sequence[Floats], phase: str, count: int
) -> Floats:
    """The sums of `describing_terms`, by case and term."""
    terms, summer = setup.limit_state.built(describing, shape)
    numbers = np.array([case.number for case in cases])
    setup.limit_state.calls[numbers] += count
    return totals(terms, summer.sums(Job(setup.run.stream(phase), 0, count, numbers), np.array(settings))[0])


def _tried_on_the_device(
    setup: Setup, anchors: Mapping[Case, Mixture], guesses: Mapping[Case, float], stream: str
) -> dict[Case, tuple[Pilot, float]]:
    """(Pilot, typical weight) for the cases whose anchors do well, and leave wide samples nothing to find."""
    dimension, size, found = setup.space.dimension, setup.effort.population // 2, {}
    mixtures = {
        case: defended(one, radius_of(one)) for case, one in anchors.items() if guesses[case] > 1e-200
    }
    suited = [case for case, mixture in mixtures.items() if is_worth_compiling(setup, mixture, size)]
    for shape, cases in grouped(
        suited, lambda case: Shape.of(mixtures[case], case.flipped, setup.on_nan)
    ).items():
        settings = [settings_of(mixtures[case], guesses[case]) for case in cases]
        events, nans, _, total, squares = described(
            setup, shape, cases, settings, f"{stream} pilot 0", size
        ).T[:5]
        is_good = (nans == 0) & (events >= fewest_events(size, dimension)) & (squares > size * 1e-2)
        if count := wide_count(setup):
            wide = (defended(anchors[case], radius_of(anchors[case]), 1 - _ALL_BUT_WIDE) for case in cases)
            units = [guesses[case] for case in cases]
            settings = list(map(settings_of, wide, units, map(largest_foreseen_weight, units)))
            _, nans, unforeseen = described(setup, shape, cases, settings, f"{stream} scouts", count).T[:3]
            is_good &= (nans == 0) & (unforeseen <= WORTH_COVERING * count)
        for place in np.flatnonzero(is_good):
            case, probability = cases[place], total[place] * guesses[cases[place]] / size
            if total[place] ** 2 / squares[place] * expected_cost(probability) >= size:
                pilot = Pilot(mixtures[case], np.zeros((dimension, 0)), np.zeros(0), 0)
                found[case] = pilot, float(probability * size / events[place])
    return found


def pilots_from(
    setup: Setup, anchors: Mapping[Case, Mixture | None], guesses: Mapping[Case, float], stream: str
) -> dict[Case, tuple[Pilot, float]]:
    """(Pilot, typical weight or 0) for each case.

    Wide samples look round if it has a guess, even one of 0.
    """
    guessed = {case: own for case, own in anchors.items() if own and guesses.get(case)}
    pilots = _tried_on_the_device(setup, guessed, guesses, stream)
    for case, own in anchors.items():
        if case not in pilots:
            if case in guesses:
                own = extended_by_wide_samples(setup, case, own, guesses[case], stream)
            pilot = adapted(setup, case, own, stream)
            pilots[case] = pilot, float(pilot.weights.mean()) if len(pilot.weights) else 0.0
    return pilots
