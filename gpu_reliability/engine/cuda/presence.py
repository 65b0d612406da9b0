"""Whether this machine has a GPU. Every run asks, so this imports nothing of the back end."""

import ctypes
import os
import sys
from pathlib import Path

_NO_DEVICE, _STUB_LIBRARY = 100, 34


def gpu_is_present() -> bool:
    """Whether there is an NVIDIA GPU to try, found without the cost of importing CuPy."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return _nvidia_card_on_the_bus()
    return driver.cuInit(0) not in (_NO_DEVICE, _STUB_LIBRARY)


def _nvidia_card_on_the_bus() -> bool:
    try:
        cards = Path("/sys/bus/pci/devices").glob("*/vendor")
        return any(
            c.read_text() == "0x10de\n" and c.with_name("class").read_text()[:4] == "0x03" for c in cards
        )
    except OSError:
        return False
