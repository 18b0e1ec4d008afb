"""Feeds a site's twin from the journal, so that after a crash it goes on as if there had been none.

The twin is deterministic, and is fed in the order of the journal's rows. Results are committed together with the
number of the last row that they cover. On a restart, the rows between the checkpoint and that number are fed
again and their results thrown away. Whatever does not follow from the rows alone is committed with a checkpoint.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

from services.journal import Journal
from services.journal.layouts import register_layout
from services.journal.results import Checkpoint, FaultSize
from services.live.cores import Answer, Cores, Hosted
from services.live.view import Sighting, View, feed, report
from twin.errors import InputError, quoted
from twin.model import Model
from twin.model.state_vector import StateVector
from twin.monitor import Twin
from twin.monitor.corrections import Correction
from twin.monitor.events import Event, EventKind
from twin.monitor.results import AlertEvent, Comparison, Step
from twin.monitor.what_if import Present

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 1024
_SIZE_NEWS = 0.03  # the change of a fault's size that is kept at once
_SIZE_EVERY = 3600.0  # s of the readings' time, or 20 of their intervals if that is less
_COMMIT_EVERY = 0.25  # s
_CHECKPOINT_EVERY = 30.0  # s


class Runner:
    """For one thread. After any exception its twin is ahead of the journal: make a new runner."""

    def __init__(
        self,
        model: Model,
        journal: Journal,
        announce: Callable[[View, list[Step], list[AlertEvent]], None],
        cores: Cores | None = None,
    ) -> None:
        self._model, self._states = model, StateVector(model, stream=True)
        self._cores = cores or Cores()
        self._cores.forget_the_dead()
        self._core = self._cores.of(journal.site)
        self._journal = journal
        self._announce = announce
        journal.sensors.adopt(model.site)
        self._layout = register_layout(journal.database, model)
        self._judged = journal.results.judged()
        self.steps_made = 0
        self._sizes: dict[str, FaultSize] = {}  # the latest of each alert
        self._unwritten: list[FaultSize] = []
        self._corrections: Sequence[Correction] = ()
        self._step: Step | None = None
        self._comparisons: dict[str, Comparison] = {}
        with self._core.turns.take():
            self._twin = self._resume()
        self._saved_at = time.monotonic()
        self._commit(self._judged, [], self._reconcile(), save=True)

    def advance(self) -> bool:
        """Judge some of the readings that wait. Returns whether there were any."""
        rows = self._journal.readings.after(self._judged, _ROWS_AT_ONCE)
        if not rows:
            return False
        core = self._cores.of(self._journal.site)
        with core.turns.take():
            if core is not self._core:
                self._twin, self._core = core.host(self._model, self.ask(Twin.save)), core
            count, steps, sightings = self._twin.call(feed, [own for _, own in rows], _COMMIT_EVERY)
            self._unwritten += self._new_sizes(sightings)
            self._commit(rows[count - 1][0], steps, [], save=time.monotonic() > self._saved_at + _CHECKPOINT_EVERY)
        return True

    def skip(self) -> int:
        """Pass over the readings that wait, as many as `advance` takes at most, and return their number."""
        rows = self._journal.readings.after(self._judged, _ROWS_AT_ONCE)
        if rows:
            self._commit(rows[-1][0], [], [], save=True)
        return len(rows)

    def finish(self) -> None:
        """Wait no longer for late readings."""
        self._commit(self._judged, self._twin.call(Twin.finish), [], save=True)

    def tell(self, kind: EventKind, element: str, size: float | None) -> tuple[Event, list[AlertEvent]]:
        """Journal an operator's event at the twin's present. Raises `InputError`, having changed nothing."""
        if kind == "accept" and element and not self._twin.call(Twin.can_accept, element):
            raise InputError(f"{quoted(element)} is no open alert that can be accepted. Give the `id` of one.")
        event = Event(self._journal.events.next_id(), self.ask(attrgetter("time")) or 0.0, kind, element, size)
        events = self._twin.call(Twin.tell, event)
        self._commit(self._judged, [], events, save=True, told=event)
        return event, events

    def ask(self, question: Callable[[Twin], Answer]) -> Answer:
        """For what only reads the twin. The question and its answer must be picklable."""
        return self._twin.call(question)

    def save(self) -> None:
        self._commit(self._judged, [], [], save=True)

    def _resume(self) -> Hosted:
        checkpoint = self._journal.results.checkpoint()
        if checkpoint is None:
            return self._core.host(self._model)
        try:
            twin = self._core.host(self._model, checkpoint.state, edited=True)
        except InputError as error:
            log.warning("%s: the twin starts afresh, and the history stays: %s", self._journal.site, error)
            self._journal.results.retire_checkpoint()
            return self._core.host(self._model)
        step = checkpoint.step
        if step and not twin.call(attrgetter("was_edited")):
            self._remember([step])
        elif twin.call(attrgetter("time")) is not None:
            self._remember([twin.call(Twin.present)])
        fed = checkpoint.reading
        while fed < self._judged:
            rows = self._journal.readings.after(fed, min(_ROWS_AT_ONCE, self._judged - fed))
            self._remember(twin.call(feed, [own for _, own in rows], math.inf)[1])
            fed = rows[-1][0]
        return twin

    def _reconcile(self) -> list[AlertEvent]:
        """What makes the journal's open alerts the twin's. They differ only after a fresh start or a changed site."""
        stored = {alert.id: alert for alert in self._journal.alerts.open()}
        alerts = self.ask(attrgetter("alerts"))
        events = [AlertEvent("opened", alert) for alert in alerts if stored.pop(alert.id, None) is None]
        for alert in stored.values():
            ended = max(alert.raised, self._journal.results.last_time() or alert.raised)
            message = f"{alert.message} Ended because the twin started afresh, or its place has left the site."
            events.append(AlertEvent("ended", replace(alert, ended=ended, message=message)))
        return events

    def _new_sizes(self, sightings: Sequence[Sighting]) -> list[FaultSize]:
        """Those that have changed, or were last kept a while ago."""
        sizes = []
        for now, patience, fault, lost in sightings:
            if not fault.alert or fault.size is None:
                continue
            last = self._sizes.get(fault.alert) or next(iter(self._journal.results.fault_sizes(fault.alert, 1)), None)
            is_alike = last and abs(fault.size - last.size) <= _SIZE_NEWS * abs(last.size)
            if last and now - last.time < (min(_SIZE_EVERY, 20 * patience) if is_alike else 1):
                continue
            if lost is None and fault.cause == "leak":
                since, before = (last.time, last.lost or 0.0) if last else (fault.onset or now, 0.0)
                lost = before + fault.size / 1000 * (now - since)
            sizes.append(FaultSize(now, fault.alert, fault.size, lost))
            self._sizes[fault.alert] = sizes[-1]
        return sizes

    def _remember(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._step = step
            self._comparisons.update((comparison.sensor, comparison) for comparison in step.comparisons)

    def _commit(
        self, judged: int, steps: list[Step], events: list[AlertEvent], save: bool, told: Event | None = None
    ) -> None:
        self._remember(steps)
        has_news = bool(events or told)
        events = [event for step in steps for event in step.events] + events
        save = save or any(change != "refined" for change, _ in events)
        is_recalibrated = any(step.recalibration for step in steps)
        view, status, saved, present = self._twin.call(report, save, is_recalibrated)
        if self._step and has_news:
            self._step = replace(self._step, status=status)
        checkpoint = None
        if saved:
            step = self._step and replace(self._step, comparisons=tuple(self._comparisons.values()))
            checkpoint, self._saved_at = Checkpoint(judged, saved, step), time.monotonic()
        rows, sizes, self._unwritten = range(self._judged + 1, judged + 1), self._unwritten, []
        self._journal.results.add(rows, steps, events, self._layout, checkpoint, told, sizes)
        self._judged = judged
        self.steps_made += len(steps)
        if save or is_recalibrated:
            self._corrections = view.corrections
        view = view._replace(
            step=self._step,
            comparisons=dict(self._comparisons),
            stepped=(self._step and self._journal.readings.arrival(self._step.time)) or time.time(),
            corrections=self._corrections,
            present=present and Present(self._states, *present),
        )
        self._announce(view, steps, events)
