"""Runs the checks on everything that is available, and writes the report."""

import platform
from collections.abc import Callable, Iterator
from importlib import metadata

from gpu_reliability._util.version import __version__
from gpu_reliability.cli.selftest import checks
from gpu_reliability.engine.backends.scheduling import usable_cores
from gpu_reliability.engine.cuda.devices import device_count
from gpu_reliability.engine.cuda.failures import explained, import_cupy, version_text
from gpu_reliability.engine.cuda.presence import gpu_is_present
from gpu_reliability.engine.registry import open_backend
from gpu_reliability.errors import BackendError
from gpu_reliability.options import Hardware

_PACKAGES = ("numpy", "scipy", "llvmlite", "cupy", "nvidia-cuda-nvrtc", "nvidia-cuda-runtime")

Write = Callable[[str], None]


def _versions() -> Iterator[str]:
    yield f"gpu-reliability {__version__}"
    yield f"Python {platform.python_version()} on {platform.platform()}"
    installed = {f"{package.name} {package.version}" for package in metadata.distributions()}
    yield ", ".join(sorted(name for name in installed if name.startswith(_PACKAGES)))


def _subjects(backend: str) -> Iterator[tuple[str, checks.Options]]:
    """Each piece of hardware that the back end has, with the options that choose it."""
    if backend == "numpy":
        yield "numpy: the reference, 1 thread", {"backend": "numpy"}
    elif backend == "cpu":
        open_backend(Hardware("cpu"))
        from cpu_fallback.target import host

        yield (
            f"cpu: {host().cpu}, {host().register_bits}-bit vectors, {usable_cores()} threads",
            {"backend": "cpu"},
        )
    else:
        count, runtime = device_count(), import_cupy().cuda.runtime
        for number in range(count):
            with explained(f"GPU {number}"):
                facts = runtime.getDeviceProperties(number)
            title = (
                f"cuda {number}: {facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, "
                f"{facts['multiProcessorCount']} multiprocessors, {facts['totalGlobalMem'] / 2**30:.1f} GiB, "
                f"driver for CUDA {version_text(runtime.driverGetVersion())}"
            )
            yield title, {"backend": "cuda", "devices": (number,)}


def _check(options: checks.Options, write: Write) -> bool:
    compiled = {} if options["backend"] == "numpy" else checks.COMPILED_CHECKS
    all_passed = True
    for name, check in {"closed form": checks.closed_form, **compiled, "speed": checks.speed}.items():
        try:
            passed, finding = check(options)
        except Exception as error:  # whatever goes wrong belongs in the report
            passed, finding = False, f"{type(error).__name__}: {error}"
        write(f"  {'pass' if passed else 'FAIL'}  {name:<12} {finding}")
        all_passed &= passed
    return all_passed


def run_selftest(chosen: str, write: Write) -> bool:
    """Check one back end, or with "auto" all that this machine should be able to run."""
    for line in _versions():
        write(line)
    passed = True
    for backend in ("numpy", "cpu", "cuda") if chosen == "auto" else (chosen,):
        if backend == "cuda" and chosen == "auto" and not gpu_is_present():
            write("\ncuda: skipped, as no NVIDIA GPU was found")
            continue
        try:
            for title, options in _subjects(backend):
                write(f"\n{title}")
                passed &= _check(options, write)
        except BackendError as error:
            if chosen != "auto":
                raise
            write(f"\n{backend}:\n  FAIL  {error}")
            passed = False
    write(
        "\nAll checks passed."
        if passed
        else "\nSome checks FAILED. Do not use those back ends; please report this."
    )
    return passed
