"""Turns parsed expressions into graphs, resolving names that may be defined in any order."""

import graphlib
import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from gpu_reliability.errors import CaseError, InputError, located, unknown
from gpu_reliability.graph.node import Node, apply, constant
from gpu_reliability.graph.parser import Expression, Step


def compare(symbol: str, a: Node, b: Node) -> Node:
    if symbol == "!=":
        return apply("not", apply("eq", a, b))
    if symbol[0] == ">":
        a, b = b, a
    return apply("eq" if symbol == "==" else "le" if symbol.endswith("=") else "lt", a, b)


def _combine(step: Step, args: Sequence[Node]) -> Node:
    if isinstance(step.content, tuple):
        return reduce(lambda a, b: apply("and", a, b), map(compare, step.content, args, args[1:]))
    op = str(step.content)
    return reduce(lambda a, b: apply(op, a, b), args) if op in ("min", "max") else apply(op, *args)


def _is_broken(item: Node) -> bool:
    return item.is_constant and not np.isfinite(item.value).all()


class Scope:
    """The names that expressions may use."""

    def __init__(self, names: Mapping[str, Node]) -> None:
        self.names = {"pi": constant(math.pi), **names}
        # 1/0 is no error until it is used, as a `where` may set it aside. So keep where it arose.
        self._faults: dict[str, tuple[str, Expression, int]] = {}

    def define(self, definitions: Mapping[str, Expression]) -> None:
        uses = {name: [n for n in text.names() if n in definitions] for name, text in definitions.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]])
            raise InputError(f"define.{cycle[0]}: the definitions form a cycle: {path}") from None
        self.names |= dict.fromkeys(definitions, constant(math.nan))  # for "did you mean"
        for name in order:
            with located(f"define.{name}"):
                self.names[name], fault = self._build(definitions[name], f"define.{name}")
            if fault:
                self._faults[name] = fault

    def build(self, expression: Expression) -> Node:
        """The graph of `expression`, in which no infinite or NaN constant is sure to be used."""
        root, fault = self._build(expression, "")
        if fault and (broken := _broken_constant_in_use(root)):
            place, source, position = fault
            cause = "overflows, divides by zero or is not a number"
            error = source.error_at(position, f"{place or 'this'} {cause}")
            case = int(np.argmin(np.isfinite(broken.value))) if broken.is_column else None
            raise CaseError(str(error), case)
        return root

    def _build(self, expression: Expression, place: str) -> tuple[Node, tuple[str, Expression, int] | None]:
        stack: list[Node] = []
        faults: list[tuple[str, Expression, int] | None] = []
        for step in expression.steps:
            fault = None
            if step.kind == "number":
                item = constant(step.content)
            elif step.kind == "name":
                if step.content not in self.names:
                    raise expression.error_at(step.position, unknown("name", step.content, self.names))
                item, fault = self.names[str(step.content)], self._faults.get(str(step.content))
            else:
                item = _combine(step, stack[-step.arity :])
                fault = next(filter(None, faults[-step.arity :]), None)
                del stack[-step.arity :], faults[-step.arity :]
                if item.is_constant:
                    fault = (fault or (place, expression, step.position)) if _is_broken(item) else None
            stack.append(item)
            faults.append(fault)
        return stack[0], faults[0]


def _broken_constant_in_use(root: Node) -> Node | None:
    seen, stack = {root}, [root]
    while stack:
        item = stack.pop()
        if _is_broken(item):
            return item
        always_used = item.args[:1] if item.op in ("where", "and", "or") else item.args
        stack.extend(arg for arg in always_used if arg not in seen)
        seen.update(always_used)
    return None
