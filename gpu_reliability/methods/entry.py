"""Gives every method the same public face."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, overload

from gpu_reliability.model.model import Model
from gpu_reliability.model.problem import Problem, Study, model_of
from gpu_reliability.options import OPTIONS_OF, for_method
from gpu_reliability.results import Result, Results

Progress = Callable[[int, int], None]
Options = Mapping[str, Any]


class Method(Protocol):
    @overload
    def __call__(self, problem: Problem, **options: Any) -> Result: ...
    @overload
    def __call__(self, problem: Study, **options: Any) -> Results: ...


_BY_NAME: dict[str, Method] = {}


def method_named(name: str) -> Method:
    importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
    return _BY_NAME[name]


def method(name: str) -> Callable[[Callable[[Model, Options, Progress | None], list[Result]]], Method]:
    """The function gets checked options, over the problem file's, and returns a result for each case."""

    def publish(compute: Callable[[Model, Options, Progress | None], list[Result]]) -> Method:
        def public(problem: Any, *, progress: Progress | None = None, **options: Any) -> Any:
            model = model_of(problem)
            results = compute(model, for_method(name, model.analysis, options), progress)
            if model.weights:
                results = [
                    replace(result, weight=w) for result, w in zip(results, model.weights, strict=True)
                ]
            return Results(results) if isinstance(problem, Study) else results[0]

        for attribute in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(public, attribute, getattr(compute, attribute))
        kind = inspect.Parameter
        keywords = [
            kind(option, kind.KEYWORD_ONLY, default=None) for option in (*OPTIONS_OF[name], "progress")
        ]
        public.__dict__["__signature__"] = inspect.Signature(
            [kind("problem", kind.POSITIONAL_OR_KEYWORD), *keywords]
        )
        _BY_NAME[name] = public
        return public

    return publish
