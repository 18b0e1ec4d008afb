"""Puts readings in the order of their own times, however they arrive, and sets aside those whose time is wrong."""

import math
import statistics
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

from twin.model.gauges import Gauges
from twin.monitor.clocks import SensorClock
from twin.readings.reading import Reading

_PATIENCE = 20  # rounds of readings that a quiet sensor keeps its vote for
_CLOCK_TOLERANCE = 120.0  # s
_LEAP = 10  # intervals by which a reading may be ahead of all before it
_ROUNDS = 8  # of readings that confirm a leap, or a step back
_ALONE = 3  # readings that leap while the site does not
_MOST_KEPT = 2000  # of a sensor's readings, while they await that
_TRIAL_READINGS = 30  # as few as this may have been typed to try the connection
_WEEK = 7 * 86400

Second = tuple[int, list[Reading]]


class Roles(NamedTuple):
    """The site's sensors, as the timeline needs them."""

    regular: frozenset[str]  # that are waited for
    compared: frozenset[str]
    lateness: float

    @classmethod
    def of(cls, gauges: Gauges, lateness: float) -> "Roles":
        regular = frozenset(name for name, gauge in gauges.items() if gauge.sensor.reports == "regularly")
        return cls(regular or frozenset(gauges), frozenset(g.name for g in (*gauges.hydraulic, *gauges.salt)), lateness)


