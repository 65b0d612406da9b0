"""Crude Monte Carlo."""

from gpu_reliability.backends.black_box import BlackBox, unused_executor
from gpu_reliability.backends.registry import open_backend
from gpu_reliability.graph.node import Node
from gpu_reliability.methods.entry import Options, method
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run
from gpu_reliability.simulation.counting import Counting


@method("monte-carlo")
def monte_carlo(model: Model, options: Options, run: Run) -> list[Result]:
    """Estimate the failure probability by counting failed samples.

    Draws `samples`, or stops when the estimate's cov is down to `target_cov`; given both, `samples` is
    the most it draws. Given neither, the target is 0.05. A missing `seed` is drawn and reported.
    `on_nan` is "stop", "failed" or "safe". Options left out come from the problem file's [analysis].

    `backend` ("auto", "cuda", "cpu", "numpy"), `precision` ("auto", "float64"), `threads`, `devices`,
    `batch_size`, `scheduler` (a Dask client or its address) and `executor` (for a black box) change the
    speed, never the count. `progress(done, total)` is called as the run goes, from any thread.

    With a `checkpoint` path, the same call resumes. `time_limit` is in seconds. `shard=(i, n)` draws one
    part of the samples, for `merge`.
    """
    backend, notes = open_backend(options)
    box = None if isinstance(model.limit_state, Node) else BlackBox(model, backend, options)
    notes += box.notes if box else unused_executor(options)
    return Counting(model, options, run, backend, box).results([*notes, *model.notes])
