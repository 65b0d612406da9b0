"""Kernel signatures. CuPy checks no argument, so one list gives both the C text and the checks."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

_DTYPES = {"u32": np.uint32, "u64": np.uint64, "float": np.float32, "double": np.float64}


@dataclass(frozen=True)
class KernelSource:
    """`parameters` maps names to C types, such as "u32" or "const float*"."""

    name: str
    parameters: Mapping[str, str]
    text: str

    def arguments(self, device: int, given: Mapping[str, Any]) -> tuple[Any, ...]:
        """The arguments in order, each in exactly the type that the kernel reads."""
        if given.keys() != self.parameters.keys():
            raise TypeError(f"{self.name} takes {list(self.parameters)}, not {list(given)}")
        return tuple(
            _checked(f"{self.name}: {n}", kind, given[n], device) for n, kind in self.parameters.items()
        )


def declaration(parameters: Mapping[str, str]) -> str:
    return ", ".join(f"{kind.replace('*', '* __restrict__')} {name}" for name, kind in parameters.items())


def _checked(place: str, kind: str, value: Any, device: int) -> Any:
    dtype: Any = _DTYPES[kind.removeprefix("const ").removesuffix("*")]
    if not kind.endswith("*"):
        if not isinstance(value, numbers.Integral) or not 0 <= int(value) <= np.iinfo(dtype).max:
            raise TypeError(f"{place} must be a {kind}, not {value!r}")
        return dtype(value)
    if not hasattr(value, "__cuda_array_interface__") or value.device.id != device:
        raise TypeError(f"{place} must be an array on GPU {device}")
    if value.dtype != dtype or not value.flags.c_contiguous:
        raise TypeError(f"{place} must be a contiguous array of {np.dtype(dtype)}")
    return value
