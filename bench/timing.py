"""Times rivals in turns, so that a noisy machine slows them alike."""

import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass
class Rival:
    """`run` takes a sample count and a seed. It returns the failures, or None if it does not count."""

    run: Callable[[int, int], int | None]
    samples: int
    rates: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)

    @property
    def nanoseconds(self) -> float:
        return 1e9 / statistics.median(self.rates)

    @property
    def counted(self) -> int:
        return self.samples * len(self.counts)


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(rivals: Mapping[str, Rival], rounds: int, cases: int = 1) -> None:
    """Times them, and checks that they all find the same failure probability."""
    for rival in rivals.values():
        rival.run(rival.samples, 0)  # imports and compiles
    for seed in range(1, rounds + 1):
        for rival in rivals.values():
            began = time.perf_counter()
            count = rival.run(rival.samples, seed)
            rival.rates.append(rival.samples / (time.perf_counter() - began))
            rival.counts += [] if count is None else [count]
    best = max(rivals.values(), key=lambda rival: rival.counted)
    for name, rival in rivals.items():
        expected = sum(best.counts) * rival.counted / best.counted
        # The cases of the best rival may share their samples, and so scatter together.
        if abs(sum(rival.counts) - expected) > 5 * math.sqrt(
            expected * (1 + cases * rival.counted / best.counted)
        ):
            raise SystemExit(f"{name} counts {sum(rival.counts)} failures, where {expected:.0f} are expected")


def ratios(rival: Rival, base: Rival) -> list[float]:
    return [ours / theirs for ours, theirs in zip(rival.rates, base.rates, strict=True)]


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def report(rivals: Mapping[str, Rival], base: str) -> None:
    print(f"| | Million samples a second | Times {base}: median (range) |\n|---|---|---|")
    for name, rival in rivals.items():
        print(f"| {name} | {1000 / rival.nanoseconds:.3g} | {spread(ratios(rival, rivals[base]))} |")