@dataclass
class Timeline:
    """A second's readings wait until every sensor has passed it, or most sensors are `lateness` past it.

    So the result does not depend on how sensors interleave within `lateness`, and a minority of broken clocks
    cannot make the others late. Loggers that upload in batches are not waited for while others are prompt.
    """

    waiting: dict[int, list[Reading]] = field(default_factory=dict)  # by the second that they belong to
    done: int | None = None  # the last second that was released
    front: float = -math.inf  # the time that most sensors have reached
    voters: dict[str, SensorClock] = field(default_factory=dict)
    arrivals: int = 0
    wrong_clocks: dict[str, float] = field(default_factory=dict)  # sensor -> s ahead of the others
    late: int = 0  # readings that were not judged because of their time
    released: int = 0  # readings
    strays: list[Reading] = field(default_factory=list)  # far earlier than a start that is still in doubt
    received: float | None = None  # when the reading that last moved the front arrived, where that is known
    interval: float = 0.0  # the sensors' median
    before_leap: float = math.inf  # the front before the last leap that only the readings themselves confirmed
    overdue: list[Reading] = field(default_factory=list)  # late ones, for the caller to take
    # Kept from the last survey of all the sensors, so that most readings need none:
    behind: float = 0.0  # s by which the slowest right clock is steadily behind
    quorum: int = 0  # readings that must pass the front before it can move
    straggler: str = ""  # the sensor that is furthest behind

    def add(self, reading: Reading, roles: Roles, received: float | None = None) -> list[Second]:
        """Take one reading, and return the seconds that are now complete. `received` is the time of its arrival."""
        self.arrivals += 1
        clock = self.voters.get(reading.sensor)
        if clock is None and reading.sensor in roles.regular:
            clock = self.voters[reading.sensor] = SensorClock(-math.inf, self.arrivals)
        is_leap = self._is_leap(reading, clock, roles, received)
        if clock is None:
            self.late += is_leap
            if not is_leap:
                self._file(reading, roles)
            return []
        clock.note_arrival(self.arrivals)
        if is_leap:
            return self._hold(reading, clock, roles, received)
        if clock.leaps:
            self.late, clock.leaps = self.late + len(clock.leaps), []
        return self._take(reading, clock, roles, received)

    def drain(self, roles: Roles) -> list[Second]:
        """What still waits at the end of a recording, less what a broken clock put far in the future."""
        seconds = self._confirm(roles, None) if self.received is None and self._most("leaps", 1, roles) else []
        times = sorted(clock.time for clock in self.voters.values() if clock.time > -math.inf)
        if not times:
            return seconds + self._release(math.inf)
        reach = self._reach(roles) if self.interval else _WEEK
        return seconds + self._release(max(self.front, times[(len(times) - 1) // 2]) + reach)

    def is_false_start(self) -> bool:
        """Whether it began with a few readings, and most sensors have since reported from far earlier."""
        return 2 * len({reading.sensor for reading in self.strays}) > len(self.voters)

    def step_back(self, roles: Roles, received: float | None) -> list[Reading]:
        """The readings to go on with, if the site has kept to an earlier time than the twin's. Else none.

        Old readings that a gateway sends while the twin is at the present are no reason to go back.
        """
        if not self._most("earlier", _ROUNDS, roles):
            return []
        earlier = sorted(reading for clock in self.voters.values() for reading in clock.earlier)
        has_gone_back = any(clock.has_gone_back for clock in self.voters.values())
        if received is None:
            return earlier if has_gone_back and earlier[0].time >= self.before_leap else []
        is_stuck = self.front > min(received, earlier[-1].time + _WEEK) + self._reach(roles)
        return earlier if (has_gone_back or is_stuck) and not self._is_live(roles) else []

    def slow(self, roles: Roles) -> dict[str, float]:
        """The sensors whose readings come too late to be waited for, and the longest delay of each, s."""
        delays = {name: max(clock.delay, clock.lag) for name, clock in self.voters.items() if not clock.has_gone_back}
        return {name: delay for name, delay in delays.items() if delay > roles.lateness}

    def astray(self, roles: Roles) -> Reading | None:
        """A reading of the latest, where most sensors' times have leapt ahead or gone far back."""
        strayed = [(c.leaps or c.earlier)[-1] for c in self._active(roles).values() if c.leaps or c.earlier]
        return max(strayed) if 2 * len(strayed) > len(self._active(roles)) else None

    def _tolerance(self, roles: Roles) -> float:
        return _CLOCK_TOLERANCE + roles.lateness + 2 * self.interval

    def _reach(self, roles: Roles) -> float:
        return max(_LEAP * self.interval, self._tolerance(roles))

    def _is_live(self, roles: Roles) -> bool:
        return self.received is not None and abs(self.front - self.received) <= self._reach(roles)

    def _is_leap(self, reading: Reading, clock: SensorClock | None, roles: Roles, received: float | None) -> bool:
        """Whether it is further ahead than the time that has passed can explain."""
        if not self.interval or reading.time <= max(self.front, clock.time if clock else 0.0) + self._reach(roles):
            return False
        if received is None or self.received is None:
            return True
        is_now = abs(reading.time - received) <= self._tolerance(roles)
        return not is_now and reading.time - self.front > received - self.received + self._reach(roles)

    def _hold(self, reading: Reading, clock: SensorClock, roles: Roles, received: float | None) -> list[Second]:
        """A recording may have a gap, so a leap that lasts is followed. A live site never leaps into the future."""
        self.late += len(clock.leaps) == _MOST_KEPT
        clock.leaps = [*clock.leaps[1 - _MOST_KEPT :], reading]
        has_moved_on = self.front > clock.time + _ALONE * clock.interval
        if len(clock.leaps) >= _ALONE and has_moved_on and not self._most("leaps", 1, roles):
            self.wrong_clocks[reading.sensor] = reading.time - self.front
            self.late, clock.leaps = self.late + len(clock.leaps) - _ALONE, clock.leaps[-_ALONE:]
        elif self._most("leaps", _ROUNDS, roles) and not self._is_live(roles):
            return self._confirm(roles, received)
        return []

    def _confirm(self, roles: Roles, received: float | None) -> list[Second]:
        leaps = sorted(reading for clock in self.voters.values() for reading in clock.leaps)
        for clock in self.voters.values():
            clock.leaps = []
        self.before_leap = self.front
        return [second for each in leaps for second in self._take(each, self.voters[each.sensor], roles, received)]

    def _take(self, reading: Reading, clock: SensorClock, roles: Roles, received: float | None) -> list[Second]:
        if clock.time - roles.lateness <= reading.time <= clock.time:
            self._file(reading, roles, is_repeat=reading.time == clock.time)
            return []
        tolerance = self._tolerance(roles)
        is_earlier = reading.time < self.front - tolerance
        clock.has_gone_back = is_earlier and (clock.has_gone_back or reading.time < clock.time - tolerance)
        clock.follow(reading.time, self.front, self._wait(roles), tolerance)
        clock.earlier = [*clock.earlier[1 - _MOST_KEPT :], reading] if is_earlier else []
        if abs(clock.offset) > tolerance:
            self._refuse(reading.sensor, clock.offset, self.front + tolerance)
        else:
            self.wrong_clocks.pop(reading.sensor, None)
            self._file(reading, roles)
        self.quorum -= reading.time > self.front
        is_due = self.quorum <= 0 or reading.sensor == self.straggler
        return self._survey(roles, received) if is_due else []

    def _survey(self, roles: Roles, received: float | None) -> list[Second]:
        """Move the front, and release what is complete."""
        active = self._active(roles)
        right = (own.offset for name, own in self.voters.items() if name not in self.wrong_clocks)
        self.behind = -min(right, default=0.0)
        self.straggler = min(active, key=lambda name: (active[name].time, -active[name].arrival))
        steady = {name: own for name, own in active.items() if not (own.leaps or own.has_gone_back)}
        active = steady if 2 * len(steady) >= len(active) else active
        prompt = {name: own for name, own in active.items() if own.delay <= roles.lateness}
        has_slow = len(prompt) < len(active) and not roles.compared.isdisjoint(prompt)
        times = sorted(
            own.time for name, own in (prompt if has_slow else active).items() if name not in self.wrong_clocks
        )
        if self.arrivals <= _PATIENCE * max(len(roles.regular), 5):
            times = [-math.inf] * (len(roles.regular) - len(self.voters)) + times
        if not times:
            return []
        middle = (len(times) - (not has_slow)) // 2
        if times[middle] > self.front:
            self.front, self.received = times[middle], received
            intervals = [own.interval for own in active.values() if own.interval]
            self.interval = statistics.median(intervals) if intervals else 0.0
        self.quorum = bisect_right(times, self.front) - middle
        is_whole = len(times) == len(roles.regular)
        return self._release(max(times[0] if is_whole else -math.inf, self.front - self._wait(roles)))

    def _file(self, reading: Reading, roles: Roles, *, is_repeat: bool = False) -> None:
        second = math.ceil(reading.time)
        if self.done is None or second > self.done:
            self.waiting.setdefault(second, []).append(reading)
        elif not is_repeat:
            self.late += 1
            self.overdue.append(reading)
            if self.released <= _TRIAL_READINGS and second < self.done - _CLOCK_TOLERANCE - roles.lateness:
                self.strays = [*self.strays[-4 * len(roles.regular) :], reading]

    def _refuse(self, sensor: str, offset: float, after: float) -> None:
        """Set aside a reading by a wrong clock, and what waits of that sensor's in the future."""
        self.late, self.wrong_clocks[sensor] = self.late + 1, offset
        for second in [second for second in self.waiting if second > after]:
            self.waiting[second] = [reading for reading in self.waiting[second] if reading.sensor != sensor]
            if not self.waiting[second]:
                del self.waiting[second]

    def _wait(self, roles: Roles) -> float:
        """`lateness`, or more for a sensor that is steadily a little behind."""
        return roles.lateness if self.behind < roles.lateness else self.behind + roles.lateness

    def _active(self, roles: Roles) -> dict[str, SensorClock]:
        now, patience = self.arrivals, _PATIENCE * max(len(roles.regular), 5)
        return {name: c for name, c in self.voters.items() if now - c.arrival <= max(patience, 5 * c.longest_gap)}

    def _most(self, kind: str, count: int, roles: Roles) -> bool:
        """Whether most sensors have at least so many `leaps`, or `earlier` readings."""
        active = self._active(roles)
        return 2 * sum(len(getattr(clock, kind)) >= count for clock in active.values()) > len(active)

    def _release(self, before: float) -> list[Second]:
        if not self.waiting or min(self.waiting) >= before:
            return []
        seconds = sorted(second for second in self.waiting if second < before)
        self.done, self.released = seconds[-1], self.released + sum(len(self.waiting[second]) for second in seconds)
        if self.released > _TRIAL_READINGS:
            self.strays = []
        return [(second, once_each(self.waiting.pop(second))) for second in seconds]


def once_each(readings: list[Reading]) -> list[Reading]:
    """In order. Of a sensor's readings at one time, the first stands."""
    first = {(reading.time, reading.sensor): reading for reading in reversed(readings)}
    return sorted(first.values())
