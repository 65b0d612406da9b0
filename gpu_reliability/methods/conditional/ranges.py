"""What interval arithmetic shows of all the cases at once, each within one box of its variables."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.graph.enclosure import Encloser, plain_range
from gpu_reliability.graph.intervals import Interval, outward
from gpu_reliability.graph.node import Node, inputs, ordered
from gpu_reliability.graph.operation import OPERATIONS
from gpu_reliability.model.space import Space

# Covers the error of a law's table.
_WIDENING = 1e-9
_MOST_ARGUMENTS = 40
# With their arguments' own kinks split off, these cannot make a narrow peak of a wide slope.
_GENTLE = frozenset({"add", "sub", "mul", "neg", "abs", "sqrt", "min", "max", "where"})


class Box:
    """Each variable between two normal scores, which are by variable and case, or by case alone."""

    def __init__(self, space: Space, low: Floats, high: Floats) -> None:
        self._space, self._names = space, list(space.model.variables)
        self._scores = np.broadcast_arrays(low, high, np.zeros((len(self._names), space.model.cases)))[:2]

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        laws = self._space.model.variables.values()
        ends = np.array([law._at(np.array(pair)) for law, *pair in zip(laws, *self._scores, strict=True)])
        return outward(
            np.nan_to_num(ends[:, 0], nan=-np.inf), np.nan_to_num(ends[:, 1], nan=np.inf), _WIDENING
        )

    def _on_inputs(self, graph: Node) -> Node:
        return self._space.model.g(dict(zip(self._names, inputs(len(self._names)), strict=True)), graph)

    def range_of(self, graph: Node) -> Interval:
        if graph.is_constant:
            return Interval(graph.value, graph.value, np.isnan(graph.value))
        return plain_range(self._on_inputs(graph), *self._ends)

    def monotony(self, graph: Node) -> tuple[dict[str, AnyArray], dict[str, AnyArray]]:
        """By variable and case: (whether the graph is proven never to fall, never to rise.)"""
        _, slopes, is_continuous = Encloser(self._on_inputs(graph)).slopes(*self._ends)
        rising, falling = (
            dict(zip(self._names, side & is_continuous, strict=True))
            for side in (slopes.low >= 0, slopes.high <= 0)
        )
        return rising, falling

    def _is_monotone(self, graph: Node) -> AnyArray:
        rising, falling = self.monotony(graph)
        return np.all([rising[name] | falling[name] for name in self._names], axis=0)

    def has_no_narrow_feature(self, branches_are_split: bool) -> AnyArray:
        """By case: whether g is monotone in every variable, or else a plain formula of things that are.

        A peak such as a resonance's, which wide samples would not find, needs an argument that turns.
        """
        g, cases = self._space.structure, self._space.model.cases
        steep = dict.fromkeys(pair for item in ordered([g]) for pair in _steep_arguments(item))
        is_plain = np.full(cases, branches_are_split and len(steep) <= _MOST_ARGUMENTS)
        for argument, is_periodic in steep if is_plain.any() else ():
            if argument.args:
                is_plain &= self._is_monotone(argument)
            if is_periodic:
                found = self.range_of(argument)
                is_plain &= found.high - found.low <= 2 * np.pi
        return is_plain if is_plain.all() else is_plain | self._is_monotone(g)


def _steep_arguments(item: Node) -> Iterator[tuple[Node, bool]]:
    """Those through which the operation can change fast, each with whether it is periodic in them."""
    if not item.args or item.op in _GENTLE or OPERATIONS[item.op].gives_truth:
        return
    pending = list(item.args[1:] if item.op == "div" else item.args)
    while pending:
        argument = pending.pop()
        if item.op == "div" and argument.op == "mul":  # dividing by each factor in turn is the same
            pending += argument.args
        elif not argument.is_constant:
            yield argument, OPERATIONS[item.op].is_periodic


def cheap_bounds(space: Space, scores: Floats, alpha: Floats, indices: Floats) -> tuple[Floats, Floats]:
    """Bounds on pf by case, from one box that is safe and one that has failed. They are true, but loose.

    `scores` and `alpha` are the nearest design point's, by variable and case.
    """
    from scipy.special import ndtr

    g, is_random = space.whole, np.array([[name in space.names] for name in space.model.variables])
    far = np.where(is_random, 15.0, 0)
    matters = np.abs(alpha) > 1e-9
    high, lower = np.ones(len(indices)), np.zeros(len(indices))
    with np.errstate(all="ignore"):
        for share in (0.95, 0.6):
            # The plane is just as far at the corner of this box. Outside it lie at most the tails' sum.
            reach = np.where(
                matters, share * indices / np.abs(alpha).sum(axis=0), np.minimum(indices + 1, 15)
            )
            behind = np.minimum(reach + 2, 15)
            ends = (
                np.where(alpha < 0, reach, behind) * is_random,
                np.where(alpha > 0, reach, behind) * is_random,
            )
            found = Box(space, -ends[0], ends[1]).range_of(g)
            outside = ((ndtr(-ends[0]) + ndtr(-ends[1])) * is_random).sum(axis=0) * (1 + 1e-6)
            high = np.minimum(high, np.where((found.low >= 0) & ~found.maybe_nan, outside, 1))
            if (high < 1).all():
                break
        if not space.model.correlation:
            # From just past the design point onwards.
            start, depth = scores * 1.05, np.minimum(np.abs(scores) + 2, far)
            ends = (
                np.where(matters & (alpha > 0), start, -depth),
                np.where(matters & (alpha < 0), start, depth),
            )
            found = Box(space, *ends).range_of(g)
            inside = np.where(
                is_random, ndtr(np.minimum(ends[1], -ends[0])) - ndtr(np.minimum(ends[0], -ends[1])), 1
            )
            lower = np.where(
                (found.high < 0) & ~found.maybe_nan, np.maximum(inside, 0).prod(axis=0) * (1 - 1e-6), 0
            )
    return lower, high
