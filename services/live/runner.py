"""Feeds a site's twin from the journal, so that after a crash it goes on as if there had been none.

The twin is deterministic, and is fed in the order of the journal's rows. Results are committed together with the
number of the last row that they cover. On a restart, the rows between the checkpoint and that number are fed
again and their results thrown away. Whatever does not follow from the rows alone is committed with a checkpoint.
"""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from services.journal import Journal
from services.journal.layouts import register_layout
from services.journal.results import Checkpoint, FaultSize
from services.live.turns import Turns
from twin.errors import InputError, quoted
from twin.model import Model
from twin.monitor import Twin
from twin.monitor.corrections import Correction
from twin.monitor.events import Event, EventKind
from twin.monitor.results import AlertEvent, Comparison, Estimate, StandingFault, Step
from twin.monitor.what_if import Present
from twin.network.layout import Properties
from twin.network.state import Conditions

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_ROWS_AT_ONCE = 1024
_SIZE_NEWS = 0.03  # the change of a fault's size that is kept at once
_SIZE_EVERY = 3600.0  # s of the readings' time, or 20 of their intervals if that is less
_SLICE = 16  # rows fed between two looks at the clock
_COMMIT_EVERY = 0.25  # s
_CHECKPOINT_EVERY = 30.0  # s
_TURNS = Turns(longest=1.0)


class View(NamedTuple):
    """The twin as of its last commit. It is replaced whole, so other threads need no lock."""

    step: Step | None
    comparisons: Mapping[str, Comparison]  # each sensor's latest
    properties: Properties
    parameters: Mapping[str, Estimate]
    late: int
    faults: Conditions
    smallest_leaks: Mapping[str, float]
    register: Sequence[StandingFault] = ()
    obstacle: str = ""  # as the twin's
    patience: float = 0.0
    stepped: float = math.inf  # when the last step's readings arrived
    progress: float = 0.0  # of the learning
    corrections: Sequence[Correction] = ()
    present: Present | None = None


