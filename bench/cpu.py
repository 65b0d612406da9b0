"""The single CFST case on the CPU, against NumPy and OpenTURNS; the second core; peak memory."""

import os
import subprocess
import sys
import time
from functools import partial
from unittest import mock

import numpy as np

from bench.timing import Rival, race, ratio, report
from bench.workloads import TABLE5, array_failures, engine_failures, openturns_failures, single_case
from cpu_fallback import compiled, target

ROUNDS = 7


def command(*options: str) -> tuple[float, float]:
    """(Seconds, peak megabytes) of the whole command."""
    began = time.perf_counter()
    arguments = [sys.executable, "-m", "gpu_reliability", "run", str(TABLE5), "--backend", "cpu", *options]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    print(f"{target.host().cpu}, {target.host().register_bits}-bit vectors, NumPy {np.__version__}\n")
    # First, while this process is small: a child's peak starts from its parent's.
    for samples in ("1e8", "1e10"):
        seconds, megabytes = command("--set", "alpha=0.1", "--samples", samples)
        print(f"The single case, {samples} samples: {seconds:.1f} s, peak memory {megabytes:.0f} MB")
    print("Table 5, 14 cases of 5e7 samples: {:.1f} s, peak memory {:.0f} MB\n".format(*command()))

    problem = single_case()
    ours = partial(engine_failures, problem, backend="cpu", threads=1)

    def on_avx2(samples: int) -> int:
        with mock.patch.object(compiled, "host", return_value=target.AVX2):
            return ours(samples)

    rivals = {
        "NumPy": Rival(partial(array_failures, np, problem, batch=16_384), 8 * 10**6),
        "`cpu`, one core": Rival(ours, 3 * 10**8),
        "`cpu`, two cores": Rival(partial(ours, threads=2), 6 * 10**8),
        "`cpu`, one core, `--precision float64`": Rival(partial(ours, precision="float64"), 2 * 10**7),
        "`numpy` back end": Rival(partial(ours, backend="numpy"), 2 * 10**6),
        "OpenTURNS": Rival(partial(openturns_failures, problem), 10**6),
    }
    if target.host().register_bits == 512:
        rivals["`cpu`, one core, AVX2 code"] = Rival(on_avx2, 7 * 10**7)
    race(rivals, ROUNDS)
    report(rivals, "NumPy")
    print(f"\nOne core over OpenTURNS: {ratio(rivals['`cpu`, one core'], rivals['OpenTURNS'])}")
    print(f"Two cores over one: {ratio(rivals['`cpu`, two cores'], rivals['`cpu`, one core'])}")


if __name__ == "__main__":
    main()
