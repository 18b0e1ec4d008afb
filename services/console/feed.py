"""The stream of events that keeps open pages up to date."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

from starlette.concurrency import run_in_threadpool

from services.console.causes import alert_view
from services.console.description import describe, field_of
from services.console.freshness import Freshness
from services.console.wire import event
from services.live.site import LiveSite
from services.service import Service
from twin.monitor.results import AlertEvent, Step

_TICK = 0.2  # s between updates of a busy site
_HEARTBEAT = 2.0  # s between updates of a quiet one
_LINKS_A_SECOND = 4000  # a larger network's field is sent less often
_MOST_KEPT = 200  # ended alerts, notes and runs that a page lists
_MOST_REJECTS = 20


class Feed:
    """One site as its pages see it. The work is done once for all of them, and only while one is open."""

    def __init__(self, site: LiveSite) -> None:
        self.site = site
        self.version = 0  # grows with every change
        self._edits = 0  # grows with every change to the record
        self._freshness = Freshness(site.journal, site.model.site.twin.lateness)
        self._lock = threading.Lock()
        self._made: dict[str, tuple[object, Any]] = {}
        site.subscribe(self._on_commit)

    @property
    def description(self) -> dict[str, Any]:
        model = self.site.model
        return self._cached("description", model, lambda: describe(model))

    def note_edit(self) -> None:
        """Tell the pages that a run or a note was changed."""
        self._edits += 1
        self.version += 1

    def state(self) -> dict[str, Any]:
        """What changes with every reading."""
        return self._cached("state", (self.version, time.monotonic() // 1), self._state)

    def record(self) -> bytes:
        """The event that lists alerts, runs, notes and rejected messages."""
        acknowledged = self.site.journal.alerts.acknowledged()
        key = self._edits, len(acknowledged), self.site.pipeline().rejected, self.site.journal.events.next_id()
        return self._cached("record", key, lambda: event("record", self._record(acknowledged)))

    def field(self) -> bytes | None:
        step = self.site.step
        if step is None:
            return None
        return self._cached("field", step, lambda: event("field", field_of(self.site.model, step)))

    def verdict(self) -> str:
        """One word for the list of sites."""
        state = self._cached("glance", time.monotonic() // _HEARTBEAT, self._state)
        return "stale" if state["stale"] else state["status"]["verdict"] if state["status"] else "unknown"

    def _on_commit(self, steps: list[Step], events: list[AlertEvent]) -> None:
        self._edits += bool(events)
        self.version += 1

    def _cached(self, name: str, key: object, make: Callable[[], Any]) -> Any:
        with self._lock:
            if name not in self._made or self._made[name][0] != key:
                self._made[name] = key, make()
            return self._made[name][1]

    def _state(self) -> dict[str, Any]:
        site, wall = self.site, time.time()
        step, status, comparisons, pipeline = site.step, site.status, site.comparisons, site.pipeline()
        latest = {name: last for name, last in site.journal.readings.latest().items() if name in site.model.gauges}
        first, last = site.journal.readings.span() or (None, None)
        now = last and min(last, site.now())  # one clock that runs ahead does not set the time
        stale = self._freshness.stale(latest, now or wall, wall)
        calibration = site.journal.results.last_calibration()
        predictions = {name: comparisons[name]._asdict() if name in comparisons else {} for name in latest}
        problems = {
            "The twin has lost the broker, and keeps trying to reach it.": not pipeline.connected,
            "The twin cannot store readings. See its log.": pipeline.connected and not pipeline.accepting,
            "The twin cannot judge these readings, which are stored all the same. See its log.": pipeline.failing,
        }
        if edit := site.problems.present.get("site"):
            problems[edit[0].upper() + edit[1:]] = True
        return {
            "first": first,
            "now": now,
            "time": step and step.time,
            "stale": bool(latest) and len(stale) == len(latest),
            "silence": wall - max(last.received for last in latest.values()) if latest else None,
            "status": status and vars(status),
            "progress": site.progress,
            "calibrated": calibration and calibration.time,
            "sensors": {
                name: predictions[name] | {"time": last.time, "value": last.value, "stale": name in stale}
                for name, last in latest.items()
            },
            "messages": {"readings": pipeline.readings, "late": pipeline.late, "rejected": pipeline.rejected},
            "problems": [text for text, holds in problems.items() if holds],
        }

    def _record(self, acknowledged: dict[str, float]) -> dict[str, Any]:
        journal = self.site.journal
        alerts = journal.alerts.all()
        kept = [each for index, each in enumerate(alerts) if each.ended is None or len(alerts) - index <= _MOST_KEPT]
        return {
            "alerts": [alert_view(alert, self.site.model, alert.id in acknowledged) for alert in kept],
            "events": [vars(told.event) | {"undone": told.undone} for told in journal.events.listed()[-_MOST_KEPT:]],
            "runs": [run._asdict() for run in journal.notebook.runs()[-_MOST_KEPT:]],
            "notes": [note._asdict() for note in journal.notebook.notes()[-_MOST_KEPT:]],
            "rejects": [reject._asdict() for reject in journal.rejects.recent(_MOST_REJECTS)],
        }


class Feeds(dict[str, Feed]):
    """A service's feeds by site."""

    def __init__(self, service: Service, demo: Callable[[], dict[str, Any]] | None) -> None:
        super().__init__({name: Feed(site) for name, site in service.sites.items()})
        self._stopping, self._demo = service.stopping, demo

    async def events(self, name: str, contact: object) -> AsyncIterator[bytes]:
        """`hello`, and then `record`, `field` and `state` as they change. A slow page skips updates."""
        feed = self[name]
        model = feed.site.model
        edition = await run_in_threadpool(lambda: feed.description["edition"])
        yield event("hello", {"edition": edition, "contact": contact})
        field_pause = len(feed.site.model.network.links) / _LINKS_A_SECOND
        version, beat_due, field_due = -1, 0.0, 0.0
        sent: set[bytes | None] = set()
        while not self._stopping.is_set() and feed.site.model is model:  # after an edit, the page connects anew
            if version != feed.version or time.monotonic() >= beat_due:
                version, now = feed.version, time.monotonic()
                beat_due = now + _HEARTBEAT
                if now >= field_due:
                    field, field_due = await run_in_threadpool(feed.field), now + field_pause
                record, state = await run_in_threadpool(self._update, feed)
                yield b"".join([*(part for part in (record, field) if part and part not in sent), state])
                sent = {record, field}
            await asyncio.sleep(_TICK)

    def _update(self, feed: Feed) -> tuple[bytes, bytes]:
        sites = [{"name": name, "verdict": other.verdict() if len(self) > 1 else None} for name, other in self.items()]
        state = feed.state() | {"sites": sites, "demo": self._demo and self._demo()}
        return feed.record(), event("state", state)
