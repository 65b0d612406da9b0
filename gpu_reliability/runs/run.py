"""One call of a method or a calibration: its seed, its clock, its checkpoint and its cluster."""

import math
import secrets
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from gpu_reliability.arrays import Floats
from gpu_reliability.backends.scheduling import Pace
from gpu_reliability.errors import InputError, OutOfTimeError, ReliabilityError
from gpu_reliability.model.function import nearly_equal
from gpu_reliability.options import OPTIONS_OF
from gpu_reliability.runs.checkpoint import Checkpoint, CheckpointError
from gpu_reliability.runs.shards import shard_range
from gpu_reliability.runs.stopping import INTERRUPTED, TIME_LIMIT, signalled, signals_interrupt
from gpu_reliability.stream import STREAM_VERSION

T = TypeVar("T")
Progress = Callable[[int, int], None]

# Work is cut into slices of about this length. It is the most that Ctrl-C loses.
SLICE_SECONDS = 1.0
# A slice that ends this soon after the time limit is worth finishing.
_GRACE_SECONDS = 1.0
_FIRST_POINT = 2048


def _on_one_machine() -> float:
    return SLICE_SECONDS


@dataclass
class _Probe:
    values: Floats


class Run:
    """`stopped` is the status of unfinished work, once the run has been cut short.

    `fingerprint` is that of the model in hand, of which a calibration has many.
    """

    def __init__(self, progress: Progress | None = None, time_limit: float = math.inf) -> None:
        self._progress, self.deadline = progress, time.perf_counter() + time_limit
        self.checkpoint: Checkpoint | None = None
        self.stopped = self.fingerprint = ""
        self.slice_seconds: Callable[[], float] = _on_one_machine

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def check(self, grace: float = 0.0) -> None:
        """Raise if the run must stop."""
        if signalled.is_set() or self.stopped == INTERRUPTED:
            raise KeyboardInterrupt
        if self.stopped or self.seconds_left < -grace:
            raise OutOfTimeError("the time limit ran out" + self._how_to_go_on)

    def report(self, done: int, total: int) -> None:
        if self._progress:
            self._progress(done, max(done, total))

    def check_within_slice(self) -> None:
        self.check(_GRACE_SECONDS)

    @property
    def _how_to_go_on(self) -> str:
        return "; the same command resumes from the checkpoint" if self.checkpoint else ""

    @property
    def why_stopped(self) -> str:
        cause = "the run was interrupted" if self.stopped == INTERRUPTED else "the time limit ran out"
        return f"{cause}, so this is only the estimate so far{self._how_to_go_on}"

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """Work after which there is an estimate so far, however it ends."""
        try:
            yield
        except KeyboardInterrupt:
            self.stopped = INTERRUPTED
        except OutOfTimeError:
            self.stopped = TIME_LIMIT
        if self.stopped and self.checkpoint:
            self.checkpoint.save()

    def slices(self, samples: range, pace: Pace, cases: int = 1, least: int = 1) -> Iterator[range]:
        """For a caller that finishes each before it asks for the next."""
        while samples:
            self.check()
            whole, began = self.slice_seconds(), time.perf_counter()
            fitting = pace.size * min(1.0, self.seconds_left / whole) / cases
            # Small early slices cost next to nothing on one machine, and give a plot its points.
            gradual = (
                max(_FIRST_POINT, samples.start // 2) if self.slice_seconds is _on_one_machine else fitting
            )
            part = samples[: max(least, int(min(fitting, gradual)))]
            yield part
            pace.record(len(part) * cases, (time.perf_counter() - began) / whole)
            samples = samples[len(part) :]

    def recall(self, name: str, kind: type[T]) -> T | None:
        return self.checkpoint.get(f"{self.fingerprint} {name}", kind) if self.checkpoint else None

    def keep(self, name: str, state: object) -> None:
        if self.checkpoint:
            self.checkpoint.put(f"{self.fingerprint} {name}", state)

    def refusal(self, reason: str) -> InputError:
        assert self.checkpoint
        return CheckpointError(f"{self.checkpoint.place}: {reason}")

    def check_samples(self, held: int, most: int) -> None:
        if held > most:
            raise self.refusal(f"it holds {held:,} samples already, more than the {most:,} asked for")

    def check_black_box(self, values: Floats) -> None:
        """A function's text does not show all that it depends on, so its values are compared too."""
        if (held := self.recall("black box", _Probe)) is None:
            self.keep("black box", _Probe(values))
        elif not nearly_equal(held.values, values):
            raise self.refusal("it belongs to another problem: the limit state gave other values then")


def _identity(method: str, fingerprint: str, options: Mapping[str, Any]) -> dict[str, Any]:
    shard = options.get("shard")
    return {
        "fingerprint": fingerprint,
        "method": method,
        "seed": options["seed"],
        "stream_version": STREAM_VERSION,
        "on_nan": options.get("on_nan", "stop"),
        "shard": shard and "{}/{}".format(*shard),
        "first sample": shard_range(options).start if shard else 0,
    }


@contextmanager
def opened(
    method: str, fingerprint: str, options: dict[str, Any], progress: Progress | None
) -> Iterator[Run]:
    """Completes `options` with the seed, and with a live cluster for the scheduler's address."""
    run, received = Run(progress, options.get("time_limit", math.inf)), list[int]()
    run.fingerprint = fingerprint
    if "shard" in options:
        shard_range(options)  # refuses a missing seed before one is drawn
    try:
        with ExitStack() as stack:
            if "checkpoint" in options:
                received = stack.enter_context(signals_interrupt())
                run.checkpoint = Checkpoint(options["checkpoint"])
                stack.callback(run.checkpoint.close)
            if "seed" in OPTIONS_OF[method]:
                held = run.checkpoint and run.checkpoint.run.get("seed")
                options.setdefault("seed", held if isinstance(held, int) else secrets.randbits(48))
            if "scheduler" in options:
                from gpu_reliability.cluster.connection import connected

                options["scheduler"] = cluster = stack.enter_context(connected(options))
                run.slice_seconds, cluster.while_waiting = cluster.slice_seconds, run.check_within_slice
            if run.checkpoint:
                run.checkpoint.claim(_identity(method, fingerprint, options))
            try:
                yield run
            except BaseException as error:
                if run.checkpoint and not isinstance(error, CheckpointError):
                    with suppress(ReliabilityError):
                        run.checkpoint.save()
                raise
            if run.checkpoint:
                run.checkpoint.save()
    finally:
        if signal.SIGTERM in received:  # the program did not ask to outlive it
            signal.raise_signal(signal.SIGTERM)
