"""Finds back ends by name. This is the only place where the core imports one."""

from gpu_reliability.engine.backends.protocol import Backend
from gpu_reliability.errors import BackendError, InputError
from gpu_reliability.options import Hardware


def _open(name: str, hardware: Hardware) -> tuple[Backend, list[str]]:
    if name == "cuda":
        from gpu_reliability.engine.cuda.backend import CudaBackend

        devices = (0,) if hardware.first_gpu_only else hardware.devices
        gpus = CudaBackend(devices, hardware.batch_size, hardware.precision)
        return gpus, gpus.notes
    if name == "cpu":
        try:
            from cpu_fallback.compiled import CompiledBackend

            backend = CompiledBackend(hardware.threads, hardware.batch_size, hardware.precision)
            backend.check()
        except (ImportError, OSError, RuntimeError) as error:
            raise BackendError(
                f"the cpu back end needs llvmlite 0.45 or later, which failed: {error}"
            ) from error
        return backend, []
    from cpu_fallback.reference import NumpyBackend

    return NumpyBackend(hardware.threads, hardware.batch_size), []


def backend_name(hardware: Hardware) -> str:
    """Refuses options that contradict each other."""
    name = hardware.backend
    if hardware.devices:
        if name in ("cpu", "numpy"):
            raise InputError(f"devices chooses GPUs, so it cannot be used with the {name} back end")
        name = "cuda"
    if name == "cuda" and hardware.threads:
        raise InputError("threads chooses CPU threads, so it cannot be used with the cuda back end")
    return name


def open_backend(hardware: Hardware) -> tuple[Backend, list[str]]:
    """The back end that is asked for, and what the user should know about the choice."""
    name = backend_name(hardware)
    return _best(hardware) if name == "auto" else _open(name, hardware)


def reference_backend() -> Backend:
    return _open("numpy", Hardware())[0]


def _best(hardware: Hardware) -> tuple[Backend, list[str]]:
    from gpu_reliability.engine.cuda.presence import gpu_is_present

    notes: list[str] = []
    if gpu_is_present():
        try:
            backend, notes = _open("cuda", hardware)
            if hardware.threads:
                notes.append("on a GPU, threads serves only a limit state that runs on the host")
            return backend, notes
        except BackendError as error:
            notes.append(f"a GPU is present but was not used: {error}")
    try:
        return _open("cpu", hardware)[0], notes
    except BackendError as error:
        return _open("numpy", hardware)[0], [*notes, f"using the slow numpy back end: {error}"]
