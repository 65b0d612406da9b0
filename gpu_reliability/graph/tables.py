"""Smooth functions of a standard normal z, as piecewise polynomials.

This gives a law with no closed-form quantile the same standing as the others on every back end.
Piece k covers |PIECES_PER_UNIT z - k| <= 1/2, and is a polynomial in that offset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from gpu_reliability.arrays import AnyArray, Floats
from gpu_reliability.graph.node import Node, node

REACH = 16
PIECES_PER_UNIT = 8
LAST_PIECE = REACH * PIECES_PER_UNIT
PIECES = 2 * LAST_PIECE + 1
TERMS = 9


@dataclass(frozen=True, eq=False)
class Table:
    """One function a row. `series` holds Chebyshev coefficients, by row, piece and degree."""

    series: Floats
    powers: Floats

    def truncated(self, terms: int) -> Floats:
        """Power coefficients of the first `terms` Chebyshev terms."""
        return _to_powers(self.series[..., :terms])

    def __call__(self, z: AnyArray, row: AnyArray) -> AnyArray:
        scaled = z * PIECES_PER_UNIT
        piece = np.rint(scaled)
        inside = np.abs(piece) <= LAST_PIECE
        index = np.where(inside, piece + LAST_PIECE, 0).astype(np.intp) + np.asarray(row, np.intp) * PIECES
        powers, offset = self.powers.reshape(-1, TERMS)[index], scaled - piece
        total = powers[..., -1]
        for degree in reversed(range(TERMS - 1)):
            total = total * offset + powers[..., degree]
        return np.where(inside, total, np.nan)


def _to_powers(series: Floats) -> Floats:
    terms = series.shape[-1]
    change = np.zeros((terms, terms))
    for degree in range(terms):
        change[degree, : degree + 1] = chebyshev.cheb2poly([0] * degree + [1])
    return series @ change * 2.0 ** np.arange(terms)


def tabulate(functions: list[Callable[[Floats], Floats]]) -> Table:
    points = chebyshev.chebpts1(TERMS)
    z = (np.arange(-LAST_PIECE, LAST_PIECE + 1)[:, None] + points / 2) / PIECES_PER_UNIT
    values = np.array([function(z) for function in functions])
    # Taking the middle value out keeps rounding in a large value from leaking into every term.
    middle = values[..., TERMS // 2]
    series = (values - middle[..., None]) @ np.linalg.inv(chebyshev.chebvander(points, TERMS - 1)).T
    series[..., 0] += middle
    return Table(series, _to_powers(series))


def lookup(table: Table, z: Node, row: AnyArray) -> Node:
    return node("lookup", z, row, value=table)
