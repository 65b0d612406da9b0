"""A variable whose family differs between the cases of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_reliability._util.arrays import AnyArray
from gpu_reliability.distributions.base import MOMENT_NAMES, Distribution, Values
from gpu_reliability.graph.node import Node, apply
from gpu_reliability.graph.variates import Source


def by_case(families: Sequence[type[Distribution]], given: Values) -> Distribution:
    """`families` has one entry, or one for each case."""
    if len(set(families)) == 1:
        return families[0]._over_cases(given)
    return ByCase._over_cases({**given, "families": np.array(families, object)})


class ByCase(Distribution):
    _reshapes = True

    def _resolve(self, given: Values) -> None:
        families, numbers = given["families"], {k: v for k, v in given.items() if k != "families"}
        parts, mean, std = [], 0.0, 0.0
        for family in dict.fromkeys(families):
            mine = families == family
            # The other cases borrow this family's first numbers, so that its checks do not see theirs.
            law = family._over_cases(
                {k: np.where(mine, v, v[mine.argmax()]) if np.ndim(v) else v for k, v in numbers.items()}
            )
            parts.append((mine, law))
            mean, std = np.where(mine, law.mean, mean), np.where(mine, law.std, std)  # type: ignore[assignment]
        self._settle(given, mean, std, {"parts": parts})

    def _in_cases(self, cases: AnyArray) -> Any:
        numbers = {k: v[cases] if np.ndim(v) else v for k, v in self._given.items() if k != "families"}
        return by_case(np.atleast_1d(self._given["families"][cases]).tolist(), numbers)

    def _with_moments(self, mean: AnyArray, std: AnyArray) -> Any:
        return self._over_cases(
            {k: v for k, v in self._given.items() if k not in MOMENT_NAMES} | {"mean": mean, "std": std}
        )

    def _transform(self, variate: Source, parts: list[tuple[AnyArray, Distribution]]) -> Node:
        graph = parts[0][1]._graph(variate)
        for mine, law in parts[1:]:
            graph = apply("where", mine, law._graph(variate), graph)
        return graph
