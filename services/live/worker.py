"""The thread that runs one site's twin, and brings it back when it fails."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from services.journal import Journal, JournalError
from services.live.cores import Answer, Cores
from services.live.problems import Problems, Unavailable
from services.live.runner import Runner
from services.live.rush import Rush
from services.live.view import View
from twin.errors import InputError
from twin.model import Model
from twin.monitor import Twin
from twin.monitor.results import AlertEvent, Step

log = logging.getLogger(__name__)

_LOOK_EVERY = 1.0  # s; `import` adds readings from another process
_GATHER = 0.05  # s for the rest of a round of readings to arrive
_LEAST_QUIET = 2.0  # s
_PATIENCE = 30.0  # s that a request waits for the twin
_SKIP_AFTER = 2  # failures in a row, after which the readings at hand are passed over
_AFRESH_AFTER = 5  # and after which the saved state is given up
_LONGEST_PAUSE = 60.0  # s


class Worker(threading.Thread):
    def __init__(
        self,
        model: Model,
        journal: Journal,
        problems: Problems,
        rush: Rush,
        cores: Cores,
        announce: Callable[[View, list[Step], list[AlertEvent]], None],
    ) -> None:
        super().__init__(name=f"twin {journal.site}", daemon=True)
        self._model = model
        self._journal = journal
        self._problems = problems
        self._rush = rush
        self._cores = cores
        self._announce = announce
        self._stopping = threading.Event()
        self._woken = threading.Event()
        self._requests: queue.SimpleQueue[tuple[Callable[[Runner], Any], Future[Any]]] = queue.SimpleQueue()
        self._failures = 0

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()

    def edit(self, model: Model, on_change: Callable[[], None]) -> None:
        """Go on with another model. `on_change` is called on this thread, between the two. For other threads."""

        def change(runner: Runner) -> None:
            runner.finish()
            Twin(model, runner.ask(Twin.save), edited=True)  # whatever fails, fails while the old site still runs
            self._journal.sensors.adopt(model.site)
            self._model = model
            on_change()

        self.request(change)

    def request(self, work: Callable[[Runner], Answer]) -> Answer:
        """Have something done between two batches of readings. For other threads."""
        request: Future[Answer] = Future()
        self._requests.put((work, request))
        self.wake()
        try:
            return request.result(_PATIENCE)
        except TimeoutError:
            if request.cancel():
                raise Unavailable("the twin is busy or failing, and nothing was changed. See /healthz.") from None
            return request.result()

    def run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            try:
                self._work()
                pause = 0.0
            except JournalError as error:
                self._problems.report("twin", f"the twin waits: {error}")
                pause = 2.0
            except Exception as error:
                if not self._failures:
                    log.exception("%s: the twin failed", self._journal.site)
                self._problems.report("twin", f"the twin is failing: {error or type(error).__name__}")
                self._failures += 1
                pause = min(0.5 * 2 ** min(self._failures - 1, 10), _LONGEST_PAUSE)

    def _work(self) -> None:
        if self._failures == _AFRESH_AFTER:
            log.warning("%s: the twin starts afresh, because it keeps failing", self._journal.site)
            self._journal.results.retire_checkpoint()
        model = self._model
        runner = Runner(model, self._journal, self._announce, self._cores)
        if self._failures >= _SKIP_AFTER and (skipped := runner.skip()):
            log.warning("%s: %d readings are stored but not judged", self._journal.site, skipped)
        if not self._failures:
            self._problems.clear("twin")
        quiet_since: float | None = time.monotonic()
        while not self._stopping.is_set():
            self._woken.clear()
            self._answer_request(runner)
            if self._model is not model:
                return
            if self._rush.holds_back("twin"):
                self._stopping.wait(_GATHER)
                continue
            if runner.advance():
                quiet_since = time.monotonic()
                self._check_recovery(runner)
                continue
            # Silence counts only while readings could arrive: an outage must not cut a round of them in two.
            if quiet_since is not None and not self._problems.is_accepting:
                quiet_since = time.monotonic()
            if quiet_since and time.monotonic() - quiet_since > max(self._model.site.twin.lateness, _LEAST_QUIET):
                runner.finish()
                quiet_since = None
            if self._woken.wait(_LOOK_EVERY):
                self._stopping.wait(_GATHER)
        runner.save()

    def _check_recovery(self, runner: Runner) -> None:
        if self._failures and runner.steps_made:
            self._failures = 0
            self._problems.clear("twin")

    def _answer_request(self, runner: Runner) -> None:
        if self._requests.empty():
            return
        work, request = self._requests.get()
        self.wake()
        if not request.set_running_or_notify_cancel():
            return
        try:
            runner.advance()
            request.set_result(work(runner))
        except InputError as error:
            request.set_exception(error)
        except Exception as error:
            request.set_exception(Unavailable(f"the twin failed, and nothing was changed: {error}"))
            raise
