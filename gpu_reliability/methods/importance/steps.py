"""The main run of importance sampling. The pilot's samples chose the density, so they take no part in it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from gpu_reliability._util.arrays import Ints
from gpu_reliability.engine.backends.protocol import Job
from gpu_reliability.engine.backends.scheduling import Pace
from gpu_reliability.engine.kernels.sums import MOST_SUMMED, totals
from gpu_reliability.methods.importance.adaptation import Pilot
from gpu_reliability.methods.importance.kernels import Shape, Weighing, settings_of, weighing
from gpu_reliability.methods.importance.pilots import described, is_worth_compiling
from gpu_reliability.methods.sampling.domain import Domain, moment_sums
from gpu_reliability.methods.sampling.estimate import Estimate, power_sums
from gpu_reliability.methods.sampling.findings import Outcome
from gpu_reliability.methods.sampling.loop import in_step, next_pause
from gpu_reliability.methods.sampling.setup import Case, Setup, grouped
from gpu_reliability.methods.sampling.shares import shares
from gpu_reliability.methods.sampling.stages import Stage, WeightedSteps

# The pilot and the run use one density. If the pilot's weights were this much larger, the run missed some.
_MOST_MISMATCH = 30
_FIRST_SLICE, _COSTLY_BATCH = 2**18, 256
# float32 may change pf by 1.2e-4 of itself at the very most, which is negligible beside this cov.
_FINEST_COV_IN_FLOAT32, _MOST_SAMPLES_IN_FLOAT32 = 1e-3, 10**7
# The samples that describe the failure domain: a share of the run's, within these limits.
_DESCRIBING_SHARE, _FEWEST_DESCRIBING, _MOST_DESCRIBING = 1 / 16, 2**13, 2**20

# For the cases that a checkpoint does not hold: each one's pilot, and a typical weight or 0.
Chooser = Callable[[Sequence[Case]], Mapping[Case, tuple[Pilot, float]]]


@dataclass(frozen=True, kw_only=True)
class Weighted(Stage):
    pilot: Pilot


def _plus_sums(estimate: Estimate, kernel: Weighing, limbs: Ints, count: int) -> Estimate:
    hits, _, clipped, *sums = limbs.tolist()
    earlier = estimate.earlier_sums or (estimate.undefined, estimate.total, estimate.squares, estimate.fourth)
    fixed = tuple(map(sum, zip_longest(sums, estimate.fixed_sums, fillvalue=0)))
    undefined, total, squares, fourth = totals(kernel.terms[3:], fixed).tolist()
    return replace(
        estimate,
        count=count,
        samples=count,
        hits=estimate.hits + hits,
        fixed_sums=fixed,
        earlier_sums=earlier,
        undefined=earlier[0] + undefined * estimate.unit,
        total=earlier[1] + total,
        squares=earlier[2] + squares,
        fourth=earlier[3] + fourth,
        precision=max(estimate.precision, kernel.summer.precision()),
        doubt="a sample failed far from where the others were drawn, so a region was missed"
        if clipped
        else estimate.doubt,
    )


class _Steps(WeightedSteps[Weighted]):
    def __init__(self, setup: Setup, stream: str) -> None:
        super().__init__(setup, setup.effort.target, stream)
        self._stream, self._pace, effort = stream, Pace(_FIRST_SLICE, 1.0), setup.effort
        self._least = (
            effort.population // 4
            if setup.limit_state.black_box
            else min(2 * effort.population, effort.batch)
        )
        self.most = effort.samples or effort.most_calls
        self._may_use_float32 = (
            effort.target >= _FINEST_COV_IN_FLOAT32
            if effort.target
            else self.most <= _MOST_SAMPLES_IN_FLOAT32
        )

    def limits(self, stage: Weighted) -> tuple[int, int, float]:
        return self._least, self.most, 1

    def shape(self, case: Case, stage: Weighted) -> Shape | None:
        """None if it is summed on arrays."""
        mixture, estimate = stage.pilot.mixture, stage.estimate
        if estimate.unit and is_worth_compiling(self.setup, mixture, estimate.goal):
            return Shape.of(mixture, case.flipped, self.setup.on_nan)
        return None

    def extend(self, stages: Mapping[Case, Weighted]) -> Iterator[Mapping[Case, Weighted]]:
        for shape, cases in grouped(stages, lambda case: self.shape(case, stages[case])).items():
            if shape:
                yield from self._fused(shape, cases, [stages[case] for case in cases])
            else:
                for case in cases:
                    yield from self._on_arrays(case, stages[case])

    def _fused(
        self, shape: Shape, cases: list[Case], stages: list[Weighted]
    ) -> Iterator[Mapping[Case, Weighted]]:
        setup, numbers = self.setup, np.array([case.number for case in cases])
        kernel = setup.limit_state.built(weighing, shape, self._may_use_float32)
        settings = np.array([settings_of(stage.pilot.mixture, stage.estimate.unit) for stage in stages])
        counts, goals = np.array([(stage.estimate.count, stage.estimate.goal) for stage in stages]).T
        for places, samples in in_step(counts, goals):
            for part in setup.run.slices(
                samples, self._pace, len(places), gradually=len(cases) == 1, longest=MOST_SUMMED
            ):
                job = Job(setup.run.stream(self._stream), part.start, part.stop, numbers[places])
                found = kernel.summer.sums(job, settings[places])[0]
                setup.limit_state.calls[job.cases] += len(part)
                setup.nans.counts[job.cases] += found[:, 1]
                for place, limbs in zip(places, found, strict=True):
                    stages[place] = replace(
                        stages[place], estimate=_plus_sums(stages[place].estimate, kernel, limbs, part.stop)
                    )
                yield {cases[place]: stages[place] for place in places}

    def _on_arrays(self, case: Case, stage: Weighted) -> Iterator[Mapping[Case, Weighted]]:
        setup, mixture = self.setup, stage.pilot.mixture
        batch = _COSTLY_BATCH if setup.limit_state.evaluation == "scalar" else setup.effort.batch
        estimate = replace(stage.estimate, fixed_sums=(), earlier_sums=())
        while count := min(batch, estimate.goal - estimate.count):
            setup.run.check()
            u = mixture.drawn(setup.normals(self._stream, estimate.count, count))
            g = setup.margins(u, case)
            event, nan, weights = g < 0, np.isnan(g), np.zeros(len(g))
            weights[event | nan] = np.exp(mixture.log_weights(u[:, event | nan]))
            undefined, u, weights = float(weights[nan].sum()), u[:, event], weights[event]
            scale = float(weights.max(initial=1e-300))
            estimate = estimate.plus(
                count, power_sums(weights / scale), scale, undefined, count, len(weights)
            )
            if estimate.unit:
                moments = moment_sums(setup.limit_state, case.number, u, weights / estimate.unit)
                estimate = replace(estimate, moments=tuple((moments + (estimate.moments or 0.0)).tolist()))
            # Points serve only for the shares of modes, and would swell a study's checkpoint.
            if setup.space.modes:
                estimate = estimate.with_points(u, weights)
            yield {case: replace(stage, estimate=estimate)}


def _descriptions(
    setup: Setup, steps: _Steps, stages: Mapping[Case, Weighted], stream: str
) -> Iterator[tuple[Case, Outcome]]:
    """Of the failure domains that a kernel has sampled.

    A second one, which sums more, draws a few of its own.
    """

    def plan(case: Case) -> tuple[Shape | None, int]:
        wanted = next_pause(int(stages[case].estimate.count * _DESCRIBING_SHARE))
        return steps.shape(case, stages[case]), int(np.clip(wanted, _FEWEST_DESCRIBING, _MOST_DESCRIBING))

    modes = setup.space.modes
    for (shape, count), cases in grouped(
        (case for case in stages if stages[case].estimate.total), plan
    ).items():
        if not shape:
            continue
        settings = [settings_of(stages[case].pilot.mixture, stages[case].estimate.unit) for case in cases]
        for case, sums in zip(
            cases, described(setup, shape, cases, settings, f"{stream} domain", count)[:, 3:], strict=True
        ):
            estimate = replace(stages[case].estimate, moments=tuple(sums[: len(sums) - len(modes)].tolist()))
            domain = Domain.of(sums, len(modes))
            found = (
                shares(modes, domain.modes, float(domain.effective)) if modes and not case.flipped else None
            )
            yield case, Outcome(estimate, "importance", mode_shares=found)


def weighted(
    setup: Setup, cases: Sequence[Case], choose: Chooser, stream: str
) -> dict[Case, tuple[Outcome, Pilot]]:
    steps = _Steps(setup, stream)
    stages = {case: stage for case in cases if (stage := steps.recalled(case, Weighted))}
    for stage in stages.values():
        setup.run.check_samples(stage.estimate.count, steps.most)
    for case, (pilot, unit) in choose([case for case in cases if case not in stages]).items():
        stages[case] = Weighted(
            estimate=Estimate(unit=unit),
            pilot=replace(pilot, points=pilot.points[:, :0], weights=pilot.weights[:0]),
        )
    steps.record(stages, np.full(len(stages), steps.limits(next(iter(stages.values())))[0]))
    stages = steps.finished(stages)
    for case, stage in stages.items():
        estimate = stage.estimate
        if 0 < estimate.total * _MOST_MISMATCH < estimate.hits and not setup.nans.counts[case.number]:
            doubt = "the pilot run met a region of failure that the main run missed"
            stages[case] = replace(stage, estimate=replace(estimate, doubt=doubt))
    outcomes = {} if setup.run.stopped else dict(_descriptions(setup, steps, stages, stream))
    return {
        case: (outcomes.get(case, Outcome(stages[case].estimate, "importance")), stages[case].pilot)
        for case in cases
    }
