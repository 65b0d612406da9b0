"""Where g crosses zero along one variable, as a graph of the others.

A crossing is a value of that variable's standard variate. It is in closed form where g is linear in the
variable. Otherwise intervals must prove g monotone, and a fixed number of steps close a bracket on it.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability.distributions.base import Distribution
from gpu_reliability.graph.node import Node, Operand, apply, constant, node, ordered, rewrite, variable
from gpu_reliability.graph.normal import tail_beyond
from gpu_reliability.graph.variates import on_normal
from gpu_reliability.methods.conditional.ranges import Box
from gpu_reliability.methods.form.cut_sets import lifted_kink

_BISECTIONS, _SECANTS, _BRACKET = 3, 6, 2e-5
# Past these, a kernel would take longer to compile than the general route takes to run.
_MOST_SEARCHED_NODES, _MOST_LIFTS = 400, 64


class NotMonotoneError(Exception):
    """The graph does not show that failure along this variable is a matter of its tails."""


def _where(condition: Operand, a: Operand, b: Operand) -> Node:
    return apply("where", condition, a, b)


def _less(a: Operand, b: Operand) -> Node:
    return apply("lt", a, b)


def _one_minus_exp(x: Node) -> Node:
    """1 - exp(-x), which keeps its digits where x is small."""
    return _where(_less(x, 1e-3), x * (1 - x * (0.5 - x * (1 / 6))), 1 - apply("exp", -x))


# By kind of variate y: its probability below y, and above.
_TAILS: Mapping[str, tuple[Callable[[Node], Node], Callable[[Node], Node]]] = {
    "normal": (lambda y: tail_beyond(-y), tail_beyond),
    "gumbel": (lambda y: apply("exp", -apply("exp", -y)), lambda y: _one_minus_exp(apply("exp", -y))),
    "exponential": (
        lambda y: _one_minus_exp(apply("max", y, 0)),
        lambda y: apply("exp", -apply("max", y, 0)),
    ),
    "log_exponential": (lambda y: _one_minus_exp(apply("exp", y)), lambda y: apply("exp", -apply("exp", y))),
}


def inverse_of(law: Distribution) -> tuple[str, Callable[[Node], Node]] | None:
    """(The kind of the law's variate, that variate for a value of the law), if it is in closed form."""
    item, undoing = law._graph(lambda kind: node("variate", value=(kind, 0))), list[Callable[[Node], Node]]()
    while item.args:
        if item.op == "exp":
            undoing.append(lambda x: apply("log", apply("max", x, 0)))
        elif item.op in ("add", "sub", "mul", "div") and (fixed := item.args[1]).is_constant:
            undo = {"add": "sub", "sub": "add", "mul": "div", "div": "mul"}[item.op]
            undoing.append(lambda x, undo=undo, fixed=fixed: apply(undo, x, fixed))  # type: ignore[misc]
        else:
            return None
        item = item.args[0]

    def variate(x: Node) -> Node:
        for undo in undoing:
            x = undo(x)
        return x

    return (item.value[0], variate) if item.op == "variate" and item.value[0] in _TAILS else None


class Tails(NamedTuple):
    """Failure is below `low` or above `high`. None stands for a tail that never fails."""

    low: Node | None
    high: Node | None


def _either(op: str, a: Node | None, b: Node | None) -> Node | None:
    return apply(op, a, b) if a and b else a or b


class Line:
    """g along the variable `name`, whose score is `mean` + `spread` x u for a standard normal u.

    `others` are the graphs of the other variables. `proven` says for which of the `cases` that were asked
    for all this holds within the box. `doubt` bounds the probability that the searches leave open.
    """

    def __init__(
        self,
        g: Node,
        name: str,
        law: Distribution,
        others: Mapping[str, Node],
        score: tuple[Node, Node],
        box: Box,
        cases: AnyArray,
        reach: Node,
    ) -> None:
        self._x, self._law, self._others, self._box, self._reach = variable(name), law, others, box, reach
        self._mean, self._spread = score
        self.proven, self.doubt, self.searched_nodes = cases, constant(0), 0
        self._moving = {self._x}
        inverse = inverse_of(law)
        is_tied = not (self._mean.equals(0) and self._spread.equals(1))
        self._inverse = None if inverse and is_tied and inverse[0] != "normal" else inverse
        try:
            tails = self._tails_of(g)
        except _NeedsScoresError:
            self._inverse = None
            tails = self._tails_of(g)
        below, above = _TAILS[self._inverse[0] if self._inverse else "normal"]
        self.below = below(tails.low) if tails.low else constant(0)
        self.above = above(tails.high) if tails.high else constant(0)

    def _moves(self, graph: Node) -> bool:
        for item in ordered([graph]):
            if not self._moving.isdisjoint(item.args):
                self._moving.add(item)
        return graph in self._moving

    def _at(self, graph: Node, x: Node | None = None) -> Node:
        values = {**self._others, self._x.value: x}
        return rewrite([graph], lambda item, _: values[item.value] if item.op == "variable" else None)[0]

    def _tails_of(self, g: Node) -> Tails:
        """Takes apart the choices on top, without recursion, as a system's can be hundreds deep."""
        if not self._moves(g):
            raise NotMonotoneError
        found, parts, pending = dict[Node, Tails](), dict[Node, Node](), [g]
        while pending:
            item = pending[-1]
            if item in found:
                pending.pop()
                continue
            choice = parts.get(item) or self._as_choice(item, len(parts))
            if choice is None:
                found[item] = self._of_linear(item) or self._by_search(item)
                continue
            if choice is not item:
                parts[item] = choice
            if missing := [arg for arg in choice.args if arg in self._moving and arg not in found]:
                pending += missing
            else:
                found[item] = self._combined(choice, found)
        return found[g]

    def _as_choice(self, item: Node, lifts: int) -> Node | None:
        """The same value with a min, a max or a where on top, if that leaves simpler parts."""
        if item.op in ("min", "max") or (item.op == "where" and item.args[0] not in self._moving):
            return item
        if lifts >= _MOST_LIFTS or self._linear_parts(item):
            return None
        lifted = lifted_kink(item, self._moving)
        return lifted if lifted and self._moves(lifted) else None

    def _combined(self, choice: Node, found: Mapping[Node, Tails]) -> Tails:
        if choice.op == "where":
            condition, (a, b) = (
                self._at(choice.args[0]),
                (found.get(arg) or self._fixed(arg) for arg in choice.args[1:]),
            )
            return Tails(
                *(
                    _where(condition, first or never, second or never) if first or second else None
                    for first, second, never in zip(a, b, (-math.inf, math.inf), strict=True)
                )
            )
        moving, other = sorted(choice.args, key=lambda arg: arg not in found)
        a = found[moving]
        if other in found:
            b = found[other]
        else:
            fails = _less(self._at(other), 0)
            if choice.op == "max":
                return Tails(
                    a.low and _where(fails, a.low, -math.inf), a.high and _where(fails, a.high, math.inf)
                )
            b = self._fixed(other) if a.high else Tails(_where(fails, math.inf, -math.inf), None)
        if choice.op == "min":
            return Tails(_either("max", a.low, b.low), _either("min", a.high, b.high))
        if (a.low or b.low) and (a.high or b.high):
            raise NotMonotoneError
        return Tails(_either("min", a.low, b.low), _either("max", a.high, b.high))

    def _fixed(self, graph: Node) -> Tails:
        return Tails(None, _where(_less(self._at(graph), 0), -math.inf, math.inf))

    def _linear_parts(self, graph: Node) -> tuple[Node, Node] | None:
        """(a, b), if the graph is a + b x."""
        zero, parts = constant(0), {self._x: (constant(0), constant(1))}
        for item in ordered([graph]):
            if item not in self._moving or item is self._x:
                continue
            args = [parts.get(arg, (arg, zero)) for arg in item.args]
            first, last = (arg not in self._moving for arg in (item.args[0], item.args[-1]))
            if item.op in ("add", "sub", "neg"):
                a, b = (apply(item.op, *side) for side in zip(*args, strict=True))
            elif (item.op == "mul" and (first or last)) or (item.op == "div" and last):
                factor, line = (item.args[0], args[1]) if first else (item.args[1], args[0])
                a, b = (zero if side is zero else apply(item.op, side, factor) for side in line)
            elif item.op == "where" and first:
                a, b = (_where(item.args[0], *side) for side in zip(*args[1:], strict=True))
            else:
                return None
            parts[item] = a, b
        return parts[graph]

    def _holds(self, by_case: AnyArray) -> bool:
        return bool(np.all(by_case | ~self.proven))

    def _of_linear(self, graph: Node) -> Tails | None:
        if not (parts := self._linear_parts(graph)):
            return None
        if not self._inverse:
            return self._searched(graph, None)
        slopes, (a, b) = self._box.range_of(parts[1]), map(self._at, parts)
        root = (self._inverse[1](-a / b) - self._mean) / self._spread
        is_level = apply("and", apply("eq", b, 0), _less(a, 0))
        if self._holds(slopes.low >= 0):
            return Tails(_where(_less(0, b), root, _where(_less(a, 0), math.inf, -math.inf)), None)
        if self._holds(slopes.high <= 0):
            return Tails(None, _where(_less(b, 0), root, _where(_less(a, 0), -math.inf, math.inf)))
        return Tails(
            _where(_less(0, b), root, -math.inf),
            _where(_less(b, 0), root, _where(is_level, -math.inf, math.inf)),
        )

    def _by_search(self, graph: Node) -> Tails:
        rising, falling = (side[self._x.value] for side in self._box.monotony(graph))
        self.proven = self.proven & (rising | falling)
        if not self.proven.any():
            raise NotMonotoneError
        return self._searched(graph, True if self._holds(rising) else False if self._holds(falling) else None)

    def _searched(self, graph: Node, rises: bool | None) -> Tails:
        """Bisection, then the secant steps of Anderson and Björck (1973), then a value just past the root."""
        if self._inverse and self._inverse[0] != "normal":
            raise _NeedsScoresError
        self.searched_nodes += 4 + sum(item in self._moving for item in ordered([graph]))
        if self.searched_nodes > _MOST_SEARCHED_NODES:
            raise NotMonotoneError

        def value(u: Node) -> Node:
            return self._at(graph, self._law._graph(on_normal(u * self._spread + self._mean)))

        # The bracket is from `old` to `new`, the latest point.
        old, new = -self._reach, self._reach
        at_old, at_new = value(old), value(new)
        fails_low, fails_high = _less(at_old, 0), _less(at_new, 0)
        for step in range(_BISECTIONS + _SECANTS + 1):
            if step < _BISECTIONS:
                u = (old + new) * 0.5
            elif step < _BISECTIONS + _SECANTS:
                u = new + (old - new) * apply(
                    "if_nan", apply("max", apply("min", at_new / (at_new - at_old), 1), 0), 0.5
                )
            else:
                root, u = new, new + apply("max", apply("min", old - new, _BRACKET), -_BRACKET)
            at_u = value(u)
            same_side = apply("eq", _less(at_u, 0), _less(at_new, 0))
            shrink = constant(1) if step < _BISECTIONS else apply("if_nan", 1 - at_u / at_new, 0)
            at_old = _where(same_side, at_old * _where(_less(0, shrink), shrink, 0.5), at_new)
            old, new, at_new = _where(same_side, old, new), u, at_u
        is_level = apply("eq", fails_low, fails_high)
        width = abs(new - old)
        nearest = apply("max", abs(new) - width, 0)
        self.doubt += _where(
            is_level, 0, apply("min", width * apply("exp", nearest * nearest * -0.5) * 0.4, 1)
        )
        low = _where(fails_low, _where(fails_high, math.inf, root), -math.inf)
        high = _where(fails_high, _where(fails_low, -math.inf, root), math.inf)
        return Tails(None if rises is False else low, None if rises else high)


class _NeedsScoresError(Exception):
    """One part needs a search, so all must give their crossings as normal scores."""
