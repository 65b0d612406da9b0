"""A stand-in for the CUDA runtime and driver, with two unequal devices.

Methods carry the names of the functions in cupy_backends.cuda.api that they replace.
"""

import ctypes
import itertools
import threading
import time
from dataclasses import dataclass, field

import numpy as np
from cupy_backends.cuda.api import driver, runtime

from tests.emulator import ptx

INVALID_DEVICE, OUT_OF_MEMORY, ILLEGAL_ADDRESS, LAUNCH_FAILED = 101, 2, 700, 719
BUSY = 46
_DEVICE_TO_HOST, _REGISTERS, _MOST_THREADS = 2, 4, 0
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76


@dataclass
class Device:
    name: str
    multiprocessors: int
    capability: tuple[int, int]
    # Its clock runs this many times as long as the emulation really takes.
    slowness: float
    memory: int = 2**30
    allocations: dict = field(default_factory=dict)
    clock: float = 0.0
    is_busy: bool = False
    # Once set, every call on the device fails with it, as after a real fault.
    sticky_error: int = 0
    launches_before_failure: float = float("inf")

    def attributes(self):
        return {
            runtime.cudaDevAttrMultiProcessorCount: self.multiprocessors,
            runtime.cudaDevAttrMaxThreadsPerMultiProcessor: 512,
            runtime.cudaDevAttrMaxRegistersPerMultiprocessor: 65536,
            runtime.cudaDevAttrMaxThreadsPerBlock: 1024,
            runtime.cudaDevAttrWarpSize: 32,
            _CAPABILITY_MAJOR: self.capability[0],
            _CAPABILITY_MINOR: self.capability[1],
        }


class Double:
    """`log` has ("launch", device, kernel, blocks, seconds), ("wait", device), ("download", device, size)."""

    def __init__(self):
        self.devices = [
            Device("Emulated large GPU", 3, (8, 9), 1.0),
            Device("Emulated small GPU", 1, (7, 5), 3.0),
        ]
        self.driver_version, self.start_up_error, self.log = 13000, 0, []
        self._thread, self._handles, self._numbers = threading.local(), {}, itertools.count(1)

    def repair(self):
        for device in self.devices:
            device.memory, device.sticky_error, device.launches_before_failure = (
                Device.memory,
                0,
                float("inf"),
            )

    def _device(self):
        device = self.devices[self.getDevice()]
        if device.sticky_error:
            raise runtime.CUDARuntimeError(device.sticky_error)
        return device

    def _handle(self, content):
        number = next(self._numbers)
        self._handles[number] = content
        return number

    def _owned(self, handle):
        owner, content = self._handles[handle]
        assert owner is self._device(), "this belongs to another device"
        return content

    def _ignored(self, *_):
        self._device()

    _ensure_context = deviceSynchronize = streamSynchronize = eventDestroy = moduleUnload = _ignored

    def _zero(self, *_):
        return 0

    streamIsCapturing = eventQuery = streamQuery = deviceCanAccessPeer = pointerGetMemoryType = _zero

    def driverGetVersion(self):
        return self.driver_version

    def runtimeGetVersion(self):
        return driver.get_build_version()

    def getDeviceCount(self):
        if self.start_up_error:
            raise runtime.CUDARuntimeError(self.start_up_error)
        return len(self.devices)

    def getDevice(self):
        self.getDeviceCount()
        return getattr(self._thread, "device", 0)

    def setDevice(self, number):
        if not 0 <= number < self.getDeviceCount():
            raise runtime.CUDARuntimeError(INVALID_DEVICE)
        if self.devices[number].is_busy:  # since CUDA 12, choosing a device opens it
            raise runtime.CUDARuntimeError(BUSY)
        self._thread.device = number

    def ctxGetCurrent(self):
        return int(hasattr(self._thread, "device"))

    def deviceGetAttribute(self, attribute, number):
        return self.devices[number].attributes().get(attribute, 0)

    def getDeviceProperties(self, number):
        device = self.devices[number]
        return {
            "name": device.name.encode(),
            "major": device.capability[0],
            "minor": device.capability[1],
            "multiProcessorCount": device.multiprocessors,
            "totalGlobalMem": device.memory,
            "warpSize": 32,
        }

    def memGetInfo(self):
        device = self._device()
        return device.memory - sum(size for size, _ in device.allocations.values()), device.memory

    def malloc(self, size):
        if size > self.memGetInfo()[0]:
            raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
        block = np.full(size + 512, 0xA5, np.uint8)  # fresh memory is not zero
        address = -(-block.ctypes.data // 512) * 512
        self._device().allocations[address] = (size, block)
        return address

    def free(self, address):
        self._device()
        for device in self.devices:
            device.allocations.pop(address, None)

    def hostAlloc(self, size, flags):
        block = np.empty(size, np.uint8)
        self._handles[block.ctypes.data] = block
        return block.ctypes.data

    def freeHost(self, address):
        del self._handles[address]

    def memcpy(self, target, source, size, kind, stream=0):
        self._device()
        if kind == _DEVICE_TO_HOST:
            self.log.append(("download", self.getDevice(), size))
        ctypes.memmove(target, source, size)

    memcpyAsync = memcpy

    def memset(self, target, value, size, stream=0):
        self._device()
        ctypes.memset(target, value, size)

    memsetAsync = memset

    def eventCreateWithFlags(self, flags):
        return self._handle((self._device(), []))

    def eventRecord(self, event, stream):
        self._owned(event)[:] = [self._device().clock]

    def eventSynchronize(self, event):
        self._owned(event)
        self.log.append(("wait", self.getDevice()))

    def eventElapsedTime(self, began, ended):
        return 1000 * (self._owned(ended)[0] - self._owned(began)[0])

    def moduleLoadData(self, image):
        text = image.decode().rstrip("\0")
        device = self._device()
        assert f".target sm_{device.capability[0]}{device.capability[1]}" in text, "built for another device"
        return self._handle((device, ptx.load(text)))

    def moduleGetFunction(self, module, name):
        assert name in self._owned(module).kernels
        return self._handle((self._device(), (self._owned(module), name)))

    def funcGetAttribute(self, attribute, function):
        self._owned(function)
        return {_REGISTERS: 64, _MOST_THREADS: 1024}.get(attribute, 0)

    def launchKernel(
        self, function, grid, grid_y, grid_z, block, block_y, block_z, shared, stream, pointers, extra
    ):
        assert grid_y == grid_z == block_y == block_z == 1, "only one-dimensional launches are emulated"
        device, (module, name) = self._device(), self._owned(function)
        device.launches_before_failure -= 1
        if device.launches_before_failure < 0:
            device.sticky_error = LAUNCH_FAILED  # a real launch returns at once, and a later call fails
            return
        regions = [(start, start + size) for start, (size, _) in list(device.allocations.items())]
        began = time.thread_time()
        try:
            module.launch(name, grid, block, pointers, regions)
        except ptx.KernelFault as fault:
            raise driver.CUDADriverError(ILLEGAL_ADDRESS) from fault
        seconds = time.thread_time() - began
        time.sleep(seconds * (device.slowness - 1))
        device.clock += seconds * device.slowness
        self.log.append(("launch", self.getDevice(), name, grid, seconds * device.slowness))
