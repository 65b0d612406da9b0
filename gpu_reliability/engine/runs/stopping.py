"""The ways in which a run ends early: Ctrl-C, SIGTERM, and the time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_reliability.results.result import Results

_ECHO_SECONDS = 1.0
# Set by a signal too, as Python drops an exception that is raised while it runs a finaliser.
signalled = threading.Event()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the estimates so far."""

    def __init__(self, results: Results) -> None:
        super().__init__(
            "\n".join(["the estimate so far, also in this exception's results:", *map(str, results[:3])])
        )
        self.results = results


@contextmanager
def signals_interrupt() -> Iterator[list[int]]:
    """Treat SIGTERM like Ctrl-C, unless the program handles it. Gives the signals that came."""
    received, last = list[int](), -math.inf

    def interrupt(number: int, _: object) -> None:
        nonlocal last
        received.append(number)
        signalled.set()
        # A wrapper may pass on a signal that came to its whole group. The echo must not spoil the last save.
        if (now := time.monotonic()) > last + _ECHO_SECONDS:
            last = now
            raise KeyboardInterrupt

    usual: dict[int, Any] = {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}
    on_main = threading.current_thread() is threading.main_thread()
    taken = [number for number, handler in usual.items() if on_main and signal.getsignal(number) == handler]
    try:
        for number in taken:
            signal.signal(number, interrupt)
        yield received
    finally:
        for number in taken:
            signal.signal(number, usual[number])
        if taken:
            signalled.clear()
