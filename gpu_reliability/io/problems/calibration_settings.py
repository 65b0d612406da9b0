"""Checks what a calibration is asked to do, whether that comes from a file or from Python."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, get_args

from gpu_reliability._util.checks import any_number, checked, choice, name_list
from gpu_reliability.distributions.base import finite_number, require
from gpu_reliability.errors import InputError, shown

Criterion = Literal["worst", "mean", "mean-factor", "least-squares", "least-squares-resistance"]
Rounding = Literal["safe", "up", "down", "nearest"]


def _number_or_expression(value: object) -> float | str:
    return value if isinstance(value, str) else float(finite_number(value))


def _step(value: object) -> float:
    require((step := any_number(value)) > 1e-12, "the step must be above zero", step)
    return step


def _range(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"expected two numbers, such as [0.5, 2], not {shown(value)}")
    low, high = map(any_number, value)
    require(low < high, "the second number must be above the first", high)
    return low, high


def _mapping(value: object) -> dict[str, float | str]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"expected names with their values, not {shown(value)}")
    return {str(name): _number_or_expression(item) for name, item in value.items()}


SETTINGS: dict[str, Callable[[object], Any]] = {
    "parameter": name_list,
    "target_beta": _number_or_expression,
    "criterion": choice(*get_args(Criterion)),
    "by": name_list,
    "resistance": _number_or_expression,
    "range": _range,
    "round": _step,
    "rounding": choice(*get_args(Rounding)),
    "relative_to": _mapping,
    "derived": _mapping,
}


def checked_settings(settings: Mapping[str, object], place: Callable[[str], str] = str) -> dict[str, Any]:
    return checked(settings, SETTINGS, place)
