"""Turns parsed expressions into graphs, resolving names that may be defined in any order."""

import graphlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np

from gpu_reliability.errors import CaseError, InputError, located, unknown
from gpu_reliability.graph.node import Node, apply, constant, node
from gpu_reliability.graph.operation import FUNCTIONS
from gpu_reliability.graph.parser import ARITIES, Expression, Step
from gpu_reliability.graph.solving import solved
from gpu_reliability.graph.text import not_a_number, same_text, text

# (arguments, named arguments) -> the value
Function = Callable[[list[Node], dict[str, Node]], Node]
# Words the error for a value that is infinite or NaN, if that value comes to be used.
_Fault = Callable[[], object]


def compare(symbol: str, a: Node, b: Node) -> Node:
    if symbol == "!=":
        return apply("not", compare("==", a, b))
    if "text" in (a.op, b.op):
        if symbol != "==":
            raise not_a_number(a if a.op == "text" else b)
        return same_text(a, b)
    if symbol[0] == ">":
        a, b = b, a
    return apply("eq" if symbol == "==" else "le" if symbol.endswith("=") else "lt", a, b)


def _combine(step: Step, args: Sequence[Node]) -> Node:
    if isinstance(step.content, tuple):
        return reduce(lambda a, b: apply("and", a, b), map(compare, step.content, args, args[1:]))
    op = str(step.content)
    for arg in args:
        if arg.op == "text":
            raise not_a_number(arg)
    if op == "solve":
        return solved(*args)
    return FUNCTIONS[op].build(*args) if op in FUNCTIONS else apply(op, *args)


def _is_broken(item: Node) -> bool:
    return item.is_constant and not np.isfinite(item.value).all()


class Scope:
    """The names that expressions may use."""

    def __init__(self, names: Mapping[str, Node], functions: Mapping[str, Function] | None = None) -> None:
        self.names, self._functions = {"pi": constant(math.pi), **names}, functions or {}
        # 1/0 is no error until it is used, as a `where` may set it aside. So keep where it arose.
        self._faults: dict[str, _Fault] = {}

    def mark_broken(self, name: str, cause: str) -> None:
        self._faults[name] = lambda: cause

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
            raise CaseError(
                str(fault()), int(np.argmin(np.isfinite(broken.value))) if broken.is_column else None
            )
        return root

    def _call(self, step: Step, args: list[Node]) -> Node:
        assert isinstance(step.content, tuple)
        name, *keywords = step.content
        if name not in self._functions:
            raise unknown("function", name, [*ARITIES, *self._functions])
        plain = len(args) - len(keywords)
        with located(name):
            return self._functions[name](args[:plain], dict(zip(keywords, args[plain:], strict=True)))

    def _leaf(self, step: Step) -> Node:
        if step.kind == "name":
            if step.content not in self.names:
                raise unknown("name", step.content, [name for name in self.names if "#" not in name])
            return self.names[str(step.content)]
        if step.kind == "unknown":
            return node("unknown", value=step.content)
        return constant(step.content) if step.kind == "number" else text([str(step.content)])

    def _build(self, expression: Expression, place: str) -> tuple[Node, _Fault | None]:
        stack: list[Node] = []
        faults: list[_Fault | None] = []
        cause = f"{place or 'this'} overflows, divides by zero or is not a number"
        for step in expression.steps:
            first = len(stack) - step.arity
            try:
                item = (
                    (self._call if step.kind == "function" else _combine)(step, stack[first:])
                    if step.arity
                    else self._leaf(step)
                )
            except InputError as error:
                raise CaseError(
                    str(expression.error_at(step.position, error)), getattr(error, "case", None)
                ) from None
            fault = (
                self._faults.get(str(step.content))
                if step.kind == "name"
                else next(filter(None, faults[first:]), None)
            )
            if item.is_constant:
                fault = (
                    (fault or partial(expression.error_at, step.position, cause))
                    if _is_broken(item)
                    else None
                )
            stack[first:], faults[first:] = [item], [fault]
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
