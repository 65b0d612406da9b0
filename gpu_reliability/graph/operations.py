"""What each operation of the graph means, in float64. Every back end must agree with this table.

Truth is a number: 1, 0, or NaN for "cannot be said". So a NaN cannot slip through a comparison and
pick a branch, while `false and NaN` is still false and `true or NaN` still true.
"""

from collections.abc import Callable

import numpy as np

from gpu_reliability.arrays import AnyArray

Operation = Callable[..., AnyArray]


def _comparison(compare: Operation) -> Operation:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _truth(a: AnyArray) -> AnyArray:
    return np.abs(np.sign(a))


def _and(a: AnyArray, b: AnyArray) -> AnyArray:
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))


def _not(a: AnyArray) -> AnyArray:
    return 1 - _truth(a)


def _where(condition: AnyArray, a: AnyArray, b: AnyArray) -> AnyArray:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _power(a: AnyArray, b: AnyArray) -> AnyArray:
    # IEEE has NaN**0 = 1**NaN = 1, which would hide the NaN.
    return np.where(np.isnan(a) | np.isnan(b), np.nan, np.power(a, b))


OPERATIONS: dict[str, Operation] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": _power,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _comparison(np.equal),
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "not": _not,
    "where": _where,
}

LOGICAL = frozenset({"lt", "le", "eq", "and", "or", "not"})
