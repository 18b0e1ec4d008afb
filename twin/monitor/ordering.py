"""Puts readings in the order of their own times, however they arrive."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from twin.readings.reading import Reading

_PATIENCE = 20  # rounds of readings that a quiet sensor keeps its vote for
_CLOCK_TOLERANCE = 120.0  # s
_TRIAL_READINGS = 30  # as few as this may have been typed to try the connection
_WEEK = 7 * 86400


@dataclass
class _Voter:
    time: float  # of its last reading
    arrival: int  # how many readings had arrived then
    longest_gap: int = 0  # in arrivals


@dataclass
class Timeline:
    """A second's readings wait until every sensor has passed it, or most sensors are `lateness` past it.

    So the result does not depend on how sensors interleave within `lateness`, and a minority of broken clocks
    cannot make the others late.
    """

    waiting: dict[int, list[Reading]] = field(default_factory=dict)  # by the second that they belong to
    done: int | None = None  # the last second that was released
    front: float = -math.inf  # the time that most sensors have reached
    voters: dict[str, _Voter] = field(default_factory=dict)
    arrivals: int = 0
    wrong_clocks: dict[str, float] = field(default_factory=dict)  # sensor -> s ahead of the others
    late: int = 0
    released: int = 0  # readings
    strays: list[Reading] = field(default_factory=list)  # far earlier than a start that is still in doubt

    def add(self, reading: Reading, sensors: Collection[str], lateness: float) -> list[tuple[int, list[Reading]]]:
        """Take one reading, and return the seconds that are now complete, each with its readings."""
        voter = self.voters.get(reading.sensor)
        if voter is None:
            voter = self.voters[reading.sensor] = _Voter(math.nan, self.arrivals)
        second = math.ceil(reading.time)
        if self.done is None or second > self.done:
            self.waiting.setdefault(second, []).append(reading)
        elif reading.time != voter.time:
            self.late += 1
            if self.released <= _TRIAL_READINGS and second < self.done - _CLOCK_TOLERANCE - lateness:
                self.strays = [*self.strays[-4 * len(sensors) :], reading]
        self.arrivals += 1
        voter.longest_gap = max(self.arrivals - voter.arrival, int(0.9 * voter.longest_gap))
        voter.time, voter.arrival = reading.time, self.arrivals

        patience = _PATIENCE * max(len(sensors), 5)
        now, recently = self.arrivals, self.arrivals - patience
        times = [v.time for v in self.voters.values() if v.arrival >= recently or now - v.arrival <= 5 * v.longest_gap]
        if now <= patience:
            times += [-math.inf] * (len(sensors) - len(self.voters))
        times.sort()
        front = times[(len(times) - 1) // 2]
        if front > self.front:
            self.front = front
            self._check_clocks(max(front, reading.time) + _CLOCK_TOLERANCE + lateness)
        return self._release(max(times[0] if len(times) == len(sensors) else -math.inf, self.front - lateness))

    def is_false_start(self) -> bool:
        """Whether it began with a few readings, and most sensors have since reported from far earlier."""
        return 2 * len({reading.sensor for reading in self.strays}) > len(self.voters)

    def drain(self) -> list[tuple[int, list[Reading]]]:
        """What still waits at the end of a recording, less what a broken clock put far in the future."""
        times = sorted(voter.time for voter in self.voters.values())
        if not times:
            return []
        self._forget(self.wrong_clocks, self.front + _CLOCK_TOLERANCE)
        return self._release(max(self.front, times[(len(times) - 1) // 2]) + _WEEK)

    def _check_clocks(self, limit: float) -> None:
        """A sensor is wrong if it was past `limit` before the majority's latest reading arrived."""
        ahead = {name: voter.time - self.front for name, voter in self.voters.items() if voter.time > limit}
        self.wrong_clocks = ahead
        self._forget(ahead, limit)

    def _forget(self, sensors: Collection[str], after: float) -> None:
        for second in [second for second in self.waiting if second > after] if sensors else ():
            self.waiting[second] = [reading for reading in self.waiting[second] if reading.sensor not in sensors]
            if not self.waiting[second]:
                del self.waiting[second]

    def _release(self, before: float) -> list[tuple[int, list[Reading]]]:
        if not self.waiting or min(self.waiting) >= before:
            return []
        seconds = sorted(second for second in self.waiting if second < before)
        self.done, self.released = seconds[-1], self.released + sum(len(self.waiting[second]) for second in seconds)
        if self.released > _TRIAL_READINGS:
            self.strays = []
        return [(second, _once_each(self.waiting.pop(second))) for second in seconds]


def _once_each(readings: list[Reading]) -> list[Reading]:
    first = {(reading.time, reading.sensor): reading for reading in reversed(readings)}
    return sorted(first.values())
