"""What the rare-event methods need around them: a back end, random streams, and a sense of cost."""

import hashlib
import math
import time
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability.engine.backends.protocol import Backend, Sampler, to_host
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.graph.node import Node, apply, ordered
from gpu_reliability.graph.variates import on_stream
from gpu_reliability.methods.form.first_order import FirstOrder
from gpu_reliability.methods.limit_state import LimitState
from gpu_reliability.model.model import Model
from gpu_reliability.model.space import Space
from gpu_reliability.options import Options
from gpu_reliability.results.result import Finding

NAN_AS = {"stop": math.nan, "failed": -math.inf, "safe": math.inf}
FLIP_ABOVE = 0.75
# g >= 0 is -g - _TINY < 0.
_TINY = 1e-300
_NUMBERS_HELD = 2**22
# By way of evaluation: the samples in a population, and the work that a run takes on unasked.
_EFFORT = {
    "graph": (2**15, 5e8),
    "cupy-arrays": (2**15, 2e8),
    "arrays": (2**14, 1e8),
    "scalar": (2**10, 1e6),
}
_FORM_SHARE_OF_CALLS = 0.5


def if_nan(graph: Node, substitute: float) -> Node:
    return apply("if_nan", graph, substitute)


class Session:
    """One call of a method. Its choices depend on the problem and the options, never on the hardware."""

    def __init__(self, model: Model, options: Options, run: Run) -> None:
        self.began, self.model, self.options, self.run = time.perf_counter(), model, options, run
        sampling = options.sampling
        self.backend, notes = run.open_backend(options.hardware)
        self.space = Space(model)
        self.limit_state = LimitState(self.space, self.backend, options.hardware, run, sampling.max_calls)
        self.notes = [*notes, *self.limit_state.notes]
        self.seed, self.on_nan, self.samples, self.target = (
            run.seed,
            sampling.on_nan,
            sampling.samples,
            sampling.target,
        )
        # Work that is saved under this name is not taken up by a run that asks for other effort.
        self.effort = f"for {self.samples} samples, cov {self.target} and {sampling.max_calls} calls"
        self.effort += "".join(
            f", {name} {value}" for name, value in vars(options.proof).items() if value is not None
        )
        if self.limit_state.black_box and run.checkpoint:
            run.check_black_box(self.limit_state.black_box.probe())
        # The work of a sample, counted in variables drawn.
        self.work = self.space.dimension + len(ordered([self.space.structure])) / 8
        population, effort = _EFFORT[self.limit_state.evaluation]
        self.most_calls = int(effort if self.limit_state.evaluation == "scalar" else effort / self.work)
        self.batch = max(1024, _NUMBERS_HELD // (self.space.dimension + 1))
        self.population = int(
            min(max(population, 20 * self.space.dimension), self.batch, self.limit_state.budget)
        )
        # Every case starts from the same wide samples and pilot. Callers must not write into them.
        self.common_normals = lru_cache(2)(self.normals)
        # Kernels that the cases share, by what they were built from.
        self.compiled = cache(lambda build, *arguments: build(self, *arguments))

    @cached_property
    def first_order(self) -> FirstOrder:
        with self.limit_state.allowance(_FORM_SHARE_OF_CALLS):
            return FirstOrder(self.limit_state, NAN_AS[self.on_nan])

    def float64_backend(self) -> Backend:
        return self.run.open_backend(replace(self.options.hardware, precision="float64"))[0]

    def standard_normals(self) -> list[Node]:
        """One for each axis, and one more for making choices."""
        return [on_stream(slot)("normal") for slot in range(self.space.dimension + 1)]

    @cached_property
    def _normals(self) -> Sampler:
        return self.backend.sampler(self.standard_normals())

    def stream(self, name: str) -> int:
        """The seed of a named phase. All cases share it, so that their differences are not noise."""
        return int.from_bytes(hashlib.sha256(f"{self.seed} {name}".encode()).digest()[:8], "little")

    def normals(self, name: str, start: int, count: int) -> Floats:
        with self.backend.on_device():
            return to_host(self._normals(self.stream(name), start, start + count))

    def signed(self, g: Node, flipped: bool) -> Node:
        """What `Case.margins` computes, as a graph."""
        if self.on_nan != "stop":
            g = if_nan(g, NAN_AS[self.on_nan])
        return -g - _TINY if flipped else g

    def report(self, case: int, still_needed: float, may_stop: bool = True) -> None:
        done = int(self.limit_state.calls.sum())
        self.run.report(done, int((done + still_needed) / (case + 1) * self.model.cases))
        if may_stop:
            self.run.check()


class CaseRun:
    """One case. If most samples fail, it is `flipped`, and the event sought is survival."""

    def __init__(self, session: Session, case: int, counted: Finding | None = None) -> None:
        """A count of plain samples says which side is rare. Without one, `draw_pilot` makes its own."""
        self.began, self.session, self.case = time.perf_counter(), session, case
        self.counted, self.nan_count, self.nan_point = counted, 0, np.zeros(0)
        # The last Estimate that was whole, for a run that is cut short.
        self.so_far: Any = None
        self.pilot_points = np.zeros((session.space.dimension, 0))
        self.pilot_count, self.pilot_failures = (counted.samples, counted.failures) if counted else (0, 0)

    @property
    def flipped(self) -> bool:
        return self.pilot_failures > FLIP_ABOVE * self.pilot_count

    def draw_pilot(self) -> None:
        count = max(1, int(min(self.session.population / 8, self.session.limit_state.calls_left / 20)))
        u = self.session.normals("pilot", 0, count)[:-1]
        self.pilot_points = u[:, self.margins(u) < 0]
        self.pilot_count, self.pilot_failures = count, self.pilot_points.shape[1]

    def size(self, share_of_calls: float) -> int:
        """A population that the budget can afford."""
        return int(min(self.session.population, share_of_calls * self.session.limit_state.calls_left))

    def margins(self, u: Floats) -> Floats:
        """Below zero where the event happens. NaN stays only if it is to stop the run."""
        g = self.session.limit_state.evaluate(u, self.case)
        if (nan := np.isnan(g)).any():
            self.nan_count += int(nan.sum())
            seen = np.hstack([u[:, nan], self.nan_point.reshape(len(u), -1)])
            self.nan_point = seen[:, np.argmin((seen**2).sum(axis=0))]
            g[nan] = NAN_AS[self.session.on_nan]
        return -g - _TINY if self.flipped else g


def ranked(margins: Floats) -> Floats:
    """A search treats NaN as the event, so that it measures how likely NaN is too."""
    return np.where(np.isnan(margins), -np.inf, margins)
