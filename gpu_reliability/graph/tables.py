"""Smooth functions of a standard normal z, as piecewise polynomials.

This gives a law with no closed-form quantile the same standing as the others on every back end.
Piece k covers |per_unit z - k| <= 1/2, and is a polynomial in that offset. Past REACH a table is NaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gpu_reliability._util import limits
from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability.graph.machine import fmax, fmin, polynomial
from gpu_reliability.graph.node import Node, apply, node, rewrite

REACH = 16
TERMS = 9
USUAL_PIECES_PER_UNIT = 8


def pieces_per_unit(pieces: int) -> int:
    return (pieces - 1) // (2 * REACH)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Power coefficients by row, piece and degree, as a kernel reads them."""

    powers: Floats

    def at(self, z: Node, row: Node) -> Node:
        pieces = self.powers.shape[1]
        per_unit = pieces_per_unit(pieces)
        scaled, last = z * per_unit, REACH * per_unit
        # The clamp keeps even a NaN inside the table.
        piece = fmin(fmax(apply("round", scaled), -last), last)
        index = piece + (row * pieces + last)
        terms = [node("gather", index, value=(self, degree)) for degree in range(self.powers.shape[-1])]
        return polynomial(scaled - piece, terms)


@dataclass(frozen=True, eq=False)
class Table:
    """One function a row. `series` holds Chebyshev coefficients, by row, piece and degree."""

    series: Floats

    @property
    def per_unit(self) -> int:
        return pieces_per_unit(self.series.shape[1])

    def powers(self, terms: int = TERMS) -> Floats:
        """Power coefficients of the first `terms` Chebyshev terms."""
        change = np.zeros((terms, terms))
        for degree in range(terms):
            change[degree, : degree + 1] = chebyshev.cheb2poly([0] * degree + [1])
        return self.series[..., :terms] @ change * 2.0 ** np.arange(terms)

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.powers())

    @cached_property
    def slope(self) -> "Table":
        derivative = chebyshev.chebder(self.series, scl=2 * self.per_unit, axis=-1)
        return Table(np.pad(derivative, ((0, 0), (0, 0), (0, 1))))

    @cached_property
    def _by_degree(self) -> Floats:
        return np.ascontiguousarray(self.powers().reshape(-1, TERMS).T)

    def __call__(self, z: AnyArray, row: AnyArray) -> AnyArray:
        last, scaled = REACH * self.per_unit, z * self.per_unit
        piece = np.rint(scaled)
        inside = np.abs(piece) <= last
        index = np.where(inside, piece + last, 0).astype(np.intp) + np.asarray(row, np.intp) * (2 * last + 1)
        offset = np.where(inside, scaled - piece, np.nan)
        total = self._by_degree[-1].take(index, mode="clip")
        for coefficients in self._by_degree[-2::-1]:
            total *= offset
            total += coefficients.take(index, mode="clip")
        return total


@dataclass(frozen=True, eq=False)
class Rows:
    """Plain numbers by row and column, which a graph can index. Only float64 kernels read them."""

    values: Floats

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.values)

    def at(self, row: Node, column: int) -> Node:
        return node("entry", row, value=Column(self, column))


class Column(NamedTuple):
    rows: Rows
    place: int

    @property
    def values(self) -> Floats:
        return self.rows.values[:, self.place]


def table_points(per_unit: int = USUAL_PIECES_PER_UNIT) -> Floats:
    """The values of z that fix a table, by piece."""
    middles = np.arange(-REACH * per_unit, REACH * per_unit + 1)
    return (middles[:, None] + chebyshev.chebpts1(TERMS) / 2) / per_unit


def table_of(values: Floats) -> Table:
    """`values` has a row of values at `table_points` for each function."""
    # Taking the middle value out keeps rounding in a large value from leaking into every term.
    middle = values[..., TERMS // 2]
    basis = chebyshev.chebvander(chebyshev.chebpts1(TERMS), TERMS - 1)
    series = (values - middle[..., None]) @ np.linalg.inv(basis).T
    series[..., 0] += middle
    return Table(series)


def lookup(table: Table, z: Node, row: AnyArray = 0) -> Node:
    return node("lookup", z, row, value=table)


_Function = Callable[..., AnyArray]
_recent: dict[tuple[_Function, bytes], Table] = {}


def tabulated(function: _Function, z: Node, shapes: Sequence[AnyArray] = ()) -> Node:
    """function(z, *shapes), where each shape is a number or a column. Equal cases share a row."""
    by_case = np.array(np.broadcast_arrays(0.0, *shapes)).reshape(len(shapes) + 1, -1).T
    # Rounding such as that of cov x mean / mean must not give each case its own row.
    tidy = np.vectorize(lambda value: float(f"{value:.14g}"), otypes=[float])(by_case)
    _, first, row = np.unique(tidy, axis=0, return_index=True, return_inverse=True)
    distinct = by_case[first, 1:]
    limits.check_limit(len(distinct), limits.VARIABLES, "different shapes of one variable")
    key = function, distinct.tobytes()
    if (table := _recent.get(key)) is None:
        with np.errstate(all="ignore"):
            table = table_of(np.array([function(table_points(), *shape) for shape in distinct]))
        if len(distinct) <= 64:
            if len(_recent) > 256:
                _recent.clear()
            _recent[key] = table
    return lookup(table, z, row.ravel())


def held_in_reach(graphs: Sequence[Node]) -> list[Node]:
    """Tables keep their last value past REACH, where a sample's weight is below 1e-50, and are not NaN."""

    def rule(item: Node, args: list[Node]) -> Node | None:
        if item.op != "lookup":
            return None
        return lookup(item.value, apply("min", apply("max", args[0], -REACH), REACH), args[1])

    return rewrite(graphs, rule)
