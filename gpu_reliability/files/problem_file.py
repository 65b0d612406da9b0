"""Reads a problem file. docs/problem-files.md describes the format."""

import itertools
import math
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpu_reliability import limits, options
from gpu_reliability.arrays import AnyArray
from gpu_reliability.distributions.base import Distribution, finite_number
from gpu_reliability.distributions.families import FAMILIES, family_named
from gpu_reliability.errors import CaseError, InputError, located, shown, unknown
from gpu_reliability.files.toml import read_toml
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.graph.node import Node, constant, ordered, variable
from gpu_reliability.graph.parser import Expression, check_name, parse
from gpu_reliability.graph.scope import Scope
from gpu_reliability.model.correlation import correlation_of
from gpu_reliability.model.function import describe_sample
from gpu_reliability.model.limit_state import from_text
from gpu_reliability.model.model import Model
from gpu_reliability.model.problem import Problem, Study
from gpu_reliability.model.system import system_of

FORMAT_VERSION = 1
_KEYS = (
    "format_version",
    "title",
    "limit_state",
    "system",
    "modes",
    "variables",
    "define",
    "grid",
    "correlation",
    "analysis",
)
_DEEPEST_LAW = 8


def load(path: str | os.PathLike[str], *, set: Mapping[str, float | str] | None = None) -> Problem | Study:
    """Read a problem file: a Study if it has a [grid], and otherwise a Problem.

    `set` replaces [define] entries, or pins [grid] axes to one value.
    """
    with located(str(path)):
        model = _Reader(read_toml(Path(path)), set or {}).model()
    return Study._of(model) if model.labels else Problem._of(model)


