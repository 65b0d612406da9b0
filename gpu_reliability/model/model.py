"""The form in which methods see a problem or a study: all its cases at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from gpu_reliability.distributions.base import Distribution
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.graph.node import Node, constant, rewrite
from gpu_reliability.graph.variates import on_stream
from gpu_reliability.model.function import Function


@dataclass(frozen=True)
class Model:
    """`limit_state` is a graph over `variable` leaves, or a function that could not be traced.

    `labels` has each grid axis's value in every case. `analysis` holds a file's default options.
    """

    variables: Mapping[str, Distribution]
    limit_state: Node | Function
    title: str = ""
    labels: Mapping[str, tuple[float, ...]] = field(default_factory=FrozenMap)
    analysis: Mapping[str, object] = field(default_factory=FrozenMap)

    @property
    def cases(self) -> int:
        return len(next(iter(self.labels.values()))) if self.labels else 1

    def label(self, case: int) -> Mapping[str, float]:
        return FrozenMap({name: values[case] for name, values in self.labels.items()})

    @cached_property
    def sampled(self) -> Mapping[str, Node]:
        """Each variable as a graph of the stream. Its slot is its place, even among constants."""
        laws = enumerate(self.variables.items())
        return {name: law._graph(on_stream(slot)) for slot, (name, law) in laws}

    def g(self, variables: Mapping[str, Node]) -> Node:
        assert isinstance(self.limit_state, Node)
        return rewrite(
            [self.limit_state], lambda item, _: variables[item.value] if item.op == "variable" else None
        )[0]

    def only(self, case: int) -> "Model":
        if self.cases == 1:
            return self
        assert isinstance(self.limit_state, Node)
        (limit_state,) = rewrite(
            [self.limit_state], lambda item, _: constant(item.value[case]) if item.is_column else None
        )
        return replace(
            self,
            variables=FrozenMap({name: law._in_case(case) for name, law in self.variables.items()}),
            limit_state=limit_state,
            labels=FrozenMap({name: (value,) for name, value in self.label(case).items()}),
        )
