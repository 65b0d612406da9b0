"""Sums terms on GPUs: in float32 with a float64 second pass where that is allowed and pays."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpu_reliability._util.arrays import Floats, Ints
from gpu_reliability.engine.backends.protocol import Job
from gpu_reliability.engine.backends.scheduling import Dispenser, Pace, share_sums
from gpu_reliability.engine.cuda import counting
from gpu_reliability.engine.cuda.counting import LAUNCH_SECONDS, Round
from gpu_reliability.engine.cuda.devices import Gpu, range_arguments
from gpu_reliability.engine.cuda.kernels import sums_kernel, sums_recheck_kernel
from gpu_reliability.engine.cuda.signature import KernelSource
from gpu_reliability.engine.kernels.exact import exact_sums
from gpu_reliability.engine.kernels.filter import filtered_sums
from gpu_reliability.engine.kernels.program import Program
from gpu_reliability.engine.kernels.sums import Term

# Graph operations in the smallest launch: a tenth of a second on the slowest card in float64.
_LEAST_WORK = 2**31
# Replicates of inputs are little work as a rule, and another GPU would have to compile for them.
_WORK_PER_GPU = 2**35
# With more of the samples left to float64 than this, the first pass saves nothing on a data centre's card.
_MOST_RECHECKED = 0.25


class GpuSummer:
    def __init__(
        self, gpus: Sequence[Gpu], terms: Sequence[Term], may_use_float32: bool, batch_size: int | None
    ) -> None:
        self._gpus, self._terms, self._batch_size = gpus, terms, batch_size
        self._exact, self._is_mixed = exact_sums(terms), may_use_float32
        self._paces = {gpu: Pace(_LEAST_WORK // len(self._exact.nodes), LAUNCH_SECONDS) for gpu in gpus}
        self._seen = self._queued = 0

    def precision(self) -> str:
        return "mixed" if self._seen else "float64"

    @cached_property
    def _source(self) -> KernelSource:
        return sums_kernel(self._exact)

    @cached_property
    def _filter(self) -> tuple[Program, KernelSource, KernelSource]:
        program = filtered_sums(self._terms)
        return program, sums_kernel(program), sums_recheck_kernel(self._exact)

    def sums(self, job: Job, settings: Floats, inputs: Floats | None = None) -> Ints:
        gpus = self._gpus
        if inputs is not None:
            gpus = gpus[: 1 + inputs[:, 0].size * len(job.cases) * len(self._exact.nodes) // _WORK_PER_GPU]
        work = (
            partial(self._mixed, settings)
            if self._is_mixed and inputs is None
            else partial(self._float64, settings, inputs)
        )
        return share_sums(job, [partial(work, gpu) for gpu in gpus], self._batch_size)

    def _arguments(self, gpu: Gpu, program: Program, job: Job, settings: Floats) -> dict[str, Any]:
        return {
            "parameters": gpu.cupy.asarray(program.rows(job.cases, settings)),
            "tables": gpu.tables(program),
        }

    @staticmethod
    def _launch(kernel: Any, job: Job, piece: range, inputs: Any, **others: Any) -> None:
        """`inputs` are by leaf, replicate and sample."""
        _, replicates, columns = inputs.shape
        tasks = len(job.cases)
        lanes = max(1, min(len(piece), kernel.resident_threads // (tasks * replicates)))
        sizes = {"count": len(piece), "tasks": tasks, "replicates": replicates, "lanes": lanes}
        layout = {"inputs": inputs, "columns": columns, "first_column": piece.start - job.start}
        kernel.launch(
            tasks * replicates * lanes, **range_arguments(job.seed, piece.start), **sizes, **layout, **others
        )

    def _float64(self, settings: Floats, inputs: Floats | None, gpu: Gpu, dispenser: Dispenser) -> Ints:
        job, leaves = dispenser.job, np.zeros((1, 1, 1)) if inputs is None else inputs.swapaxes(0, 1)
        total = np.zeros((leaves.shape[1], len(job.cases), len(self._exact.outputs)), np.int64)
        pace = (
            self._paces[gpu] if inputs is None else Pace(self._paces[gpu].size // len(total), LAUNCH_SECONDS)
        )
        with gpu.active():
            kernel, data = gpu.compiled(self._source), self._arguments(gpu, self._exact, job, settings)
            on_device = gpu.cupy.asarray(np.ascontiguousarray(leaves))

            def launch(piece: range, _: int) -> None:
                self._launch(kernel, job, piece, on_device, tallies=batch.tallies, **data)

            while dispenser.has_more:
                batch = Round(gpu, dispenser, pace, np.zeros(total.size, np.uint64))
                total += batch.run(launch)[0].view(np.int64).reshape(total.shape)
        return total

    def _mixed(self, settings: Floats, gpu: Gpu, dispenser: Dispenser) -> Ints:
        job, (program, *sources), capacity = dispenser.job, self._filter, counting.QUEUE_CAPACITY
        total = np.zeros((1, len(job.cases), len(self._exact.outputs)), np.int64)
        with gpu.active():
            first_pass, second_pass = map(gpu.compiled, sources)
            single, double = (self._arguments(gpu, one, job, settings) for one in (program, self._exact))
            queue = {"queue": gpu.cupy.empty(capacity, np.uint64), "capacity": capacity}
            no_inputs = gpu.cupy.empty((1, 1, 1))

            def launch(piece: range, number: int) -> None:
                common = {"tallies": batch.tallies, "lengths": batch.lengths, "launch": number, **queue}
                self._launch(first_pass, job, piece, no_inputs, **common, **single)
                place = range_arguments(job.seed, piece.start)
                second_pass.launch(min(capacity, len(piece) * len(job.cases)), **place, **common, **double)

            while dispenser.has_more:
                batch = Round(gpu, dispenser, self._paces[gpu], np.zeros(total.size, np.uint64))
                queued_share = min(1, (self._queued + 8) / (self._seen + 1))
                sums, queues = batch.run(launch, int(capacity / counting.QUEUE_HEADROOM / queued_share))
                self._seen += sum(map(len, batch.pieces)) * len(job.cases)
                self._queued += int(queues.sum())
                if queues.max() <= capacity:
                    total += sums.view(np.int64).reshape(total.shape)
                    continue
                # A full queue lost samples, so the round runs again in float64.
                for piece in batch.pieces:
                    again = Dispenser(Job(job.seed, piece.start, piece.stop, job.cases), 1, None)
                    total += self._float64(settings, None, gpu, again)
        self._is_mixed = self._queued <= _MOST_RECHECKED * self._seen
        return total
