"""Gives users the samples behind an estimate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpu_reliability import limits
from gpu_reliability.arrays import AnyArray
from gpu_reliability.backends.black_box import BlackBox
from gpu_reliability.backends.protocol import to_host
from gpu_reliability.backends.registry import open_backend
from gpu_reliability.errors import BackendError, InputError, located
from gpu_reliability.graph.node import Node
from gpu_reliability.model.problem import Problem, Study, model_of
from gpu_reliability.options import CHECKS, checked, whole_number

if TYPE_CHECKING:
    import pandas as pd

_MOST_NUMBERS = 2**36


class Samples(Mapping[str, AnyArray]):
    """Each variable's values by name. `g` has the limit state's, and `indices` the sample numbers."""

    def __init__(self, names: Sequence[str], rows: AnyArray, g: AnyArray, indices: range) -> None:
        self._rows = dict(zip(names, rows, strict=True))
        self.g, self.indices = g, indices

    def __getitem__(self, name: str) -> AnyArray:
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def table(self) -> pd.DataFrame:
        """A row for each sample. The limit state is the column "g(x)", which no variable can be called."""
        import pandas as pd

        columns = {name: to_host(values) for name, values in {**self._rows, "g(x)": self.g}.items()}
        return pd.DataFrame(
            columns, index=pd.RangeIndex(self.indices.start, self.indices.stop, name="sample")
        )

    def __repr__(self) -> str:
        return f"<Samples {self.indices.start} to {self.indices.stop - 1} of {', '.join(self._rows)}>"


def sample(
    problem: Problem,
    count: int,
    *,
    seed: int,
    start: int = 0,
    backend: str = "numpy",
    device: int | None = None,
) -> Samples:
    """Samples `start` to `start + count - 1` of a seed: the very ones that `monte_carlo` counts.

    With `backend="cuda"` the values are CuPy arrays, on GPU number `device` (the first by default).
    """
    model = model_of(problem)
    if isinstance(problem, Study) and len(problem) > 1:
        raise InputError("sample takes one case of a study, such as study[0]")
    with located("count"):
        count = whole_number(1, _MOST_NUMBERS // len(model.variables))(count)
    with located("start"):
        start = whole_number(0, limits.SAMPLES - count)(start)
    with located("seed"):
        seed = CHECKS["seed"](seed)
    engine, _ = open_backend(checked({"backend": backend, "devices": device}))
    indices, names = range(start, start + count), list(model.variables)
    try:
        with engine.on_device():
            if isinstance(model.limit_state, Node):
                rows = engine.sampler([*model.sampled.values(), model.g(model.sampled)])(
                    seed, start, indices.stop
                )
                return Samples(names, rows[:-1], rows[-1], indices)
            box = BlackBox(model, engine, {})
            rows = box.draw(seed, start, indices.stop)
            g = np.empty_like(rows[0])

            def keep(batch: range, _: AnyArray, margins: AnyArray) -> None:
                g[batch.start - start : batch.stop - start] = np.asarray(margins, np.float64, like=g)

            box.in_batches(seed, indices, keep)
            return Samples(names, rows, g, indices)
    except MemoryError as error:
        raise BackendError(
            f"{count:,} samples do not fit in memory: ask for them in parts, with start="
        ) from error
