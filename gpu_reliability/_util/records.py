"""Turns dataclasses into plain data for JSON, and back by their type hints. Reading runs no code."""

import base64
import math
import types
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from gpu_reliability._util.frozen import FrozenMap
from gpu_reliability.errors import InputError, located, shown

T = TypeVar("T")
_NOT_FINITE = ("nan", "inf", "-inf")
_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
_hints = cache(get_type_hints)


@cache
def _stored(kind: Any) -> list[Field[Any]]:
    return [field for field in fields(kind) if not field.name.startswith("_")]


def plain_data(value: Any, exact: bool = False) -> Any:
    """For strict JSON. A number that is not finite becomes None, or if `exact`, its name."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value) if exact else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {name: plain_data(item, exact) for name, item in value.items()}
    if is_dataclass(value):
        kind: Any = type(value)
        return {field.name: plain_data(getattr(value, field.name), exact) for field in _stored(kind)}
    if isinstance(value, tuple | list):
        return [plain_data(item, exact) for item in value]
    if isinstance(value, np.ndarray):
        dtype = "<f8" if value.dtype.kind == "f" else "<i8"
        content = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return {"dtype": dtype, "shape": list(value.shape), "base64": content}
    return plain_data(value.item(), exact) if isinstance(value, np.generic) else value


def _expect(data: Any, kind: Any, name: str) -> Any:
    if not isinstance(data, kind) or (isinstance(data, bool) and kind is not bool):
        raise InputError(f"expected {name}, not {shown(data)}")
    return data


def _array(data: Any) -> Any:
    try:
        dtype = {"<f8": "<f8", "<i8": "<i8"}[data["dtype"]]
        return np.frombuffer(base64.b64decode(data["base64"]), dtype).reshape(data["shape"]).copy()
    except (KeyError, TypeError, ValueError):
        raise InputError("expected an array") from None


def _record(kind: Any, data: Any) -> Any:
    _expect(data, dict, "an object")
    values = {}
    for field in _stored(kind):
        if field.name in data:
            with located(field.name):
                values[field.name] = _value(_hints(kind)[field.name], data[field.name])
        elif field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"{field.name} is missing")
    return kind(**values)


def _value(kind: Any, data: Any) -> Any:
    origin, args = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        if data is None and type(None) in args:
            return None
        if type(data) in args:
            return data
        return _value(float if float in args else args[0], data)
    if kind is float:
        if data is None or (isinstance(data, str) and data in _NOT_FINITE):
            return float(data or "nan")
        return float(_value(int, data) if type(data) is int else _expect(data, float, _NAMES[float]))
    if kind is int and type(data) is float and data.is_integer() and abs(data) < 2**53:
        return int(data)
    if kind in _NAMES:
        if type(data) is int and data.bit_length() > 256:
            raise InputError("this number is too large")
        return _expect(data, kind, _NAMES[kind])
    if kind is Any:
        return math.nan if data is None else _expect(data, str | int | float, "a number or text")
    if origin is Mapping:
        return FrozenMap(
            {name: _value(args[1], item) for name, item in _expect(data, dict, "an object").items()}
        )
    if origin in (tuple, list):
        items = _expect(data, list, "a list")
        if len(args) > 1 and args[1] is not Ellipsis and len(items) != len(args):
            raise InputError(f"expected {len(args)} entries, not {len(items)}")
        return origin(_value(args[0], item) for item in items)
    return _record(kind, data) if is_dataclass(kind) else _array(data)


def restored(kind: type[T], data: object) -> T:
    """The inverse of `plain_data`. None stands for NaN, and fields that `kind` lacks are passed over."""
    return _value(kind, data)
