"""Finds back ends by name. This is the only place where the core imports one."""

from collections.abc import Mapping
from typing import Any

from gpu_reliability.backends.protocol import Backend
from gpu_reliability.errors import BackendError, InputError


def _open(name: str, options: Mapping[str, Any]) -> tuple[Backend, list[str]]:
    threads, batch_size = options.get("threads"), options.get("batch_size")
    precision = options.get("precision", "auto")
    if name == "cuda":
        from gpu_reliability.cuda.backend import CudaBackend

        gpus = CudaBackend(
            (0,) if options.get("first_device_only") else options.get("devices"), batch_size, precision
        )
        return gpus, gpus.notes
    if name == "cpu":
        try:
            from cpu_fallback.compiled import CompiledBackend

            backend = CompiledBackend(threads, batch_size, precision)
            backend.check()
        except (ImportError, OSError, RuntimeError) as error:
            raise BackendError(
                f"the cpu back end needs llvmlite 0.45 or later, which failed: {error}"
            ) from error
        return backend, []
    from cpu_fallback.reference import NumpyBackend

    return NumpyBackend(threads, batch_size), []


def open_backend(options: Mapping[str, Any]) -> tuple[Backend, list[str]]:
    """The back end that checked options ask for, and what the user should know about the choice."""
    name = options.get("backend", "auto")
    if "devices" in options:
        if name in ("cpu", "numpy"):
            raise InputError(f"devices chooses GPUs, so it cannot be used with the {name} back end")
        name = "cuda"
    if name == "cuda" and "threads" in options:
        raise InputError("threads chooses CPU threads, so it cannot be used with the cuda back end")
    if cluster := options.get("scheduler"):  # the hardware options are for its workers
        local, notes = _open("numpy", {}) if name == "numpy" else _best({})
        return cluster.backend(local), notes
    return _best(options) if name == "auto" else _open(name, options)


def _best(options: Mapping[str, Any]) -> tuple[Backend, list[str]]:
    from gpu_reliability.cuda.presence import gpu_is_present

    notes: list[str] = []
    if gpu_is_present():
        try:
            backend, notes = _open("cuda", options)
            if "threads" in options:
                notes.append("threads has no effect on a GPU; choose the cpu back end to use it")
            return backend, notes
        except BackendError as error:
            notes.append(f"a GPU is present but was not used: {error}")
    try:
        return _open("cpu", options)[0], notes
    except BackendError as error:
        return _open("numpy", options)[0], [*notes, f"using the slow numpy back end: {error}"]
