"""The twins of one process compute in turns.

NumPy gives up the interpreter lock in most calls. When many threads compute at once, handing it round costs more than
their work, and a process that has once fallen behind never catches up.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Turns:
    """After `longest` seconds the next thread begins all the same, so one that hangs holds up no other."""

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._queue = threading.Lock()
        self._done = threading.Event()
        self._deadline = 0.0

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._queue:
            self._done.wait(max(self._deadline - time.monotonic(), 0.0))
            done = self._done = threading.Event()
            self._deadline = time.monotonic() + self._longest
        try:
            yield
        finally:
            done.set()
