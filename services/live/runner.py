"""Feeds a site's twin from the journal, so that after a crash it goes on as if there had been none.

The twin is deterministic, and is fed in the order of the journal's rows. Results are committed together with the
number of the last row that they cover. On a restart, the rows between the checkpoint and that number are fed
again and their results thrown away. Whatever does not follow from the rows alone is committed with a checkpoint.
"""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from services.journal import Journal
from services.journal.results import Checkpoint
from services.journal.snapshots import register_layout
from twin.errors import InputError
from twin.model import Model
from twin.monitor import Twin
from twin.monitor.results import AlertEvent, Comparison, Estimate, Step
from twin.network.layout import Properties
from twin.network.state import Conditions
from twin.readings.reading import Reading

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 1024
_SLICE = 16  # rows fed between two looks at the clock
_COMMIT_EVERY = 0.25  # s
_CHECKPOINT_EVERY = 30.0  # s


class View(NamedTuple):
    """The twin as of its last commit. It is replaced whole, so other threads need no lock."""

    step: Step | None
    comparisons: Mapping[str, Comparison]  # each sensor's latest
    properties: Properties
    parameters: Mapping[str, Estimate]
    late: int
    faults: Conditions
    smallest_leaks: Mapping[str, float]


class Runner:
    """For one thread. After any exception its twin is ahead of the journal: make a new runner."""

    def __init__(
        self, model: Model, journal: Journal, announce: Callable[[View, list[Step], list[AlertEvent]], None]
    ) -> None:
        self._model = model
        self._journal = journal
        self._announce = announce
        self._layout = register_layout(journal.database, model)
        self._judged = journal.results.judged()
        self.steps_made = 0
        self._step: Step | None = None
        self._comparisons: dict[str, Comparison] = {}
        self._twin = self._resume()
        self._saved_at = time.monotonic()
        self._commit(self._judged, [], self._reconcile(), save=True)

    def advance(self) -> bool:
        """Judge some of the readings that wait. Returns whether there were any."""
        rows = self._journal.readings.after(self._judged, _ROWS_AT_ONCE)
        steps: list[Step] = []
        deadline = time.monotonic() + _COMMIT_EVERY
        for first in range(0, len(rows), _SLICE):
            some = rows[first : first + _SLICE]
            steps += self._feed(self._twin, some)
            if time.monotonic() > deadline:
                break
        if rows:
            self._commit(some[-1][0], steps, [], save=time.monotonic() > self._saved_at + _CHECKPOINT_EVERY)
        return bool(rows)

    def skip(self) -> int:
        """Pass over the readings that wait, as many as `advance` takes at most, and return their number."""
        rows = self._journal.readings.after(self._judged, _ROWS_AT_ONCE)
        if rows:
            self._commit(rows[-1][0], [], [], save=True)
        return len(rows)

    def finish(self) -> None:
        """Wait no longer for late readings."""
        self._commit(self._judged, self._twin.finish(), [], save=True)

    def accept(self) -> list[AlertEvent]:
        events = self._twin.accept()
        self._commit(self._judged, [], events, save=True)
        return events

    def save(self) -> None:
        self._commit(self._judged, [], [], save=True)

    def _resume(self) -> Twin:
        checkpoint = self._journal.results.checkpoint()
        if checkpoint is None:
            return Twin(self._model)
        try:
            twin = Twin(self._model, checkpoint.state)
        except InputError as error:
            log.warning("%s: the twin starts afresh, and the history stays: %s", self._journal.site, error)
            self._journal.results.retire_checkpoint()
            return Twin(self._model)
        self._remember([checkpoint.step] if checkpoint.step else [])
        fed = checkpoint.reading
        while fed < self._judged:
            rows = self._journal.readings.after(fed, min(_ROWS_AT_ONCE, self._judged - fed))
            self._remember(self._feed(twin, rows))
            fed = rows[-1][0]
        return twin

    def _reconcile(self) -> list[AlertEvent]:
        """What makes the journal's open alerts the twin's. They differ only after a fresh start or a changed site."""
        stored = {alert.id: alert for alert in self._journal.alerts.open()}
        events = [AlertEvent("opened", alert) for alert in self._twin.alerts if stored.pop(alert.id, None) is None]
        for alert in stored.values():
            ended = max(alert.raised, self._journal.results.last_time() or alert.raised)
            message = f"{alert.message} Ended because the twin started afresh."
            events.append(AlertEvent("ended", replace(alert, ended=ended, message=message)))
        return events

    def _feed(self, twin: Twin, rows: Sequence[tuple[int, Reading | None]]) -> list[Step]:
        return twin.feed([reading for _, reading in rows if reading and reading.sensor in self._model.gauges])

    def _remember(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._step = step
            self._comparisons.update((comparison.sensor, comparison) for comparison in step.comparisons)

    def _commit(self, judged: int, steps: list[Step], events: list[AlertEvent], save: bool) -> None:
        twin = self._twin
        self._remember(steps)
        if self._step and events:
            self._step = replace(self._step, status=twin.status)
        events = [event for step in steps for event in step.events] + events
        checkpoint = None
        if save or any(change != "refined" for change, _ in events):
            step = self._step and replace(self._step, comparisons=tuple(self._comparisons.values()))
            checkpoint, self._saved_at = Checkpoint(judged, twin.save(), step), time.monotonic()
        self._journal.results.add(range(self._judged + 1, judged + 1), steps, events, self._layout, checkpoint)
        self._judged = judged
        self.steps_made += len(steps)
        view = View(
            self._step,
            dict(self._comparisons),
            twin.properties,
            dict(twin.parameters),
            twin.late,
            twin.faults,
            twin.smallest_leaks,
        )
        self._announce(view, steps, events)
