"""Times rivals in turns, so that a noisy machine slows them alike."""

import math
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass
class Rival:
    """`run` takes a sample count and returns the number of failures."""

    run: Callable[[int], int]
    samples: int
    rates: list[float] = field(default_factory=list)
    failures: int = 0


def race(rivals: Mapping[str, Rival], rounds: int) -> None:
    for rival in rivals.values():
        rival.run(max(100_000, rival.samples // 20))  # imports and compiles
    for _ in range(rounds):
        for rival in rivals.values():
            began = time.perf_counter()
            rival.failures = rival.run(rival.samples)
            rival.rates.append(rival.samples / (time.perf_counter() - began))


def ratio(rival: Rival, base: Rival) -> str:
    ratios = [ours / theirs for ours, theirs in zip(rival.rates, base.rates, strict=True)]
    return f"{statistics.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"


def report(rivals: Mapping[str, Rival], base: str) -> None:
    """Print a table, having checked that every rival found the same failure probability."""
    best = max(rivals.values(), key=lambda rival: rival.samples)
    pf = best.failures / best.samples
    print(f"| | Million samples a second | Times {base}: median (range) | pf |\n|---|---|---|---|")
    for name, rival in rivals.items():
        if abs(rival.failures - pf * rival.samples) > 5 * math.sqrt(pf * rival.samples):
            raise SystemExit(f"{name} counts {rival.failures} of {rival.samples}, but pf is {pf:.3g}")
        rate, found = statistics.median(rival.rates) / 1e6, rival.failures / rival.samples
        print(f"| {name} | {rate:.3g} | {ratio(rival, rivals[base])} | {found:.2e} |")
