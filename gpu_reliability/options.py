"""Checks the options of an analysis, whether they come from Python, a file or the command line."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from gpu_reliability import limits
from gpu_reliability.errors import InputError, located, shown, unknown
from gpu_reliability.tables.text import plain

_EFFORT = ("samples", "target_cov")
_HARDWARE = ("backend", "precision", "threads", "devices", "batch_size", "scheduler", "executor")
_SAMPLING = (*_EFFORT, "seed", "on_nan", *_HARDWARE, "checkpoint", "time_limit", "target_beta")
OPTIONS_OF = {
    "auto": (*_SAMPLING, "max_calls"),
    "monte-carlo": (*_SAMPLING, "shard"),
    "form": ("max_calls", "executor", "target_beta"),
    "sorm": ("max_calls", "executor", "target_beta"),
    "importance": (*_SAMPLING, "max_calls"),
    "subset": (*_SAMPLING, "max_calls"),
    "line": (*_SAMPLING, "max_calls"),
    "bounded": (*(name for name in _SAMPLING if name != "executor"), "bounds_ratio", "max_boxes"),
}
# A problem file may come from anyone, so it cannot name a path to write or a host to call.
NOT_IN_FILES = ("checkpoint", "scheduler", "executor", "shard")
METHODS = tuple(OPTIONS_OF)
DEFAULT_TARGET_COV = 0.05
BACKENDS = ("auto", "cuda", "cpu", "numpy")


def _exact(value: object) -> Decimal:
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise InvalidOperation
        if isinstance(value, str):
            text = plain(value).strip()
            number = Decimal(text.removesuffix("%")) / 100 if text.endswith("%") else Decimal(text)
        else:
            number = Decimal(int(value) if isinstance(value, numbers.Integral) else float(value))
        if not number.is_finite():
            raise InvalidOperation
    except ArithmeticError:
        raise InputError(f"expected a number, not {shown(value)}") from None
    return number


def whole_number(low: int, high: int) -> Callable[[object], int]:
    def check(value: object) -> int:
        number = _exact(value)
        if not low <= number <= high or number != number.to_integral_value():
            raise InputError(f"expected a whole number from {low:,} to {high:,}, not {shown(value)}")
        return int(number)

    return check


def _number(above: float, below: float, expected: str) -> Callable[[object], float]:
    def check(value: object) -> float:
        if not above < (number := float(_exact(value))) < below:
            raise InputError(f"expected {expected}, not {shown(value)}")
        return number

    return check


any_number = _number(-math.inf, math.inf, "a finite number")
fraction = _number(0, 1, "a fraction between 0 and 1, such as 0.05")


def choice(*choices: str) -> Callable[[object], str]:
    def check(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise unknown("choice", value, choices)
        return value

    return check


def name_list(value: object) -> tuple[str, ...]:
    """One name, or a list of them."""
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"expected a name or a list of names, not {shown(value)}")
    if len(set(names)) < len(names):
        raise InputError(f"a name is given twice in {shown(value)}")
    return tuple(names)


def _devices(value: object) -> tuple[int, ...]:
    listed = value.split(",") if isinstance(value, str) else value
    devices = tuple(
        map(whole_number(0, 1023), listed if isinstance(listed, list | tuple | range) else [listed])
    )
    if not devices or len(set(devices)) < len(devices):
        raise InputError(f"expected GPU numbers with none repeated, such as 0,1, not {shown(value)}")
    return devices


def _seconds(value: object) -> float:
    text = value.strip() if isinstance(value, str) else ""
    unit = {"s": 1, "m": 60, "h": 3600, "d": 86400}.get(text[-1:])
    with suppress(InputError):
        if 0 < (seconds := float(_exact(text[:-1] if unit else value)) * (unit or 1)) < 1e9:
            return seconds
    raise InputError(f"expected a time such as 90 (seconds), 45m or 1.5h, not {shown(value)}")


def _shard(value: object) -> tuple[int, int]:
    pair = value.split("/") if isinstance(value, str) else value
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"expected I/N, such as 0/8 for the first of eight, not {shown(value)}")
    index, count = whole_number(0, limits.SAMPLES)(pair[0]), whole_number(1, limits.SAMPLES)(pair[1])
    if index >= count:
        raise InputError(f"shards count from 0, so the last of {count} is {count - 1}/{count}")
    return index, count


def path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise InputError(f"expected the path of a file, not {shown(value)}")
    return Path(value)


def _scheduler(value: object) -> object:
    if not (value.strip() if isinstance(value, str) else hasattr(value, "get_executor")):
        raise InputError(f"expected an address such as tcp://host:8786, or a Dask client, not {shown(value)}")
    return value


def _executor(value: object) -> object:
    if not hasattr(value, "submit") or isinstance(value, type) or hasattr(value, "get_executor"):
        raise InputError(f"expected an executor of concurrent.futures, not {shown(value)}")
    return value


CHECKS: dict[str, Callable[[object], Any]] = {
    "method": choice(*METHODS),
    "samples": whole_number(1, limits.SAMPLES),
    "target_cov": fraction,
    "seed": whole_number(0, 2**64 - 1),
    "on_nan": choice("stop", "failed", "safe"),
    "backend": choice(*BACKENDS),
    "precision": choice("auto", "float64"),
    "threads": whole_number(1, limits.THREADS),
    "devices": _devices,
    "batch_size": whole_number(1, limits.SAMPLES),
    "max_calls": whole_number(20, limits.SAMPLES),
    "target_beta": _number(-37, 37, "an index such as 3.2"),
    "bounds_ratio": _number(1, math.inf, "a number above 1, such as 1.05"),
    "max_boxes": whole_number(1, 10**8),
    "time_limit": _seconds,
    "checkpoint": path,
    "shard": _shard,
    "scheduler": _scheduler,
    "executor": _executor,
}


def checked(
    options: Mapping[str, object],
    place: Callable[[str], str] = str,
    checks: Mapping[str, Callable[[object], Any]] = CHECKS,
) -> dict[str, Any]:
    """The options that are not None, in their proper types. `place` names one in a message."""
    result = {}
    for name, value in options.items():
        if value is not None:
            with located(place(name)):
                if name not in checks:
                    raise unknown("option", name, checks)
                result[name] = checks[name](value)
    return result


def check_usable(method: str, options: Mapping[str, object], place: Callable[[str], str] = str) -> None:
    """Refuse an option that the method would ignore."""
    for name, value in options.items():
        # The searches run in NumPy and in float64, so asking for just that is no mistake.
        honoured = name == "precision" or (name == "backend" and value in ("auto", "numpy"))
        if name not in OPTIONS_OF[method] and not honoured:
            users = ", ".join(other for other, usable in OPTIONS_OF.items() if name in usable)
            hint = f"it is for {users}" if users else "call that method's own function"
            raise InputError(f"{place(name)}: the {method} method cannot use this option; {hint}")


def for_method(method: str, defaults: Mapping[str, object], given: Mapping[str, object]) -> dict[str, Any]:
    """The caller's options over a file's.

    A file's effort belongs to the file's method, and its hardware options to the file's back end.
    """
    options = checked(given)
    check_usable(method, options)
    set_aside = list(_EFFORT) if defaults.get("method", method) != method else []
    if options.get("backend", defaults.get("backend")) != defaults.get("backend"):
        set_aside.append({"cuda": "threads", "auto": ""}.get(options["backend"], "devices"))
    usable = set(OPTIONS_OF[method]).difference(set_aside)
    return {name: value for name, value in defaults.items() if name in usable} | options
