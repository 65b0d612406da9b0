"""Encloses a limit state over boxes, and tightens that by the ranges of its slopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.graph.derivatives import branches, local_slopes
from gpu_reliability.graph.intervals import Interval, exactly, of_column, outward
from gpu_reliability.graph.node import Node, ordered
from gpu_reliability.graph.operation import OPERATIONS, operation_of

# Covers the rounding of the few steps that use the slopes, and of constants folded into them.
SLACK = 2.0**-40
add, mul, neg = (OPERATIONS[name].interval for name in ("add", "mul", "neg"))
_ONE, _MINUS_ONE = exactly(1), exactly(-1)

Ranges = dict[Node, Interval]


class Enclosure(NamedTuple):
    """`g` by box, and its slopes by axis and box.

    Where `is_continuous`, g(u) >= `floor` + the least that the slopes allow from the box's lowest corner
    to u, and likewise for `ceiling`.
    """

    g: Interval
    slopes: Interval
    is_continuous: AnyArray
    floor: Floats
    ceiling: Floats


def _evaluate(nodes: Sequence[Node], ranges: Ranges, low: Floats, high: Floats) -> Ranges:
    for item in nodes:
        if item.op == "input":
            ranges[item] = Interval(low[item.value], high[item.value])
        else:
            ranges[item] = operation_of(item).interval(*(ranges[arg] for arg in item.args))
    return ranges


def _constants(nodes: Sequence[Node]) -> Ranges:
    units = {1.0: _ONE, -1.0: _MINUS_ONE}
    return {
        item: of_column(item.value) if item.is_column else units.get(float(item.value)) or exactly(item.value)
        for item in nodes
        if item.is_constant
    }


def plain_range(graph: Node, low: Floats, high: Floats) -> Interval:
    """For one use, with no slopes to tighten it."""
    nodes = ordered([graph])
    with np.errstate(all="ignore"):
        return _evaluate([item for item in nodes if not item.is_constant], _constants(nodes), low, high)[
            graph
        ]


def _times(slope: Interval, factor: Interval) -> Interval:
    if slope is _ONE or factor is _ONE:
        return factor if slope is _ONE else slope
    return neg(slope) if factor is _MINUS_ONE else mul(slope, factor._replace())


class Encloser:
    """For a graph over `input` leaves.

    Boxes are two arrays, by axis and box: one for each case, in a study.
    """

    def __init__(self, g: Node) -> None:
        self._g, nodes = g, ordered([g])
        self._nodes = [item for item in nodes if not item.is_constant]
        self._choices = {item: choice for item in self._nodes if (choice := branches(item))}
        self._factors = {item: local_slopes(item) for item in self._nodes if item.args}
        needed = [factor for factors in self._factors.values() for _, factor in factors]
        everything = ordered([g, *needed, *(choice[0] for choice in self._choices.values())])
        self._for_slopes = [item for item in everything[len(nodes) :] if not item.is_constant]
        self._constants = _constants(everything)
        # About the operations that one box takes.
        self.cost = (
            4 * len(self._nodes) + len(self._for_slopes) + 20 * sum(item.op == "lookup" for item in nodes)
        )

    def plain(self, low: Floats, high: Floats) -> Interval:
        with np.errstate(all="ignore"):
            return _evaluate(self._nodes, dict(self._constants), low, high)[self._g]

    def _slopes(self, ranges: Ranges, shape: tuple[int, ...]) -> tuple[Interval, AnyArray]:
        """By the chain rule run backwards. At a kink the range holds the slopes of both sides."""
        found, jumps = {self._g: _ONE}, np.zeros(shape[1], bool)
        least, most = np.zeros((2, *shape))

        def pass_on(arg: Node, slope: Interval) -> None:
            if not arg.is_constant:
                found[arg] = add(found[arg], slope) if arg in found else slope

        for item in reversed(self._nodes):
            if (slope := found.pop(item, None)) is None:
                continue
            value = ranges[item]
            breaks = value.is_unbounded
            if item.op == "input":
                least[item.value], most[item.value] = slope.low, slope.high
            elif choice := self._choices.get(item):
                true, false = ranges[choice[0]].may_be_true, ranges[choice[0]].holds_zero
                pass_on(choice[1], _times(slope, Interval(~false * 1.0, true * 1.0)))
                pass_on(choice[2], _times(slope, Interval(~true * 1.0, false * 1.0)))
                breaks = breaks | (true & false & (item.op == "where"))
            elif factors := self._factors[item]:
                for arg, factor in factors:
                    pass_on(arg, _times(slope, ranges[factor]))
            else:
                breaks = value.low != value.high
            if np.any(breaks):
                jumps |= breaks & slope.may_be_true
        return Interval(*outward(least, most, SLACK)), jumps

    def slopes(self, low: Floats, high: Floats) -> tuple[Interval, Interval, AnyArray]:
        """(g, its slopes by axis and box, whether it is continuous and never NaN there.)"""
        with np.errstate(all="ignore"):
            ranges = _evaluate([*self._nodes, *self._for_slopes], dict(self._constants), low, high)
            g, (slopes, jumps) = ranges[self._g], self._slopes(ranges, low.shape)
        return g, slopes, ~jumps & ~g.maybe_nan & ~slopes.is_unbounded.any(axis=0)

    def __call__(self, low: Floats, high: Floats) -> Enclosure:
        g, slopes, is_continuous = self.slopes(low, high)
        with np.errstate(all="ignore"):
            falls, rises = np.minimum(slopes.low, 0), np.maximum(slopes.high, 0)
            # The mean value form, about Baumann's best points. Along a monotone axis they are its ends.
            share = np.where((falls < 0) & is_continuous, falls / (falls - rises), 0.0)
            lowest, highest = (_between(low, high, part) for part in (share, 1 - share))
            drop = np.minimum(rises * (low - lowest), falls * (high - lowest)).sum(axis=0)
            gain = np.maximum(rises * (high - highest), falls * (low - highest)).sum(axis=0)
            floor, ceiling = outward(
                self.plain(lowest, lowest).low + drop * (1 + SLACK),
                self.plain(highest, highest).high + gain * (1 + SLACK),
            )
            floor, ceiling = np.where(is_continuous, floor, -np.inf), np.where(is_continuous, ceiling, np.inf)
        tight = g._replace(low=np.fmax(g.low, floor), high=np.fmin(g.high, ceiling))
        return Enclosure(tight, slopes, is_continuous, floor, ceiling)


def _between(low: Floats, high: Floats, share: Floats) -> Floats:
    return np.where(share == 1, high, np.minimum(low + share * (high - low), high))
