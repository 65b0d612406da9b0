"""Checks the options of an analysis, whether they come from Python, a file or the command line."""

import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from gpu_reliability import limits
from gpu_reliability.errors import InputError, located, shown, unknown

_EFFORT = ("samples", "target_cov")
_SAMPLING = (*_EFFORT, "seed", "on_nan", "backend", "precision", "threads", "devices", "batch_size")
OPTIONS_OF = {
    "auto": (*_SAMPLING, "max_calls"),
    "monte-carlo": _SAMPLING,
    "form": ("max_calls",),
    "sorm": ("max_calls",),
    "importance": (*_SAMPLING, "max_calls"),
    "subset": (*_SAMPLING, "max_calls"),
    "line": (*_SAMPLING, "max_calls"),
}
METHODS = tuple(OPTIONS_OF)
DEFAULT_TARGET_COV = 0.05
BACKENDS = ("auto", "cuda", "cpu", "numpy")


def _exact(value: object) -> Decimal:
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise InvalidOperation
        plain = (
            value
            if isinstance(value, str)
            else int(value)
            if isinstance(value, numbers.Integral)
            else float(value)
        )
        if not (number := Decimal(plain)).is_finite():
            raise InvalidOperation
    except InvalidOperation:
        raise InputError(f"expected a number, not {shown(value)}") from None
    return number


def whole_number(low: int, high: int) -> Callable[[object], int]:
    def check(value: object) -> int:
        number = _exact(value)
        if not low <= number <= high or number != number.to_integral_value():
            raise InputError(f"expected a whole number from {low:,} to {high:,}, not {shown(value)}")
        return int(number)

    return check


def fraction(value: object) -> float:
    if not 0 < (number := float(_exact(value))) < 1:
        raise InputError(f"expected a fraction between 0 and 1, such as 0.05, not {shown(value)}")
    return number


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
