"""Where the twins compute: in this process, and in helper processes once that cannot keep up.

A helper holds twins and nothing else. It opens no journal, so if it is lost, its sites resume as after a crash.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.managers import BaseManager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from services.live.turns import Turns
from twin.model import Model
from twin.monitor import Twin

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_LONGEST_TURN = 1.0  # s
_PATIENCE = 15.0  # s in which every twin of a core has had to wait for its turn
_RETRY = 600.0  # s without a new helper, after one has not started


class Hosted:
    """A twin that is reached only through functions. They, their arguments and their results must be picklable."""

    def __init__(self, model: Model, saved: bytes | None, edited: bool) -> None:
        self._twin = Twin(model, saved, edited=edited)

    def call(self, function: Callable[..., Answer], *arguments: object) -> Answer:
        return function(self._twin, *arguments)


class _Helper(BaseManager):
    Hosted: Any


_Helper.register("Hosted", Hosted)


class Core:
    def __init__(self, helper: _Helper | None = None) -> None:
        self.turns, self.helper = Turns(_LONGEST_TURN), helper

    def host(self, model: Model, saved: bytes | None = None, *, edited: bool = False) -> Hosted:
        return (self.helper.Hosted if self.helper else Hosted)(model, saved, edited)


class Cores:
    """The sites are dealt out over the cores that are in use. Any thread may ask where one belongs."""

    def __init__(self) -> None:
        self._cores = [Core()]
        self._places: dict[str, int] = {}
        self._lock = threading.Lock()

    def of(self, site: str) -> Core:
        with self._lock:
            return self._cores[self._places.setdefault(site, len(self._places)) % len(self._cores)]

    def forget_the_dead(self) -> None:
        """Give up the helpers that no longer answer."""
        if dead := [core for core in self._cores if core.helper and not _answers(core.helper)]:
            log.warning("a helper process has died, and its twins resume from their journals")
            with self._lock:
                self._cores = [core for core in self._cores if core not in dead]

    def look_after(self, stopping: threading.Event) -> None:
        """Until `stopping`, take another core whenever one is saturated."""
        pause = 1.0
        while not stopping.wait(pause):
            pause = 1.0
            is_saturated = any(core.turns.saturated() > _PATIENCE for core in self._cores)
            if is_saturated and len(self._cores) < min(usable_cores(), len(self._places)):
                try:
                    self._add()
                except (OSError, EOFError) as error:
                    log.warning("the twins cannot keep up, and no helper process starts: %s", error)
                    pause = _RETRY

    def close(self) -> None:
        for core in self._cores:
            if core.helper:
                core.helper.shutdown()

    def _add(self) -> None:
        helper = _Helper(ctx=multiprocessing.get_context("spawn"))  # forking would copy the other threads' locks
        helper.start(_prepare_helper)
        with self._lock:
            self._cores = [*self._cores, Core(helper)]
        for core in self._cores:
            core.turns.count_afresh()
        log.info("the twins could not keep up, and now use %d cores", len(self._cores))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _answers(helper: _Helper) -> bool:
    try:
        helper.connect()
    except (OSError, EOFError):
        return False
    return True


def _prepare_helper() -> None:
    """It ends when the service says so, which saves its twins first, or when the service is killed."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
