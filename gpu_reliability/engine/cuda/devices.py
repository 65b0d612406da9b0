"""Finds GPUs, and launches kernels on one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any
from weakref import WeakKeyDictionary

from gpu_reliability.engine.cuda.failures import compiling, explained, import_cupy
from gpu_reliability.engine.cuda.kernels import BLOCK
from gpu_reliability.engine.cuda.signature import KernelSource
from gpu_reliability.engine.kernels.program import Program
from gpu_reliability.engine.stream import WORD

_REGISTER_UNIT = 8
_compile_lock = threading.Lock()


def device_count() -> int:
    with explained("the CUDA driver"):
        return int(import_cupy().cuda.runtime.getDeviceCount())


@lru_cache(maxsize=128)
def _raw_kernel(name: str, text: str) -> Any:
    """CuPy keeps the compiled code for each device, and on disk for later runs."""
    return import_cupy().RawKernel(text, name)


def range_arguments(seed: int, start: int) -> dict[str, int]:
    return {"key0": seed & WORD, "key1": seed >> 32, "index_high": start >> 32, "index_low": start & WORD}


class Gpu:
    def __init__(self, number: int) -> None:
        self.number, self.cupy = number, import_cupy()
        with self.active() as device:
            self._attributes = device.attributes
        self._tables: WeakKeyDictionary[Program, Any] = WeakKeyDictionary()

    def tables(self, program: Program) -> Any:
        """Uploaded once, and kept for as long as the program is."""
        if program not in self._tables:
            self._tables[program] = self.cupy.asarray(program.tables)
        return self._tables[program]

    @contextmanager
    def active(self) -> Iterator[Any]:
        """CuPy's own block would go back to device 0 in a fresh thread, which opens it, or fails if it is
        busy.
        """
        cuda = self.cupy.cuda
        with explained(f"GPU {self.number}"):
            earlier = cuda.runtime.getDevice()
            was_open = bool(cuda.driver.ctxGetCurrent())
            cuda.runtime.setDevice(self.number)
            try:
                yield cuda.Device(self.number)
            finally:
                if was_open and earlier != self.number:
                    cuda.runtime.setDevice(earlier)

    def compiled(self, source: KernelSource) -> "Kernel":
        """Call this, and the kernel, while the device is active."""
        with _compile_lock, compiling(f"GPU {self.number}"):
            raw = _raw_kernel(source.name, source.text)
            registers = -(-max(1, raw.num_regs) // _REGISTER_UNIT) * _REGISTER_UNIT
        by_registers = self._attributes["MaxRegistersPerMultiprocessor"] // registers
        resident = min(self._attributes["MaxThreadsPerMultiProcessor"], by_registers) // BLOCK
        return Kernel(source, raw, self.number, self._attributes["MultiProcessorCount"] * max(1, resident))


class Kernel:
    """`most_blocks` fill the device exactly once; threads loop over whatever work is beyond that."""

    def __init__(self, source: KernelSource, raw: Any, device: int, most_blocks: int) -> None:
        self._source, self._raw, self._device, self._most_blocks = source, raw, device, most_blocks

    @property
    def resident_threads(self) -> int:
        return self._most_blocks * BLOCK

    def launch(self, items: int, /, **arguments: Any) -> None:
        blocks = min(self._most_blocks, -(-items // BLOCK))
        self._raw((blocks,), (BLOCK,), self._source.arguments(self._device, arguments))


@cache
def gpu(number: int) -> Gpu:
    return Gpu(number)