class Runner:
    """For one thread. After any exception its twin is ahead of the journal: make a new runner."""

    def __init__(
        self, model: Model, journal: Journal, announce: Callable[[View, list[Step], list[AlertEvent]], None]
    ) -> None:
        self._model = model
        self._journal = journal
        self._announce = announce
        journal.sensors.adopt(model.site)
        self._layout = register_layout(journal.database, model)
        self._judged = journal.results.judged()
        self.steps_made = 0
        self._sizes: dict[str, FaultSize] = {}  # the latest of each alert
        self._unwritten: list[FaultSize] = []
        self._corrections: list[Correction] = []
        self._step: Step | None = None
        self._comparisons: dict[str, Comparison] = {}
        with _TURNS.take():
            self._twin = self._resume()
        self._saved_at = time.monotonic()
        self._commit(self._judged, [], self._reconcile(), save=True)

    def advance(self) -> bool:
        """Judge some of the readings that wait. Returns whether there were any."""
        rows = self._journal.readings.after(self._judged, _ROWS_AT_ONCE)
        if not rows:
            return False
        steps: list[Step] = []
        with _TURNS.take():
            deadline = time.monotonic() + _COMMIT_EVERY
            for first in range(0, len(rows), _SLICE):
                some = rows[first : first + _SLICE]
                for reading, received in (each for _, own in some for each in own):
                    if made := self._twin.feed([reading], [received]):
                        steps += made
                        self._unwritten += self._new_sizes()
                if time.monotonic() > deadline:
                    break
            self._commit(some[-1][0], steps, [], save=time.monotonic() > self._saved_at + _CHECKPOINT_EVERY)
        return True

    def skip(self) -> int:
        """Pass over the readings that wait, as many as `advance` takes at most, and return their number."""
        rows = self._journal.readings.after(self._judged, _ROWS_AT_ONCE)
        if rows:
            self._commit(rows[-1][0], [], [], save=True)
        return len(rows)

    def finish(self) -> None:
        """Wait no longer for late readings."""
        self._commit(self._judged, self._twin.finish(), [], save=True)

    def tell(self, kind: EventKind, element: str, size: float | None) -> tuple[Event, list[AlertEvent]]:
        """Journal an operator's event at the twin's present. Raises `InputError`, having changed nothing."""
        twin = self._twin
        if kind == "accept" and element and not twin.can_accept(element):
            raise InputError(f"{quoted(element)} is no open alert that can be accepted. Give the `id` of one.")
        event = Event(self._journal.events.next_id(), twin.time or 0.0, kind, element, size)
        events = twin.tell(event)
        self._commit(self._judged, [], events, save=True, told=event)
        return event, events

    def ask(self, question: Callable[[Twin], Answer]) -> Answer:
        """For what only reads the twin."""
        return question(self._twin)

    def save(self) -> None:
        self._commit(self._judged, [], [], save=True)

    def _resume(self) -> Twin:
        checkpoint = self._journal.results.checkpoint()
        if checkpoint is None:
            return Twin(self._model)
        try:
            twin = Twin(self._model, checkpoint.state, edited=True)
        except InputError as error:
            log.warning("%s: the twin starts afresh, and the history stays: %s", self._journal.site, error)
            self._journal.results.retire_checkpoint()
            return Twin(self._model)
        step = checkpoint.step
        if step and not twin.was_edited:
            self._remember([step])
        elif twin.time is not None:
            self._remember([twin.present()])
        fed = checkpoint.reading
        while fed < self._judged:
            rows = self._journal.readings.after(fed, min(_ROWS_AT_ONCE, self._judged - fed))
            batch = [each for _, own in rows for each in own]
            self._remember(twin.feed([reading for reading, _ in batch], [received for _, received in batch]))
            fed = rows[-1][0]
        return twin

    def _reconcile(self) -> list[AlertEvent]:
        """What makes the journal's open alerts the twin's. They differ only after a fresh start or a changed site."""
        stored = {alert.id: alert for alert in self._journal.alerts.open()}
        events = [AlertEvent("opened", alert) for alert in self._twin.alerts if stored.pop(alert.id, None) is None]
        for alert in stored.values():
            ended = max(alert.raised, self._journal.results.last_time() or alert.raised)
            message = f"{alert.message} Ended because the twin started afresh, or its place has left the site."
            events.append(AlertEvent("ended", replace(alert, ended=ended, message=message)))
        return events

    def _new_sizes(self) -> list[FaultSize]:
        """Of the faults that have an alert, where they have changed or were last kept a while ago."""
        twin, sizes = self._twin, []
        for fault in twin.register:
            if not fault.alert or fault.size is None or twin.time is None:
                continue
            last = self._sizes.get(fault.alert) or next(iter(self._journal.results.fault_sizes(fault.alert, 1)), None)
            is_alike = last and abs(fault.size - last.size) <= _SIZE_NEWS * abs(last.size)
            if last and twin.time - last.time < (min(_SIZE_EVERY, 20 * twin.patience) if is_alike else 1):
                continue
            lost = None
            if tracked := twin.leaks.get(fault.alert):
                lost = tracked.lost
            elif fault.cause == "leak":
                since, before = (last.time, last.lost or 0.0) if last else (fault.onset or twin.time, 0.0)
                lost = before + fault.size / 1000 * (twin.time - since)
            sizes.append(FaultSize(twin.time, fault.alert, fault.size, lost))
            self._sizes[fault.alert] = sizes[-1]
        return sizes

    def _remember(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._step = step
            self._comparisons.update((comparison.sensor, comparison) for comparison in step.comparisons)

    def _commit(
        self, judged: int, steps: list[Step], events: list[AlertEvent], save: bool, told: Event | None = None
    ) -> None:
        twin = self._twin
        self._remember(steps)
        if self._step and (events or told):
            self._step = replace(self._step, status=twin.status)
        events = [event for step in steps for event in step.events] + events
        checkpoint = None
        if save or any(change != "refined" for change, _ in events):
            step = self._step and replace(self._step, comparisons=tuple(self._comparisons.values()))
            checkpoint, self._saved_at = Checkpoint(judged, twin.save(), step), time.monotonic()
        rows, sizes, self._unwritten = range(self._judged + 1, judged + 1), self._unwritten, []
        self._journal.results.add(rows, steps, events, self._layout, checkpoint, told, sizes)
        self._judged = judged
        self.steps_made += len(steps)
        if checkpoint or any(step.recalibration for step in steps):
            self._corrections = twin.corrections()
        view = View(
            self._step,
            dict(self._comparisons),
            twin.properties,
            dict(twin.parameters),
            twin.late,
            twin.faults,
            twin.smallest_leaks,
            twin.register,
            twin.obstacle,
            twin.patience,
            (self._step and self._journal.readings.arrival(self._step.time)) or time.time(),
            twin.progress,
            self._corrections,
            twin.as_it_stands(),
        )
        self._announce(view, steps, events)
