"""A mapping that cannot be changed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

V = TypeVar("V", covariant=True)


class FrozenMap(Mapping[str, V]):
    """Unlike MappingProxyType, this survives pickling and copying."""

    __slots__ = ("_first", "_places", "_values")

    def __init__(self, items: Mapping[str, V] | Iterable[tuple[str, V]] = ()) -> None:
        pairs = dict(items)
        self._places: Mapping[str, int] = dict(zip(pairs, range(len(pairs)), strict=True))
        self._values: Sequence[V] = tuple(pairs.values())
        self._first = 0

    @classmethod
    def over(cls, places: Mapping[str, int], values: Sequence[V], first: int = 0) -> "FrozenMap[V]":
        """A view of `values` from `first` on, which makes the results of thousands of cases cheap."""
        made = cls.__new__(cls)
        made._places, made._values, made._first = places, values, first
        return made

    def __getitem__(self, key: str) -> V:
        return self._values[self._first + self._places[key]]

    def __reduce__(self) -> tuple[object, ...]:
        return FrozenMap, (dict(self),)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(dict(self))
