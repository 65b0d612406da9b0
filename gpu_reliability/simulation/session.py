"""What the rare-event methods need around them: a back end, random streams, and a sense of cost."""

import hashlib
import math
import time
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from gpu_reliability.arrays import Floats
from gpu_reliability.backends.at_points import AtPoints
from gpu_reliability.backends.protocol import Sampler, to_host
from gpu_reliability.backends.registry import open_backend
from gpu_reliability.design_points.first_order import FirstOrder
from gpu_reliability.graph.node import Node, node, ordered
from gpu_reliability.graph.variates import on_stream
from gpu_reliability.model.model import Model
from gpu_reliability.model.space import Space
from gpu_reliability.options import DEFAULT_TARGET_COV
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run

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
_OF_BOUNDS = ("target_beta", "bounds_ratio", "max_boxes")


def _if_nan(value: Floats, substitute: Floats) -> Floats:
    return np.where(np.isnan(value), substitute, value)


def if_nan(graph: Node, substitute: float) -> Node:
    """Users have no such operation, since it can hide a NaN."""
    return node("if_nan", graph, substitute, value=_if_nan)


class Session:
    """One call of a method. Its choices depend on the problem and the options, never on the hardware."""

    def __init__(self, model: Model, options: Mapping[str, Any], run: Run) -> None:
        self.began, self.model, self.options, self.run = time.perf_counter(), model, options, run
        self.backend, notes = open_backend(options)
        self.space = Space(model)
        self.at = AtPoints(self.space, self.backend, options)
        self.notes = [*notes, *self.at.notes]
        self.seed: int = options["seed"]
        self.on_nan: str = options.get("on_nan", "stop")
        self.samples: int | None = options.get("samples")
        self.target: float | None = options.get("target_cov", None if self.samples else DEFAULT_TARGET_COV)
        # Work that is saved under this name is not taken up by a run that asks for other effort.
        self.effort = f"for {self.samples} samples, cov {self.target} and {options.get('max_calls')} calls"
        self.effort += "".join(f", {name} {options[name]}" for name in _OF_BOUNDS if name in options)
        if self.at.box and run.checkpoint:
            run.check_black_box(self.at.box.probe())
        # The work of a sample, counted in variables drawn.
        self.work = self.space.dimension + len(ordered([self.space.structure])) / 8
        population, effort = _EFFORT[self.at.evaluation]
        self.most_calls = int(effort if self.at.evaluation == "scalar" else effort / self.work)
        self.batch = max(1024, _NUMBERS_HELD // (self.space.dimension + 1))
        self.population = int(min(max(population, 20 * self.space.dimension), self.batch, self.at.budget))
        # Every case starts from the same scouts and pilot. Callers must not write into them.
        self.common_normals = lru_cache(2)(self.normals)
        # Kernels that the cases share, by what they were built from.
        self.compiled = cache(lambda build, *arguments: build(self, *arguments))

    @cached_property
    def first_order(self) -> FirstOrder:
        with self.at.allowance(_FORM_SHARE_OF_CALLS):
            return FirstOrder(self.at, NAN_AS[self.on_nan])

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
        """What `Trial.margins` computes, as a graph."""
        if self.on_nan != "stop":
            g = if_nan(g, NAN_AS[self.on_nan])
        return -g - _TINY if flipped else g

    def report(self, case: int, still_needed: float, may_stop: bool = True) -> None:
        done = int(self.at.calls.sum())
        self.run.report(done, int((done + still_needed) / (case + 1) * self.model.cases))
        if may_stop:
            self.run.check()


class Trial:
    """One case. If most samples fail, it is `flipped`, and the event sought is survival."""

    def __init__(self, session: Session, case: int, counted: Result | None = None) -> None:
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
        count = max(1, int(min(self.session.population / 8, self.session.at.calls_left / 20)))
        u = self.session.normals("pilot", 0, count)[:-1]
        self.pilot_points = u[:, self.margins(u) < 0]
        self.pilot_count, self.pilot_failures = count, self.pilot_points.shape[1]

    def size(self, share_of_calls: float) -> int:
        """A population that the budget can afford."""
        return int(min(self.session.population, share_of_calls * self.session.at.calls_left))

    def margins(self, u: Floats) -> Floats:
        """Below zero where the event happens. NaN stays only if it is to stop the run."""
        g = self.session.at.on_backend(u, self.case)
        if (nan := np.isnan(g)).any():
            self.nan_count += int(nan.sum())
            seen = np.hstack([u[:, nan], self.nan_point.reshape(len(u), -1)])
            self.nan_point = seen[:, np.argmin((seen**2).sum(axis=0))]
            g[nan] = NAN_AS[self.session.on_nan]
        return -g - _TINY if self.flipped else g


def ranked(margins: Floats) -> Floats:
    """A search treats NaN as the event, so that it measures how likely NaN is too."""
    return np.where(np.isnan(margins), -np.inf, margins)
