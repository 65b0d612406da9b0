"""Whole commands: the time to an answer, and how time and memory grow with the problem."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

from bench.timing import spread

# It reports its own time without the imports, and is started while the parent is still small, since a
# child's peak memory starts from its parent's.
_SIZED = """
import time, gpu_reliability as gr
from bench.workloads import *
problem = {problem}
engine_failures(single_case(), 1, 1, backend="cpu")
times = []
for _ in range(3):
    began = time.perf_counter()
    engine_failures(problem, {samples}, 1, backend="cpu", threads=1)
    times.append(time.perf_counter() - began)
print(times[0], min(times[1:]))
"""
_SIZES = {
    "The single case, 1e8 samples": ("single_case()", 10**8),
    "1e9 samples": ("single_case()", 10**9),
    "100 variables, 4e6 samples": ("many_variables(100)", 4 * 10**6),
    "1,000 variables": ("many_variables(1000)", 4 * 10**6),
    "140 cases, 4e6 samples": ("long_cfst_sweep(140)", 4 * 10**6),
    "1,400 cases": ("long_cfst_sweep(1400)", 4 * 10**6),
}
_SMALL = "cases/benchmarks/axial_stressed_beam.toml"


def process(arguments: Sequence[str], cache: str) -> tuple[float, float, bytes]:
    """(Seconds, peak megabytes, output) of a Python process."""
    began, environment = time.perf_counter(), {**os.environ, "GPU_RELIABILITY_CACHE": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, env=environment) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return (
        time.perf_counter() - began,
        usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        output,
    )


def print_start_up(rounds: int) -> None:
    print("| From command to answer | Seconds: median (range) |\n|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        command = ("-m", "gpu_reliability")
        plan = {
            "`--help`": ([*command, "--help"], cache),
            "A small problem": ([*command, "run", _SMALL], cache),
            "The same, with no kernel cache": ([*command, "run", _SMALL], "off"),
            "For scale: `import scipy.special`": (["-c", "import scipy.special"], cache),
        }
        times = [[process(*entry)[0] for entry in plan.values()] for _ in range(rounds + 1)]
    for name, column in zip(plan, zip(*times[1:], strict=True), strict=True):
        print(f"| {name} | {spread(column)} |")


def print_growth() -> None:
    print("| One core | Seconds | More on the first run | Peak memory, MB |\n|---|---|---|---|")
    for name, (problem, samples) in _SIZES.items():
        _, megabytes, output = process(["-c", _SIZED.format(problem=problem, samples=samples)], "off")
        first, later = map(float, output.split())
        print(f"| {name} | {later:.2f} | {max(first - later, 0):.1f} | {megabytes:.0f} |")
