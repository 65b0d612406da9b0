"""Lets results show themselves in a notebook without importing the reports, which are built on them."""

from collections.abc import Callable
from typing import ClassVar


class ShownInNotebook:
    """The package's `__init__` supplies `_render`."""

    __slots__ = ()
    _render: ClassVar[Callable[[object], str]]

    def _repr_html_(self) -> str:
        return ShownInNotebook._render(self)
