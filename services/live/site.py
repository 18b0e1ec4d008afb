"""One served site. Sites share nothing, and any thread may call any of this."""

import logging
import math
import statistics
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from services.journal import Journal, JournalError
from services.journal.database import JournalDamaged
from services.journal.outbox import Outbox
from services.journal.readings import Arrival, Stored, as_arrivals
from services.journal.rejects import Reject
from services.live.blindness import cause_of_blindness
from services.live.cores import Cores
from services.live.pipeline import Pipeline, measure_pipeline
from services.live.problems import Problems, Unavailable
from services.live.rush import Rush
from services.live.view import View
from services.live.worker import Worker
from twin.model import Model
from twin.monitor.corrections import Correction
from twin.monitor.events import Event, EventKind
from twin.monitor.results import AlertEvent, Comparison, Estimate, StandingFault, Status, Step
from twin.monitor.what_if import Present
from twin.network.layout import Properties
from twin.network.state import Conditions
from twin.readings.messages import MessageReader
from twin.readings.reading import Reading, iso_time

log = logging.getLogger(__name__)

Subscriber = Callable[[list[Step], list[AlertEvent]], None]

_CLOCK_MEMORY = 600.0  # s after which a quiet sensor no longer says what time it is
_STARTING = 30.0  # s that a request waits for the twin to resume
_COMPLAIN_EVERY = 60.0  # s
_NOTE_BLINDNESS_EVERY = 60.0  # s


