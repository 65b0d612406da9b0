"""Records a NumPy function as a graph, by calling it on stand-ins for arrays."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpu_reliability._util import limits
from gpu_reliability.graph.node import Node, apply, constant, variable
from gpu_reliability.graph.operation import UFUNCS, is_logical
from gpu_reliability.graph.scope import compare
from gpu_reliability.graph.text import not_a_number


class UntraceableError(TypeError):
    """The function does something that the graph cannot hold."""


def _on_truths(op: str) -> Callable[..., Node]:
    def logical(*args: Node) -> Node:
        if not all(is_logical(arg) or (arg.is_constant and np.isin(arg.value, (0, 1)).all()) for arg in args):
            raise UntraceableError("it uses a bitwise operator on numbers")
        return apply(op, *args)

    return logical


def _add(a: Node, b: Node) -> Node:
    if is_logical(a) and is_logical(b):  # "or" for NumPy's booleans, but a count for Python's
        raise UntraceableError("it adds two comparisons")
    return a + b


_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_UFUNCS: dict[str, Callable[..., Node]] = {
    **UFUNCS,
    **{name: partial(compare, symbol) for name, symbol in _COMPARISONS.items()},
    "add": _add,
    "bitwise_and": _on_truths("and"),
    "bitwise_or": _on_truths("or"),
    "invert": _on_truths("not"),
}


def _node_of(value: object) -> Node:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Tracer):
        return value.node
    if isinstance(value, numbers.Real | np.bool_):
        return constant(value)
    raise UntraceableError(f"it combines a variable with a value of type {type(value).__name__}")


def _clip(x: object, a_min: object = None, a_max: object = None, **bounds: object) -> Node:
    lower, upper = bounds.pop("min", a_min), bounds.pop("max", a_max)
    if bounds:
        raise UntraceableError("it passes options to numpy.clip")
    raised = _node_of(x) if lower is None else apply("max", _node_of(x), _node_of(lower))
    return raised if upper is None else apply("min", raised, _node_of(upper))


def _select(conditions: Iterable[object], choices: Iterable[object], default: object = 0) -> Node:
    pairs = reversed(list(zip(map(_node_of, conditions), map(_node_of, choices), strict=True)))
    return reduce(lambda otherwise, pair: apply("where", *pair, otherwise), pairs, _node_of(default))


def _round(x: object, decimals: int = 0) -> Node:
    return apply("round", _node_of(x) * 10.0**decimals) / 10.0**decimals


_ARRAY_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "where": lambda condition, a, b: apply("where", *map(_node_of, (condition, a, b))),
    "clip": _clip,
    "select": _select,
    "round": _round,
    "around": _round,
    "zeros_like": lambda _: constant(0),
    "ones_like": lambda _: constant(1),
    "full_like": lambda _, value: _node_of(value),
    "polyval": lambda terms, x: reduce(lambda sum_, c: sum_ * _node_of(x) + c, map(_node_of, terms)),
}


class Tracer(NDArrayOperatorsMixin):
    """Stands for one random quantity."""

    def __init__(self, node: Node, budget: list[int]) -> None:
        self.node, self._budget = node, budget

    def _derived(self, node: Node) -> Tracer:
        self._budget[0] -= 1
        if self._budget[0] < 0:
            raise UntraceableError(f"it has more than {limits.TERMS:,} operations")
        return Tracer(node, self._budget)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Tracer:
        out = options.pop("out", None)
        if ufunc.__name__ not in _UFUNCS or method != "__call__" or options:
            raise UntraceableError(f"it calls {ufunc.__name__}")
        result = self._derived(_UFUNCS[ufunc.__name__](*map(_node_of, inputs)))
        if out is None:
            return result
        target = out[0]
        if not isinstance(target, Tracer):
            raise UntraceableError("it writes into an array")
        target.node = result.node  # x += y changes every alias of x, as it does for arrays
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Tracer:
        if function.__name__ not in _ARRAY_FUNCTIONS:
            raise UntraceableError(f"it calls numpy.{function.__name__}")
        return self._derived(_ARRAY_FUNCTIONS[function.__name__](*args, **options))

    def __bool__(self) -> NoReturn:
        raise UntraceableError("it branches on a variable (use np.where, np.minimum or np.maximum)")

    def __float__(self) -> NoReturn:
        raise UntraceableError("it needs a variable as a plain number (use np.sqrt, not math.sqrt)")


def trace(function: Callable[[Mapping[str, Any]], object], names: Iterable[str]) -> Node:
    """The graph of `function` over `variable` leaves. Raises whatever stopped the trace."""
    budget = [limits.TERMS]
    return _node_of(function({name: Tracer(variable(name), budget) for name in names}))


def on_graphs(
    function: Callable[..., object], args: Iterable[Node], keywords: Mapping[str, Node | str]
) -> Node:
    """The graph of a NumPy function of other graphs."""
    budget = [limits.TERMS]

    def stand_in(item: Node | str) -> Tracer | str:
        if isinstance(item, Node) and item.op == "text":
            raise not_a_number(item)
        return Tracer(item, budget) if isinstance(item, Node) else item

    return _node_of(
        function(*map(stand_in, args), **{name: stand_in(item) for name, item in keywords.items()})
    )
