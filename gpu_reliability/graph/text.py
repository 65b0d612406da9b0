"""Text in expressions. It is never random, so every use of it is settled before a kernel is built."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_reliability.errors import InputError, shown
from gpu_reliability.graph.node import Node, apply, constant, node


def text(values: Sequence[str]) -> Node:
    """One text, or one for each case."""
    return node("text", value=tuple(values) if len(set(values)) > 1 else (values[0],))


def not_a_number(item: Node) -> InputError:
    example = next((word for word in item.value if word.strip("0123456789.,-+eE ")), item.value[0])
    return InputError(
        f"text such as {shown(example)} is not a number, and can only be compared with == or !="
    )


def same_text(a: Node, b: Node) -> Node:
    if a.op != b.op:
        raise InputError("text cannot be compared with a number: put both in quotes, or neither")
    return constant(np.array(a.value, object) == np.array(b.value, object))


def chosen_by_text(build: Callable[..., Node], given: Mapping[str, Node], worded: Collection[str]) -> Node:
    """Call `build` with plain text for the `worded` arguments, once for each mix that the cases have."""
    for name, item in given.items():
        if name in worded and item.op != "text":
            raise InputError(f"{name} must be text in quotes")
        if name not in worded and item.op == "text":
            raise not_a_number(item)
    names = [name for name in given if name in worded]
    columns = np.broadcast_arrays(*(np.array(given[name].value, object) for name in names))
    by_case: list[tuple[Any, ...]] = list(zip(*columns, strict=True)) or [()]
    result = None
    for words in dict.fromkeys(by_case):
        mine = np.array([other == words for other in by_case])
        # The other cases borrow this mix's first numbers, so that its checks do not see theirs.
        own = {
            name: constant(np.where(mine, item.value, item.value[mine.argmax()]))
            if item.is_column and names and len(mine) > 1
            else item
            for name, item in given.items()
        }
        built = build(**{**own, **dict(zip(names, words, strict=True))})
        result = built if result is None else apply("where", mine, built, result)
    assert result is not None
    return result
