"""The float64 programs, which follow graph/operations.py one rounding at a time."""

import math
from collections.abc import Sequence
from functools import cache

from gpu_reliability.graph.node import Node, apply, node, ordered, rewrite
from gpu_reliability.graph.tables import REACH
from gpu_reliability.kernels import machine
from gpu_reliability.kernels.machine import as_number, either, equal, less, less_equal, select, unordered
from gpu_reliability.kernels.pieces import Pieces
from gpu_reliability.kernels.program import Program


def _exponential(t: Node) -> Node:
    """-log(1 - u). The second term restores what rounding 1 - p loses, with no second logarithm."""
    lower = less(0, t)
    rest = select(lower, 1 - t, -t)
    return select(lower, (t - (1 - rest)) / rest, 0) - apply("log", rest)


_VARIATES = {
    "tail": lambda t: t,
    "normal": lambda t: node("copysign", node("normal_depth", abs(t)), -t),
    "gumbel": lambda t: -apply("log", _exponential(-t)),
    "exponential": _exponential,
    "log_exponential": lambda t: apply("log", _exponential(t)),
}


def _lower(roots: Sequence[Node]) -> list[Node]:
    pieces = cache(lambda table: Pieces(table.powers()))
    entries = cache(lambda rows: Pieces(rows.values))

    def rule(item: Node, args: list[Node]) -> Node | None:
        def unless_nan(value: Node | float) -> Node:
            return select(unordered(args[0], args[-1]), math.nan, value)

        match item.op:
            case "min" | "max":
                return unless_nan(node(f"f{item.op}", *args))
            case "pow":
                return unless_nan(node("pow", *args))
            case "lt" | "le" | "eq":
                return unless_nan(as_number(machine.COMPARISONS[item.op](*args)))
            case "not":
                return unless_nan(as_number(equal(args[0], 0)))
            case "and":
                return select(either(equal(args[0], 0), equal(args[1], 0)), 0, unless_nan(1))
            case "or":
                true = either(less(0, abs(args[0])), less(0, abs(args[1])))
                return select(true, 1, unless_nan(0))
            case "where":
                return select(unordered(args[0], args[0]), math.nan, select(equal(args[0], 0), *args[:0:-1]))
            case "if_nan":
                return select(unordered(args[0], args[0]), args[1], args[0])
            case "entry":
                return node("gather", args[0], value=(entries(item.value.rows), item.value.column))
            case "lookup":
                reach = REACH + 0.5 / item.value.per_unit
                return select(less_equal(abs(args[0]), reach), pieces(item.value).at(*args), math.nan)
        return None

    return rewrite(roots, rule)


def exact_verdict(g: Node, cases: int) -> Program:
    """Outputs the masks (safe, failed). A sample in neither is NaN."""
    (value,) = _lower([g])
    return Program([less_equal(0, value), less(value, 0)], 64, _VARIATES, cases)


def exact_values(outputs: Sequence[Node], op: str = "store") -> Program:
    cases = max((len(item.value) for item in ordered(outputs) if item.is_column), default=1)
    return Program(machine.stored(_lower(outputs), op), 64, _VARIATES, cases)


def exact_sums(outputs: Sequence[Node]) -> Program:
    return exact_values(outputs, "accumulate")
