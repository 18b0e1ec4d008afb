"""Readings that come after their time was judged: the twin goes back to an earlier state and judges all anew.

So a logger that uploads once a day is judged in full, and holds up no alert from the others.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from twin.monitor.alerts import Account, Alerts
from twin.monitor.events import Event
from twin.monitor.ordering import Second, Timeline, once_each
from twin.monitor.results import Alert, AlertEvent, Comparison, Step
from twin.readings.reading import Reading

LONGEST_DELAY = 50 * 3600.0  # s
BY_HAND = 600.0  # s within which a reading that is taken by hand is typed in
_MOST_READINGS = 60_000
_EARLY = 0.25  # of the longest delay: how long late readings wait for those of the other slow loggers


@dataclass
class Revision:
    """What the twin has been given since `base`, which is its saved state then, or empty at the very start."""

    base: str = ""
    since: int | None = None  # the last second in the base
    seconds: dict[int, list[Reading]] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    count: int = 0  # of the readings
    pending: list[Reading] = field(default_factory=list)  # that have not been judged
    pending_since: float = 0.0  # the twin's time when the first of those came

    def log(self, second: int, readings: list[Reading]) -> None:
        self.seconds[second], self.count = readings, self.count + len(readings)

    def take(self, reading: Reading, now: float, reach: float) -> bool:
        """Whether a late reading can still be judged. At the very start, it may be so much before the first."""
        second = math.ceil(reading.time)
        if second <= (min(self.seconds, default=now) - reach if self.since is None else self.since):
            return False
        if all(reading[:2] != known[:2] for known in self.seconds.get(second, ())):
            self.pending_since = self.pending_since if self.pending else now
            self.pending.append(reading)
        return True

    def is_due(self, timeline: Timeline, delays: dict[str, float]) -> bool:
        """Once the batches are in, or when the log has grown to twice what is needed."""
        now, longest = timeline.done or 0, max(delays.values(), default=0.0)
        if not self.pending:
            return self.since is not None and bool(delays) and now - self.since > 2 * longest + BY_HAND
        clocks = {name: clock for name, clock in timeline.voters.items() if name in delays}
        if any(clocks[reading.sensor].lag for reading in self.pending[-1:] if reading.sensor in clocks):
            return False
        are_in = all(clock.time >= self.pending_since - _EARLY * longest for clock in clocks.values())
        return are_in or now - self.pending_since >= _EARLY * longest

    @property
    def is_full(self) -> bool:
        return self.count > _MOST_READINGS or next(reversed(self.seconds), 0) - next(iter(self.seconds), 0) > (
            3 * LONGEST_DELAY
        )

    def merged(self) -> list[Second]:
        seconds = {second: list(readings) for second, readings in self.seconds.items()}
        for reading in self.pending:
            seconds.setdefault(math.ceil(reading.time), []).append(reading)
        return [(second, once_each(seconds[second])) for second in sorted(seconds)]


def rerun(
    revision: Revision, cut: float, step: Callable[[Second, list[Event]], Step], save: Callable[[], str]
) -> tuple[Revision, list[Comparison], list[Alert]]:
    """Give all since the base to `step`. Returns the revision from `cut` on, the late readings' comparisons, and the
    alerts about their sensors that came and went before the cut."""
    late, sensors = {reading[:2] for reading in revision.pending}, {reading.sensor for reading in revision.pending}
    seconds, events = revision.merged(), revision.events
    after = Revision(revision.base, revision.since, events=list(events))
    comparisons, passed, opened = list[Comparison](), list[Alert](), set[str]()
    last_before = max((second for second, _ in seconds if second <= cut), default=None)
    for second, readings in seconds:
        due, events = [e for e in events if e.time < second], [e for e in events if e.time >= second]
        made = step((second, readings), due)
        comparisons += [each for each in made.comparisons if each[:2] in late]
        opened |= {alert.id for change, alert in made.events if change == "opened"}
        if second <= cut:
            ended = (alert for change, alert in made.events if change == "ended")
            passed += [alert for alert in ended if alert.id in opened and sensors.issuperset(alert.sensors[:1])]
        after.log(second, readings)
        if second == last_before:
            after = Revision(save(), second, events=list(events))
    return after, comparisons, passed


def reconcile(told: Alerts, revised: Alerts, passed: Iterable[Alert], time: float) -> list[AlertEvent]:
    """Make `revised` hold its own alerts under the ids that have been `told`, and return what is news."""
    found, events = revised.open, list[AlertEvent]()
    gone, new = (
        [subject for subject in one if subject not in other and subject.startswith("fault")]
        for one, other in ((told.open, found), (found, told.open))
    )
    renamed, earliest = dict(zip(gone, new, strict=False)), min((a.raised for a in told.open.values()), default=time)
    revised.open = {renamed.get(subject, subject): alert for subject, alert in told.open.items()}
    revised.last_raised, revised.raised_then = told.last_raised, told.raised_then
    for alert in passed:
        if alert.ended is not None and alert.ended < earliest:
            over = replace(alert, message=f"{alert.message} It was over before these readings came.")
            events += revised.tell("passed", Account.of(over), time) + revised.tell("passed", None, time)
    for subject in dict.fromkeys([*revised.open, *found]):
        events += revised.tell(subject, Account.of(found[subject]) if subject in found else None, time)
    return events
