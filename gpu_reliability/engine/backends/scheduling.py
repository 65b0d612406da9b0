"""Shares a range of samples among threads or devices of any speed."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from gpu_reliability._util.arrays import Ints
from gpu_reliability.engine.backends.protocol import Job, Tally

T = TypeVar("T")

# Kernels count in 32 bits from a 64-bit start, so no piece may cross a multiple of this.
_SPAN = 2**32
LARGEST_PIECE = 2**31


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def piece_end(start: int, stop: int, size: int) -> int:
    return min(stop, start + min(size, LARGEST_PIECE), (start // _SPAN + 1) * _SPAN)


def pieces(start: int, stop: int, size: int) -> Iterator[range]:
    while start < stop:
        yield (piece := range(start, piece_end(start, stop, size)))
        start = piece.stop


class Pace:
    """Learns how much work one worker does in about `seconds`.

    It never goes below `least`, as a fixed cost above `seconds` would otherwise shrink it to nothing.
    """

    def __init__(self, least: int, seconds: float) -> None:
        self.size, self._least, self._seconds = least, least, seconds

    def record(self, work: int, seconds: float) -> None:
        fitting = work * self._seconds / max(seconds, 1e-9)
        # A small piece is mostly overhead, so unless it overran it is no reason to slow down.
        floor = self._least if seconds > self._seconds else self.size
        self.size = int(max(floor, min(fitting, 8 * work)))


class Dispenser:
    """Hands out each sample of a job exactly once."""

    def __init__(self, job: Job, workers: int, largest: int | None) -> None:
        self.job, self._next, self._workers = job, job.start, workers
        self._largest = largest or LARGEST_PIECE
        self._lock = threading.Lock()
        self.cancelled = False

    @property
    def has_more(self) -> bool:
        return not self.cancelled and self._next < self.job.stop

    def take(self, size: int) -> range:
        """The next piece, of at most `size` samples; empty when there is no more to do."""
        with self._lock:
            if self.cancelled:
                return range(0)
            # Pieces shrink towards the end, so that the workers finish together.
            share = (self.job.stop - self._next) // (2 * self._workers - 1)
            size = max(1, min(size, self._largest, max(share, size // 16)))
            piece = range(self._next, piece_end(self._next, self.job.stop, size))
            self._next = piece.stop
            return piece

    def finished(self, piece: range) -> None:
        with self._lock:
            self.job.advance(len(piece) * len(self.job.cases))

    def paced(self, pace: Pace, least: int = 1) -> Iterator[range]:
        """Pieces for a worker that finishes each before it asks for the next."""
        cases = len(self.job.cases)
        while piece := self.take(max(least, pace.size // cases)):
            began = time.perf_counter()
            yield piece
            pace.record(len(piece) * cases, time.perf_counter() - began)
            self.finished(piece)


def run_workers(job: Job, workers: Sequence[Callable[[Dispenser], T]], largest: int | None) -> list[T]:
    """Run the workers on one job. An error or Ctrl-C stops them all."""
    dispenser = Dispenser(job, len(workers), largest)
    if len(workers) == 1:
        return [workers[0](dispenser)]
    with ThreadPoolExecutor(len(workers), thread_name_prefix="gpu-reliability") as pool:
        try:
            futures = [pool.submit(worker, dispenser) for worker in workers]
            pending = set(futures)
            while pending:  # The timeout lets Ctrl-C through on Windows.
                done, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            dispenser.cancelled = True
    return [future.result() for future in futures]


def share(job: Job, workers: Sequence[Callable[[Dispenser], Tally]], largest: int | None) -> Tally:
    total = Tally.empty(len(job.cases))
    for tally in run_workers(job, workers, largest):
        total.add(tally)
    return total


def share_sums(job: Job, workers: Sequence[Callable[[Dispenser], Ints]], largest: int | None) -> Ints:
    first, *others = run_workers(job, workers, largest)
    return sum(others, first)
