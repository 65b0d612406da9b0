"""A limit state given as a Python function."""

import dis
import inspect
import numbers
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability._util.table import describe
from gpu_reliability.errors import InputError, shown, unknown

NOT_A_MARGIN = "it gives true or false, but must give a margin that is below zero on failure, such as R - S"


def _argument_names(
    function: Callable[..., Any], variables: Collection[str]
) -> tuple[list[str], dict[str, str]]:
    """(Variables to pass by position, variables to pass by keyword.)"""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError("its arguments cannot be inspected: wrap it in a def or a lambda") from None
    # Python normalises the names in source code, so that µ (micro) and μ (mu) are one name.
    spelled = {unicodedata.normalize("NFKC", name): name for name in variables} | {
        name: name for name in variables
    }
    positional: list[str] = []
    keywords: dict[str, str] = {}
    for parameter in parameters:
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords |= {name: name for name in variables if name not in (*positional, *keywords.values())}
        elif parameter.kind is parameter.VAR_POSITIONAL:
            raise InputError(f"it takes *{parameter.name}, but variables are passed by name")
        elif parameter.name not in spelled:
            if parameter.default is parameter.empty:
                raise unknown("variable", parameter.name, variables)
        elif parameter.kind is parameter.POSITIONAL_ONLY:
            positional.append(spelled[parameter.name])
        else:
            keywords[parameter.name] = spelled[parameter.name]
    return positional, keywords


def as_margins(result: object, count: int) -> AnyArray:
    """The function's result for `count` samples, checked to be one real number for each."""
    if isinstance(result, np.ma.MaskedArray):
        result = np.ma.filled(result.astype(float), np.nan)
    array: AnyArray = result if hasattr(result, "__cuda_array_interface__") else np.asarray(result)
    if array.dtype.kind == "b":
        raise InputError(NOT_A_MARGIN)
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    if isinstance(result, numbers.Real) and array.dtype.kind == "O":
        array = array.astype(float)
    if array.dtype.kind not in "iuf" or array.size != count:
        raise InputError(f"it must return one number for each sample, but returned {shown(result)}")
    return array.reshape(count)


def nearly_equal(a: Floats, b: Floats) -> bool:
    sizes = np.abs(a[np.isfinite(a)])
    scale = float(np.median(sizes)) if len(sizes) else 0.0
    return np.allclose(a, b, rtol=1e-7, atol=1e-7 * scale, equal_nan=True)


@dataclass(frozen=True)
class Function:
    """Passes variables to a user's function by name. `untraced_because` completes "it ..."."""

    function: Callable[..., Any]
    positional: Sequence[str]
    keywords: Mapping[str, str]
    untraced_because: str = ""

    @staticmethod
    def bind(function: Callable[..., Any], variables: Collection[str]) -> "Function":
        return Function(function, *_argument_names(function, variables))

    def read(self) -> set[str]:
        """The variables that it is passed, but for those that its code plainly never looks at."""
        code, passed = getattr(self.function, "__code__", None), {*self.positional, *self.keywords.values()}
        if (
            not code
            or hasattr(self.function, "__wrapped__")
            or {"locals", "vars", "eval"} & set(code.co_names)
        ):
            return passed
        loads = [step.argval for step in dis.get_instructions(code) if step.opname.startswith("LOAD_")]
        loaded = {
            name
            for load in loads
            for name in (load if isinstance(load, tuple) else [load])
            if isinstance(name, str)
        }
        idle = (
            set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
            - loaded
            - set(code.co_cellvars)
        )
        return passed - {self.keywords.get(name, name) for name in idle}

    def defaulted(self) -> list[str]:
        """The arguments that no variable fills."""
        filled = {*self.keywords, *self.positional}
        parameters = inspect.signature(self.function).parameters
        return [
            name for name, one in parameters.items() if one.default is not one.empty and name not in filled
        ]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        keywords = {keyword: values[name] for keyword, name in self.keywords.items()}
        with np.errstate(all="ignore"):
            return self.function(*(values[name] for name in self.positional), **keywords)

    def on_arrays(self, names: Sequence[str], rows: AnyArray) -> AnyArray:
        """`rows` has a row for each name. The function gets a copy, as it may write into it."""
        return as_margins(self(dict(zip(names, rows.copy(), strict=True))), rows.shape[1])

    def on_numbers(self, names: Sequence[str], rows: Floats, raising_is_nan: bool = False) -> Floats:
        margins = np.empty(rows.shape[1])
        for place, column in enumerate(rows.T):
            values = dict(zip(names, column, strict=True))
            try:
                margins[place] = float(as_margins(self(values), 1)[0])
            except (InputError, MemoryError):
                raise
            except Exception as error:
                if not raising_is_nan:
                    raise InputError(f"it raised {error!r} at {describe(values)}") from error
                margins[place] = np.nan
        return margins

    def raised_at(self, sample: Mapping[str, float], evaluation: str) -> Exception | None:
        """What it raises for one sample, if anything."""
        rows: AnyArray = np.array([list(sample.values())]).T
        if evaluation == "cupy-arrays":
            import cupy

            rows = cupy.asarray(rows)
        try:
            self(dict(zip(sample, rows[:, 0] if evaluation == "scalar" else rows, strict=True)))
        except Exception as error:
            return error
        return None

    def one_at_a_time(self, names: Sequence[str], rows: AnyArray, host_rows: Floats) -> Floats:
        """Each sample on its own: as numbers, or as arrays of one if the function needs arrays."""
        try:
            return self.on_numbers(names, host_rows)
        except InputError:
            singles = (rows[:, place : place + 1] for place in range(rows.shape[1]))
            return np.array([float(self.on_arrays(names, single)[0]) for single in singles])