class LiveSite:
    def __init__(
        self, model: Model, journal: Journal, outbox: Outbox | None = None, cores: Cores | None = None
    ) -> None:
        self.name = model.site.name
        self.model = model
        self.journal = journal
        self.outbox = outbox
        self.topics = MessageReader(model.site).topics
        self.problems = Problems(self.name)
        self.started = time.time()
        self.has_news = threading.Event()  # set when an alert may wait for the broker
        self.has_news.set()
        self.rush = Rush()
        self.worker = Worker(model, journal, self.problems, self.rush, cores or Cores(), self._announce)
        self._view = View(None, {}, model.network.properties, {}, 0, Conditions(), {})
        self._resumed = threading.Event()
        self._subscribers: dict[object, Subscriber] = {}
        self._complained: dict[str, float] = {}
        self._blind_noted = -math.inf

    @property
    def step(self) -> Step | None:
        return self._view.step

    @property
    def status(self) -> Status | None:
        """The last step's, unless readings are no longer being judged."""
        if (step := self.step) is None:
            return None
        cause = self.blindness()
        return replace(step.status, verdict="unknown", reason=cause) if cause else step.status

    @property
    def register(self) -> Sequence[StandingFault]:
        return self._view.register

    @property
    def corrections(self) -> Sequence[Correction]:
        return self._view.corrections

    @property
    def progress(self) -> float:
        """Of the learning, from 0 to 1."""
        return self._view.progress

    @property
    def present(self) -> Present | None:
        return self._view.present

    @property
    def comparisons(self) -> Mapping[str, Comparison]:
        """Each sensor's latest."""
        return self._view.comparisons

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        return self._view.parameters

    @property
    def properties(self) -> Properties:
        """As calibrated."""
        if not self.has_resumed(_STARTING):
            raise Unavailable("the twin has not started yet. See /healthz.")
        return self._view.properties

    @property
    def faults(self) -> Conditions:
        return self._view.faults

    @property
    def smallest_leaks(self) -> Mapping[str, float]:
        return self._view.smallest_leaks

    def blindness(self) -> str:
        """Why readings are not being judged; empty where they are."""
        latest = {name: last for name, last in self.journal.readings.latest().items() if name in self.model.gauges}
        lateness, lag = self.model.site.twin.lateness, self.pipeline().lag
        return cause_of_blindness(self._view, latest, self.problems.present, lateness, lag, time.time())

    def look_after(self) -> None:
        """Tell the health check, the pages and the journal when the twin is blind. Call it every second or so."""
        if damaged := self.journal.database.damaged:
            self.problems.report("journal", damaged)
            return
        cause, step = self.blindness(), self.step
        if step and bool(cause) != self.journal.notices.is_blind():
            self.journal.notices.note_blindness(self.now(), cause)
        if not cause or step is None:
            self.problems.clear("judging")
            return
        is_new = "judging" not in self.problems.present
        self.problems.report("judging", cause)
        if is_new or time.monotonic() > self._blind_noted + _NOTE_BLINDNESS_EVERY:
            self._blind_noted = time.monotonic()
            when = step.time + max(time.time() - min(self._view.stepped, time.time()), 1.0)
            self.journal.results.add_status(round(when, 3), replace(step.status, verdict="unknown", reason=cause))
            self._tell([], [])

    def edit(self, model: Model) -> None:
        """Go on with the site as it has been edited."""

        def change() -> None:
            self._view = self._view._replace(step=None, comparisons={}, properties=model.network.properties)
            self._view = self._view._replace(faults=Conditions(), register=(), present=None)
            self.model, self.topics = model, MessageReader(model.site).topics

        self.worker.edit(model, change)

    def has_resumed(self, patience: float) -> bool:
        """Whether the twin has loaded its saved state. It waits for that, unless the twin is failing."""
        return self._resumed.wait(0 if "twin" in self.problems.present else patience)

    def now(self) -> float:
        """The time by the readings' clock, which is this machine's unless a recording or simulation is playing."""
        wall, step = time.time(), self.step
        clocks = [
            latest.time + wall - latest.received
            for latest in self.journal.readings.latest().values()
            if wall - latest.received < _CLOCK_MEMORY and not latest.imported
        ]
        now = statistics.median_low(clocks) if clocks else wall
        return round(max(now, step.time) if step else now, 3)

    def add(self, readings: Iterable[Reading]) -> int:
        """Store readings that came by another way than MQTT, and return how many were new."""
        return self.store(as_arrivals(readings, time.time(), 0, -math.inf)).added

    def store(self, arrivals: Sequence[Arrival], rejects: Sequence[Reject] = (), repeats: int = 0) -> Stored:
        """Commit to the disk, or raise `JournalError`."""
        try:
            stored = self.journal.readings.add(arrivals, rejects, repeats)
        except JournalError as error:
            until = "" if isinstance(error, JournalDamaged) else " until there is room on the disk"
            self.problems.report("journal", f"readings are not acknowledged{until}: {error}")
            raise
        if not self.journal.database.damaged:
            self.problems.clear("journal")
        self.rush.note(len(arrivals))
        self.worker.wake()
        if rejects:
            self._complain("rejects", f"rejected a message on {rejects[-1].topic[:200]!r}: {rejects[-1].reason}")
        self._tell([], [])
        return stored

    def accept(self) -> list[AlertEvent]:
        """Take the network's present state as the new normal."""
        return self.worker.request(lambda runner: runner.tell("accept", "", None)[1] if self.step else [])

    def tell(self, kind: EventKind, element: str = "", size: float | None = None) -> tuple[Event, list[AlertEvent]]:
        """Journal what an operator did. Returns the event, and what it did to the alerts."""
        return self.worker.request(lambda runner: runner.tell(kind, element, size))

    def acknowledge(self, alert: str) -> bool:
        """Note that an operator has seen an alert. Returns whether there is such an alert."""
        is_known = self.journal.alerts.acknowledge(alert, self.now())
        self._tell([], [])
        return is_known

    def subscribe(self, subscriber: Subscriber) -> Callable[[], object]:
        """Have `subscriber` called on a service thread after each commit, until the function returned is called."""
        key = object()
        self._subscribers[key] = subscriber
        return lambda: self._subscribers.pop(key, None)

    def pipeline(self) -> Pipeline:
        return measure_pipeline(self.journal, self.problems, self.outbox, self._view.late)

    def _announce(self, view: View, steps: list[Step], events: list[AlertEvent]) -> None:
        if self._resumed.is_set() and view.late > self._view.late and view.step:
            self._complain(
                "late",
                f"{view.late:,} readings so far were stored but not judged, because of their times. "
                f"The twin is at {iso_time(view.step.time)}. Check the sensors' clocks.",
            )
        self._view = view
        self._resumed.set()
        for change, alert in events:
            self.has_news.set()
            if change != "refined":
                log.info("%s: %s alert %s %s: %s", self.name, alert.kind, alert.id, change, alert.message)
        self._tell(steps, events)

    def _tell(self, steps: list[Step], events: list[AlertEvent]) -> None:
        for subscriber in list(self._subscribers.values()):
            try:
                subscriber(steps, events)
            except Exception:
                log.exception("%s: a subscriber failed", self.name)

    def _complain(self, subject: str, text: str) -> None:
        if time.monotonic() >= self._complained.get(subject, 0.0):
            self._complained[subject] = time.monotonic() + _COMPLAIN_EVERY
            log.warning("%s: %s", self.name, text)
