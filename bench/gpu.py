"""The single CFST case on your GPUs, against plain CuPy array code and the CPU back end.

An optional argument scales the sample counts, as in: python -m bench.gpu 0.1
"""

import sys
from functools import partial

import numpy as np

import gpu_reliability as gr
from bench.peers import arrays as peer
from bench.timing import Rival, race, report
from bench.workloads import engine_failures, single_case


def main(scale: float = 1.0, rounds: int = 5) -> None:
    problem = single_case()
    ours = partial(engine_failures, problem, backend="cuda")
    try:
        ours(1, 1)
    except gr.BackendError as error:
        raise SystemExit(f"error: {error}") from None
    import cupy

    arrays = partial(peer.failures, peer.cfst, [problem], xp=cupy, batch=2**22)
    plan = {
        "CuPy arrays, float32": (partial(arrays, dtype=np.float32), 1e9),
        "CuPy arrays, float64": (arrays, 2e8),
        "`cuda`, first GPU": (partial(ours, devices=[0]), 2e10),
        "`cuda`, all GPUs": (ours, 2e10),
        "`cuda`, first GPU, `--precision float64`": (partial(ours, devices=[0], precision="float64"), 5e8),
        "`cpu`, all cores": (partial(ours, backend="cpu"), 1e9),
    }
    rivals = {name: Rival(run, int(samples * scale)) for name, (run, samples) in plan.items()}
    race(rivals, rounds)
    print(cupy.cuda.runtime.getDeviceProperties(0)["name"].decode(), end="\n\n")
    report(rivals, "CuPy arrays, float32")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
