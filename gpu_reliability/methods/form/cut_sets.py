"""Writes a limit state with kinks and jumps as a union of intersections of smooth conditions.

A search on the whole would follow the branch that it starts in, and could not settle in a corner.
"""

from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from gpu_reliability.graph.derivatives import branches
from gpu_reliability.graph.node import Node, apply, constant, ordered, rebuilt, rewrite

_MOST_SETS = 256
_MOST_SPLITS = 300
_MOST_BRANCHES = 40


class Condition(NamedTuple):
    """sign x graph < 0. A `border` only says on which side of a branch the others hold."""

    graph: Node
    sign: int
    border: bool = False


CutSet = tuple[Condition, ...]


class _TooManyError(Exception):
    pass


def _union(alternatives: Iterable[CutSet]) -> list[CutSet]:
    """Without the sets that contradict themselves, or that lie inside another."""
    kept: dict[frozenset[Condition], CutSet] = {}
    for cut in sorted(alternatives, key=len):
        members = frozenset(cut)
        possible = all(one._replace(sign=-one.sign) not in members for one in cut if one.border)
        if possible and not any(other <= members for other in kept):
            kept[members] = tuple(dict.fromkeys(cut))
            if len(kept) > _MOST_SETS:
                raise _TooManyError
    return list(kept.values())


def _combined(parts: Iterable[list[CutSet]], any_will_do: bool) -> list[CutSet]:
    if any_will_do:
        return _union(cut for part in parts for cut in part)
    sets: list[CutSet] = [()]
    for part in parts:
        sets = _union(a + b for a in sets for b in part)
    return sets


def _sides(condition: Node, holds: bool) -> list[CutSet] | None:
    """Where a condition holds, or does not. None if it is not made of inequalities."""
    if condition.op in ("lt", "le"):
        return [(Condition(condition.args[0] - condition.args[1], 1 if holds else -1, True),)]
    if condition.op == "not":
        return _sides(condition.args[0], not holds)
    if condition.op in ("and", "or"):
        first, second = (_sides(arg, holds) for arg in condition.args)
        if first is not None and second is not None:
            return _combined([first, second], (condition.op == "or") == holds)
    return None


def _slope_sign(item: Node, place: int) -> int:
    """1 or -1 if the operation is linear in this argument, with a slope of known sign; otherwise 0."""
    if item.op in ("add", "sub", "neg"):
        return -1 if item.op == "neg" or (item.op == "sub" and place) else 1
    if item.op == "mul" or (item.op == "div" and not place):
        factor = item.args[1 - place]
        if factor.is_constant:
            return int(np.all(factor.value >= 0)) - int(np.all(factor.value <= 0))
    return 0


def lifted_kink(root: Node, among: Container[Node] | None = None) -> Node | None:
    """The same value with its min or max on top, if linear steps lead there: c - |x| is min(c - x, c + x)."""
    found: dict[Node, tuple[str, Node, Node]] = {}
    for item in ordered([root]):
        if among is not None and item not in among:
            continue
        if item.op in ("min", "max"):
            found[item] = (item.op, item.args[0], item.args[1])
        elif item.op == "abs":
            found[item] = ("max", item.args[0], -item.args[0])
        for place, arg in enumerate(item.args):
            if arg in found and item not in found and (sign := _slope_sign(item, place)):
                op, *choices = found[arg]
                a, b = (rebuilt(item, [*item.args[:place], c, *item.args[place + 1 :]]) for c in choices)
                found[item] = (op if sign > 0 else {"min": "max", "max": "min"}[op], a, b)
    return apply(*found[root]) if root in found else None


def _choice(item: Node) -> tuple[Node, Node, Node] | None:
    if item.op == "abs":
        return apply("le", 0, item.args[0]), item.args[0], -item.args[0]
    choice = branches(item)
    return choice if choice and _sides(choice[0], True) is not None else None


def _with_choice(root: Node, branch: Node, holds: bool) -> Node:
    choice = _choice(branch)
    assert choice
    # Fixing the condition itself settles every `where` that shares it.
    old, new = (choice[0], constant(holds)) if branch.op == "where" else (branch, choice[1 if holds else 2])
    return rewrite([root], lambda item, _: new if item is old else None)[0]


class _Splitter:
    def __init__(self, splits: int) -> None:
        self._splits_left = splits
        self._known: dict[tuple[Node, int], list[CutSet]] = {}

    def below_zero(self, item: Node, sign: int) -> list[CutSet]:
        if (item, sign) not in self._known:
            self._known[item, sign] = self._split(item, sign)
        return self._known[item, sign]

    def _split(self, item: Node, sign: int) -> list[CutSet]:
        if item.op in ("min", "max"):
            parts = (self.below_zero(arg, sign) for arg in item.args)
            return _combined(parts, (item.op == "min") == (sign > 0))
        if item.is_constant and not item.is_column:
            return [()] if (item.value < 0 if sign > 0 else item.value >= 0) else []
        inner = [part for part in ordered([item]) if _choice(part)] if self._splits_left else []
        if not 0 < len(inner) <= _MOST_BRANCHES:
            return [(Condition(item, sign),)]
        self._splits_left -= 1
        if not self._splits_left:
            raise _TooManyError
        if lifted := lifted_kink(item):
            return self.below_zero(lifted, sign)
        choice, sides = _choice(inner[0]), []
        assert choice
        for holds in (True, False):
            rest = self.below_zero(_with_choice(item, inner[0], holds), sign)
            sides.append(_combined([rest, _sides(choice[0], holds) or []], False))
        return _combined(sides, True)


def cut_sets(graph: Node, sign: int) -> list[CutSet]:
    """Where sign x graph < 0. If that takes too many sets, some kinks stay inside the conditions."""
    for splits in (_MOST_SPLITS, 0):
        try:
            return [cut for cut in _Splitter(splits).below_zero(graph, sign) if cut]
        except (_TooManyError, RecursionError):
            continue
    return [(Condition(graph, sign),)]
