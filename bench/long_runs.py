"""What checkpoints and a Dask cluster cost: python -m bench.long_runs [SECONDS]"""

import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Client, LocalCluster

import gpu_reliability as gr
from bench.timing import Rival, race, ratios, seconds_of, spread
from bench.workloads import cfst_sweep, engine_failures, single_case
from gpu_reliability.engine.cluster.connection import Cluster
from gpu_reliability.engine.runs.checkpoint import Checkpoint

ROUNDS = 3


def samples_for(problem: Any, seconds: float) -> int:
    engine_failures(problem, 10**7, 0, threads=2)
    return int(5e8 * seconds / seconds_of(lambda: engine_failures(problem, 5 * 10**8, 0, threads=2)))


def checkpoints(seconds: float) -> None:
    """The machine's noise is far above the cost, so the time inside the checkpoint is also taken directly."""
    study, spent, shares = cfst_sweep(), [], []

    def timed(name: str) -> Any:
        original = getattr(Checkpoint, name)
        return lambda *args: spent.append(seconds_of(lambda: original(*args)))

    def saving(samples: int, seed: int) -> int:
        spent.clear()
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            with mock.patch.multiple(
                Checkpoint, **{name: timed(name) for name in ("__init__", "claim", "save")}
            ):
                count = engine_failures(study, samples, seed, threads=2, checkpoint=Path(folder, "state"))
        shares.append(100 * sum(spent) / (time.perf_counter() - began))
        return count

    samples = samples_for(study, seconds / 3)
    rivals = {
        "plain": Rival(lambda samples, seed: engine_failures(study, samples, seed, threads=2), samples),
        "saving": Rival(saving, samples),
    }
    race(rivals, ROUNDS)
    print(f"| Time spent on the checkpoint of 14 cases, % | under 2 | {spread(shares[1:])} |")
    print(f"| Speed with it over speed without | | {spread(ratios(rivals['saving'], rivals['plain']))} |")


def cluster(seconds: float) -> None:
    problem = single_case()
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**local) as workers, Client(workers) as client:
        samples = samples_for(problem, seconds)
        rivals = {
            "threads": Rival(
                lambda samples, seed: engine_failures(problem, samples, seed, threads=2), samples
            ),
            "dask": Rival(
                lambda samples, seed: engine_failures(problem, samples, seed, scheduler=client), samples
            ),
        }
        race(rivals, ROUNDS)
        if rivals["dask"].counts != rivals["threads"].counts:
            raise SystemExit("the cluster's counts differ")
        length = samples / statistics.median(rivals["threads"].rates)
        found = spread(ratios(rivals["dask"], rivals["threads"]))
        print(f"| Two one-thread workers over two threads, on a run of {length:.0f} s | 0.85 | {found} |")

        # The scheduler lives in this process, so its processor time is counted with the client's.
        before, began = workers.scheduler.n_tasks, time.process_time()
        with mock.patch.object(Cluster, "task_seconds", return_value=0.05):
            gr.monte_carlo(problem, samples=samples // 3, scheduler=client)
        each = (time.process_time() - began) / (workers.scheduler.n_tasks - before)
        print(f"| Processor time of the scheduler and the client for one task, ms | | {1000 * each:.1f} |")


if __name__ == "__main__":
    duration = float(sys.argv[1]) if sys.argv[1:] else 30
    print("| | Target | Median (range) |\n|---|---|---|")
    checkpoints(duration)
    cluster(duration)
