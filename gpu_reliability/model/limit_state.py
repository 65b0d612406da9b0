"""Turns what a user gives as a limit state into a graph, or into a function to be called."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_reliability._util import limits
from gpu_reliability.distributions.base import Distribution
from gpu_reliability.errors import InputError
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.graph.node import Node, ordered
from gpu_reliability.graph.operation import is_logical
from gpu_reliability.graph.parser import Expression
from gpu_reliability.graph.scope import Scope
from gpu_reliability.graph.text import not_a_number
from gpu_reliability.graph.tracing import UntraceableError, trace
from gpu_reliability.graph.variates import VARIATES, on_stream
from gpu_reliability.model.function import NOT_A_MARGIN, Function, nearly_equal

_TRIAL_SAMPLES = 12


def _checked(graph: Node) -> Node:
    if graph.op == "text":
        raise not_a_number(graph)
    if is_logical(graph):
        raise InputError(NOT_A_MARGIN)
    limits.check_limit(sum(bool(item.args) for item in ordered([graph])), limits.TERMS, "terms")
    return graph


def from_text(expression: Expression, scope: Scope) -> Node:
    return _checked(scope.build(expression))


def from_function(
    user_function: Callable[..., Any], variables: Mapping[str, Distribution]
) -> Node | Function:
    function = Function.bind(user_function, variables)
    try:
        graph = trace(function, variables)
    except UntraceableError as error:
        return replace(function, untraced_because=str(error))
    except InputError:  # a member model, refusing its arguments
        raise
    except Exception as error:  # a library's own way of refusing what is not an array
        return replace(function, untraced_because=f"it needs real numbers or arrays ({type(error).__name__})")
    if not _agrees(_checked(graph), function, variables):
        return replace(function, untraced_because="it gives other values on numbers than its trace does")
    return graph


def _agrees(graph: Node, function: Function, variables: Mapping[str, Distribution]) -> bool:
    """A trace misses hidden state, random numbers and checks of type. Real calls show them."""
    tails = np.random.default_rng(0).uniform(-0.5, 0.5, (len(variables), _TRIAL_SAMPLES))
    draw = Evaluator([law._graph(on_stream(slot)) for slot, law in enumerate(variables.values())])
    drawn = draw(lambda item: VARIATES[item.value[0]](tails[item.value[1]]))
    rows = np.array([np.broadcast_to(row, _TRIAL_SAMPLES) for row in drawn])
    values = dict(zip(variables, rows, strict=True))
    traced = np.broadcast_to(Evaluator([graph])(lambda item: values[item.value])[0], _TRIAL_SAMPLES)
    try:
        called = function.one_at_a_time(list(variables), rows, rows)
    except Exception:  # it will be reported, with its sample, when the function is run
        return False
    # The graph is stricter than NumPy about a NaN in a condition.
    return nearly_equal(traced, np.where(np.isnan(traced), np.nan, called))
