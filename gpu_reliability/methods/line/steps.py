"""Adds up lines, in batches whose size does not depend on the hardware."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.engine.backends.protocol import to_host
from gpu_reliability.methods.line.lines import CALLS_FOR_ROOTS, Lines, Tasks, grid_size
from gpu_reliability.methods.sampling.estimate import Estimate, power_sums
from gpu_reliability.methods.sampling.findings import Outcome
from gpu_reliability.methods.sampling.setup import Case, Setup, grouped
from gpu_reliability.methods.sampling.stages import Stage, WeightedSteps
from gpu_reliability.results.status import Status

# In the grids and the feet of all the cases that advance together: on a CPU, and on a GPU.
_HOST_NUMBERS, _DEVICE_NUMBERS = 2**20, 2**24


@dataclass(frozen=True, kw_only=True)
class Directed(Stage):
    """`directions` are by design point and axis. `scale` is about the probability of a line."""

    directions: Floats
    distances: Floats
    scale: float


class _Steps(WeightedSteps[Directed]):
    def __init__(self, setup: Setup, target: float | None, stream: str, samples: int | None) -> None:
        super().__init__(setup, target, f"{stream} {setup.effort.name}")
        self._stream, self._samples = stream, samples

    def limits(self, stage: Directed) -> tuple[int, int, float]:
        effort, cost = self.setup.effort, len(stage.distances) * (grid_size(self.setup) + CALLS_FOR_ROOTS)
        least = effort.population // (16 if self.setup.limit_state.black_box else 4)
        return least, self._samples or effort.most_calls // (2 * cost), cost

    def _batch(self, case: Case, stage: Directed) -> tuple[bool, range]:
        """Cases that agree in this advance together."""
        cost, estimate = self.limits(stage)[2], stage.estimate
        fitting = self.setup.effort.batch / max(grid_size(self.setup), len(stage.distances))
        size = max(16, int(min(fitting, 2**22 / cost, self.setup.limit_state.budget / cost / 8)))
        return case.flipped, range(estimate.count, min(estimate.goal, estimate.count + size))

    def extend(self, stages: Mapping[Case, Directed]) -> Iterator[Mapping[Case, Directed]]:
        backend, width = self.setup.limit_state.backend, grid_size(self.setup) + self.setup.space.dimension
        room = _HOST_NUMBERS if backend.arrays is np else _DEVICE_NUMBERS
        for (_, lines), cases in grouped(stages, lambda case: self._batch(case, stages[case])).items():
            together = max(
                1, room // (len(lines) * width * max(len(stages[case].distances) for case in cases))
            )
            for first in range(0, len(cases), together):
                self.setup.run.check()
                with backend.on_device():
                    changed = self._with_lines(
                        {case: stages[case] for case in cases[first : first + together]}, lines
                    )
                yield changed

    def _with_lines(self, stages: Mapping[Case, Directed], numbers: range) -> dict[Case, Directed]:
        xp, own = self.setup.limit_state.backend.arrays, list(stages.values())
        edges = np.cumsum([0, *(len(stage.distances) for stage in own)])
        tasks = Tasks(
            np.repeat([case.number for case in stages], np.diff(edges)),
            np.vstack([stage.directions for stage in own]),
            np.hstack([stage.distances for stage in own]),
            next(iter(stages)).flipped,
        )
        lines, parts = Lines(self.setup, tasks, self._stream, numbers), list(map(slice, edges, edges[1:]))
        found = lines.integrals()
        terms, undefined = (xp.stack([by_task[part].sum(axis=0) for part in parts]) for by_task in found[:2])
        terms /= xp.asarray([[stage.scale] for stage in own])
        sums = to_host(
            xp.stack([*power_sums(terms), undefined.sum(axis=1), (terms != 0).astype(float).sum(axis=1)])
        )
        changed = {}
        for (case, stage), part, (*powers, nan, hits) in zip(
            stages.items(), parts, sums.T.tolist(), strict=True
        ):
            estimate = stage.estimate.plus(len(numbers), powers, stage.scale, nan, len(numbers), int(hits))
            if wanted := estimate.points_wanted(self.setup.space.dimension):
                estimate = estimate.with_points(
                    *lines.points(found, part, 1 + wanted // len(stage.distances))
                )
            changed[case] = replace(stage, estimate=estimate)
        return changed


def along_lines(
    setup: Setup, cases: Sequence[Case], stream: str, target: float | None, samples: int | None
) -> dict[Case, Outcome]:
    first, outcomes, stages, steps = setup.first_order, {}, {}, _Steps(setup, target, stream, samples)
    for case in cases:
        answer = first.answers[case.number]
        if answer.status != Status.OK:
            reason = f"line sampling needs FORM's directions, but {answer.warnings[0]}"
            outcomes[case] = Outcome(Estimate(), "line", (answer.status, reason))
            continue
        # If the origin is inside the event, the event lies on the origin's side of the design points.
        side, points = 1 if (answer.sign < 0) == case.flipped else -1, first.points[answer.rows]
        scale = max(answer.mass, 1e-300) if side > 0 else 1.0
        stages[case] = steps.recalled(case, Directed) or Directed(
            estimate=Estimate(),
            directions=side * points.direction.T,
            distances=side * points.distance,
            scale=scale,
        )
    finished = steps.finished(stages)
    if not setup.run.stopped:
        steps.drop(cases)
    return outcomes | {case: Outcome(stage.estimate, "line") for case, stage in finished.items()}