class _Reader:
    def __init__(self, content: Mapping[str, Any], replacements: Mapping[str, float | str]) -> None:
        self._content, self._terms = content, 0
        self._check_outline()
        self._sections = {name: self._section(name) for name in ("variables", "define", "grid")}
        self._check_names()
        self._replace(replacements)
        self._labels = self._cases()
        self._case_count = max(map(len, self._labels.values()), default=1)

    def _check_outline(self) -> None:
        version = self._content.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(
                f"format_version is {shown(version)}, but this release reads {FORMAT_VERSION}: upgrade it"
            )
        for key in self._content:
            if key not in _KEYS:
                raise unknown("key", key, _KEYS)
        if "modes" in self._content and "limit_state" in self._content:
            raise InputError("give limit_state or [modes], not both")
        if "system" in self._content and "modes" not in self._content:
            raise InputError("system: it says how the failure modes combine, but [modes] is missing")
        if "limit_state" not in self._content and "modes" not in self._content:
            raise InputError(
                'limit_state is missing: put a line such as limit_state = "R - S" above the first [table]'
            )
        for key in ("title", "limit_state"):
            if not isinstance(self._content.get(key, ""), str):
                raise InputError(f"{key}: expected text in quotes, not {shown(self._content[key])}")

    def _section(self, name: str) -> dict[str, Any]:
        section = self._content.get(name, {})
        if not isinstance(section, dict):
            raise InputError(f"{name}: expected a table, written [{name}], not {shown(section)}")
        return dict(section)

    def _check_names(self) -> None:
        if not self._sections["variables"]:
            raise InputError("[variables] is missing or empty")
        limits.check_limit(len(self._sections["variables"]), limits.VARIABLES, "variables")
        homes: dict[str, str] = {}
        for title, section in self._sections.items():
            for name in section:
                with located(title):
                    check_name(name)
                if homes.setdefault(name, title) != title:
                    raise InputError(f"{title}.{name}: this name is already in [{homes[name]}]")

    def _replace(self, replacements: Mapping[str, float | str]) -> None:
        define, grid = self._sections["define"], self._sections["grid"]
        for name, value in replacements.items():
            with located(f"set {name}"):
                if name in define:
                    self._expression(value, counted=False)
                    define[name] = value
                elif name in grid:
                    grid[name] = [
                        float(Scope({}).build(parse(value)).value) if isinstance(value, str) else value
                    ]
                elif name in self._sections["variables"]:
                    raise InputError("this is a random variable; only [define] and [grid] entries can be set")
                else:
                    raise unknown("[define] or [grid] entry", name, [*define, *grid])

    def _cases(self) -> dict[str, tuple[float, ...]]:
        axes = {}
        for name, values in self._sections["grid"].items():
            with located(f"grid.{name}"):
                if not isinstance(values, list) or not values:
                    raise InputError(f"expected a list of numbers, such as [0.5, 1.0], not {shown(values)}")
                numbers = [float(finite_number(value)) for value in values]
                axes[name] = [v if type(v) is int else n for v, n in zip(values, numbers, strict=True)]
        with located("grid"):
            cases = math.prod(map(len, axes.values()))
            limits.check_limit(cases, limits.CASES, "cases")
            limits.check_limit(cases * len(axes), limits.CASES_TIMES_TERMS, "cases times axes")
        return dict(zip(axes, zip(*itertools.product(*axes.values()), strict=True), strict=True))

    def _expression(self, value: object, counted: bool = True) -> Expression:
        expression = parse(value if isinstance(value, str) else repr(float(finite_number(value))))
        self._terms += len(expression.steps) * counted
        limits.check_limit(self._terms, limits.TERMS, "terms in the file")
        if counted:
            limits.check_limit(self._terms * self._case_count, limits.CASES_TIMES_TERMS, "cases times terms")
        return expression

    def _parameter(self, value: object, scope: Scope) -> AnyArray:
        graph = scope.build(self._expression(value))
        if not graph.is_constant:
            random = next(item.value for item in ordered([graph]) if item.op == "variable")
            raise InputError(f"a parameter cannot be random, but this one depends on the variable {random}")
        return graph.value

    def _law(self, place: str, entry: object, scope: Scope, depth: int = 0) -> Distribution:
        with located(place):
            limits.check_limit(depth, _DEEPEST_LAW, "laws within laws")
            if isinstance(entry, int | float):
                entry = {"dist": "normal", "mean": entry, "std": 0}
            if not isinstance(entry, dict):
                raise InputError(
                    f'expected {{ dist = "normal", mean = 1, std = 0.1 }} or the like, not {shown(entry)}'
                )
            if "dist" not in entry:
                raise InputError(f"dist is missing; choose from {', '.join(FAMILIES)}")
            family = family_named(entry["dist"])
            given = {key: value for key, value in entry.items() if key != "dist"}
            family._check_names(given)
        for key, value in given.items():
            if key == "of":
                given[key] = self._law(f"{place}.of", value, scope, depth + 1)
            else:
                with located(f"{place}.{key}"):
                    given[key] = self._parameter(value, scope)
        with located(place):
            return family._over_cases(given)

    def _correlations(self, scope: Scope) -> list[tuple[object, AnyArray]]:
        entries, pairs = self._content.get("correlation", []), []
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError("write each pair under its own [[correlation]], with two brackets")
        for number, entry in enumerate(entries, 1):
            with located(f"entry {number}"):
                for key in entry.keys() - {"between", "value"}:
                    raise unknown("key", key, ("between", "value"))
                if len(entry) < 2:
                    raise InputError('give both between = ["R", "S"] and value = 0.5')
                pairs.append((entry["between"], self._parameter(entry["value"], scope)))
        return pairs

    def _limit_state(self, text: object, scope: Scope) -> Node:
        if not isinstance(text, str):
            hint = "; put system above the first [table]" if type(text) is int else ""
            raise InputError(f"expected an expression in quotes, not {shown(text)}{hint}")
        return from_text(self._expression(text), scope)

    def model(self) -> Model:
        try:
            return self._model()
        except CaseError as error:
            if error.case is None or not self._labels:
                raise
            label = {name: values[error.case] for name, values in self._labels.items()}
            raise InputError(f"{error}, in the case {describe_sample(label)}") from None

    def _model(self) -> Model:
        analysis = options.checked(self._section("analysis"), "analysis.{}".format)
        others = {name: value for name, value in analysis.items() if name != "method"}
        options.check_usable(analysis.get("method", "auto"), others, "analysis.{}".format)
        definitions = {}
        for name, value in self._sections["define"].items():
            with located(f"define.{name}"):
                definitions[name] = self._expression(value)
        columns = {name: constant(np.array(values, np.float64)) for name, values in self._labels.items()}
        scope = Scope(columns | {name: variable(name) for name in self._sections["variables"]})
        scope.define(definitions)
        entries = self._sections["variables"].items()
        laws = FrozenMap({name: self._law(f"variables.{name}", entry, scope) for name, entry in entries})
        system = None
        if "modes" in self._content:
            build = partial(self._limit_state, scope=scope)
            system = system_of(self._section("modes"), self._content.get("system"), build)
            limit_state = system.limit_state(laws)
        else:
            with located("limit_state"):
                limit_state = self._limit_state(self._content["limit_state"], scope)
        with located("correlation"):
            correlation = correlation_of(self._correlations(scope), laws)
        title, labels = self._content.get("title", ""), FrozenMap(self._labels)
        return Model(laws, limit_state, title, labels, FrozenMap(analysis), correlation, system)
