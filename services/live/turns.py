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
        self._free = self._taken = time.monotonic()  # when a thread last began at once, and when one last began

    @contextmanager
    def take(self) -> Iterator[None]:
        is_free = not self._queue.locked() and (self._done.is_set() or time.monotonic() > self._deadline)
        with self._queue:
            self._done.wait(max(self._deadline - time.monotonic(), 0.0))
            done = self._done = threading.Event()
            self._taken = time.monotonic()
            self._free, self._deadline = self._taken if is_free else self._free, self._taken + self._longest
        try:
            yield
        finally:
            done.set()

    def saturated(self) -> float:
        """For how many seconds every thread has had to wait for its turn."""
        return self._taken - self._free

    def count_afresh(self) -> None:
        self._free = time.monotonic()
