"""Gives every method the same public face."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, overload

import gpu_reliability
from gpu_reliability.model.model import Model
from gpu_reliability.model.problem import Problem, Study, model_of
from gpu_reliability.options import OPTIONS_OF, for_method
from gpu_reliability.results import Result, Results
from gpu_reliability.runs.fingerprint import fingerprint
from gpu_reliability.runs.run import Progress, Run, opened
from gpu_reliability.runs.stopping import INTERRUPTED, Interrupted
from gpu_reliability.stream import STREAM_VERSION
from gpu_reliability.targets import verdict

Options = Mapping[str, Any]
Compute = Callable[[Model, Options, Run], list[Result]]


class Method(Protocol):
    @overload
    def __call__(self, problem: Problem, **options: Any) -> Result: ...
    @overload
    def __call__(self, problem: Study, **options: Any) -> Results: ...


_BY_NAME: dict[str, tuple[Method, Compute]] = {}


def _named(name: str) -> tuple[Method, Compute]:
    importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
    return _BY_NAME[name]


def method_named(name: str) -> Method:
    return _named(name)[0]


def analysed(name: str, model: Model, options: Options, run: Run) -> list[Result]:
    """Apply a method within a run that is already open, and whose fingerprint is the model's."""
    results = _named(name)[1](model, options, run)
    origin = {
        "fingerprint": run.fingerprint,
        "package_version": gpu_reliability.__version__,
        "stream_version": STREAM_VERSION,
    }
    if cluster := options.get("scheduler"):
        origin["backend"] = ":".join(["dask", "+".join(sorted(cluster.backends))]).rstrip(":")
        results = [replace(result, warnings=(*result.warnings, *sorted(cluster.notes))) for result in results]
    # Nobody has seen these results yet, and copying thousands of them would show in FORM's time.
    for result, weight in zip(results, model.weights or [1.0] * model.cases, strict=True):
        vars(result).update(origin, weight=weight)
        if (target := options.get("target_beta")) is not None:
            vars(result).update(target_beta=target, verdict=verdict(result, target))
    return results


def method(name: str) -> Callable[[Compute], Method]:
    """The function gets checked options, over the problem file's, and returns a result for each case."""

    def publish(compute: Compute) -> Method:
        def public(problem: Any, *, progress: Progress | None = None, **given: Any) -> Any:
            model = model_of(problem)
            options = for_method(name, model.analysis, given)
            with opened(name, fingerprint(model), options, progress) as run:
                results = Results(analysed(name, model, options, run), model.title)
            if run.stopped == INTERRUPTED:
                raise Interrupted(results)
            return results if isinstance(problem, Study) else results[0]

        for attribute in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(public, attribute, getattr(compute, attribute))
        kind = inspect.Parameter
        keywords = [
            kind(option, kind.KEYWORD_ONLY, default=None) for option in (*OPTIONS_OF[name], "progress")
        ]
        public.__dict__["__signature__"] = inspect.Signature(
            [kind("problem", kind.POSITIONAL_OR_KEYWORD), *keywords]
        )
        _BY_NAME[name] = public, compute
        return public

    return publish
