"""The `numpy` back end: plain float64 arrays. It defines the right answer for the other two."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Words
from gpu_reliability.engine.backends.protocol import NOTHING, Given, Job, Sampler, Summer, Tally
from gpu_reliability.engine.backends.scheduling import Dispenser, pieces, share, share_sums
from gpu_reliability.engine.stream import signed_tails
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.node import Node
from gpu_reliability.graph.variates import VARIATES

_CASES_TOGETHER = 8


class StreamEvaluator:
    """Evaluates graphs on any samples of the stream."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.evaluate = Evaluator(outputs)
        self._variates = [item for item in self.evaluate.nodes if item.op == "variate"]
        self.batch = max(256, min(8192, 2**21 // (len(self._variates) + 1)))

    def draw(self, seed: int, indices: Words) -> dict[Node, Floats]:
        tails = signed_tails(seed, indices, [item.value[1] for item in self._variates])
        return {item: VARIATES[item.value[0]](tails[item.value[1]]) for item in self._variates}

    def at(self, seed: int, indices: Words, cases: AnyArray = 0, given: Given = NOTHING) -> list[Floats]:
        """`cases` is one case, or one for each index."""
        drawn = self.draw(seed, indices)

        def leaf(item: Node) -> AnyArray:
            if item.op == "variate":
                return drawn[item]
            return (given.inputs if item.op == "input" else given.settings)[item.value]

        return [np.broadcast_to(value, indices.shape) for value in self.evaluate(leaf, cases)]

    def over(self, seed: int, start: int, stop: int, given: Given = NOTHING) -> Floats:
        values = np.empty((len(self.evaluate.outputs), stop - start))
        for piece in pieces(start, stop, self.batch):
            part = slice(piece.start - start, piece.stop - start)
            mine = given if given.inputs is None else given._replace(inputs=given.inputs[:, part])
            values[:, part] = self.at(seed, _indices(piece), given.case, mine)
        return values


def _indices(piece: range) -> Words:
    return np.arange(piece.start, piece.stop, dtype=np.uint64)


class NumpyBackend:
    name = "numpy"

    def __init__(self, threads: int | None = None, batch_size: int | None = None) -> None:
        self.threads, self.batch_size = threads or 1, batch_size

    def counter(self, g: Node, cases: int) -> "_Counter":
        return _Counter(self, StreamEvaluator([g]))

    def on_device(self) -> AbstractContextManager[object]:
        return nullcontext()

    def sampler(self, outputs: Sequence[Node]) -> Sampler:
        return StreamEvaluator(outputs).over

    def summer(self, outputs: Sequence[Node]) -> Summer:
        terms = StreamEvaluator(outputs)

        def work(settings: AnyArray, dispenser: Dispenser) -> list[AnyArray]:
            job, total = dispenser.job, np.zeros(len(outputs), object)
            while piece := dispenser.take(terms.batch):
                values = terms.over(job.seed, piece.start, piece.stop, Given(job.cases[0], settings))
                total += values.sum(axis=1).astype(np.int64).astype(object)
                dispenser.finished(piece)
            return [total]

        return lambda job, settings: share_sums(
            job, [partial(work, settings)] * self.threads, self.batch_size
        )


class _Counter:
    def __init__(self, backend: NumpyBackend, g: StreamEvaluator) -> None:
        self._backend, self._g = backend, g

    def precision(self, case: int) -> str:
        return "float64"

    def tally(self, job: Job) -> Tally:
        return share(job, [partial(self._work, job)] * self._backend.threads, self._backend.batch_size)

    def _work(self, job: Job, dispenser: Dispenser) -> Tally:
        tally = Tally.empty(len(job.cases))
        while piece := dispenser.take(self._g.batch):
            variates = self._g.draw(job.seed, _indices(piece))
            for first in range(0, len(job.cases), _CASES_TOGETHER):
                places = slice(first, first + _CASES_TOGETHER)
                cases = job.cases[places, None]
                (g,) = self._g.evaluate(variates.__getitem__, cases)
                tally.add_values(np.broadcast_to(g, (len(cases), len(piece))), piece.start, places)
            dispenser.finished(piece)
        return tally
