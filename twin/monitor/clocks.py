"""What one sensor's times tell of its clock, and of how late its readings come."""

import math
from dataclasses import dataclass, field

from twin.readings.reading import Reading

_STEADY_READINGS = 3
_FORGETTING = 0.8  # of a delay is left after a reading that comes in time


@dataclass
class SensorClock:
    """Times are the readings' own, in s. An offset is a reading's time less the time that the site had reached."""

    time: float  # of its last reading
    arrival: int  # how many readings had arrived then
    longest_gap: int = 0  # in arrivals
    interval: float = 0.0  # its usual one; zero while unknown
    anchor: tuple[float, float, int] = (-math.inf, math.inf, 0)  # a time, its offset, and the readings since
    offset: float = 0.0  # that it has held steadily
    lag: float = 0.0  # the most by which it has been behind since it last caught up
    delay: float = 0.0  # such a lag, after which it did catch up: it uploads in batches
    leaps: list[Reading] = field(default_factory=list)  # its last readings, if they leapt ahead of the site
    earlier: list[Reading] = field(default_factory=list)  # its last readings, if they were all far behind
    has_gone_back: bool = False  # and began before its own reading before them

    def note_arrival(self, arrivals: int) -> None:
        self.longest_gap = max(arrivals - self.arrival, int(0.9 * self.longest_gap))
        self.arrival = arrivals

    def follow(self, time: float, front: float, wait: float, tolerance: float) -> None:
        """A wrong clock keeps its offset while the site moves on. A logger that uploads a batch catches up."""
        if (step := time - self.time) > 0:
            self.interval = min(step, 1.5 * self.interval) if self.interval else step
        self.time, offset = time, time - front
        if not math.isfinite(offset):
            return
        since, held, count = self.anchor
        if abs(offset - held) > tolerance / 2:
            self.anchor, self.offset = (time, offset, 1), self.offset if abs(offset) > tolerance else 0.0
        elif count + 1 >= _STEADY_READINGS and time - since >= tolerance:
            self.anchor, self.offset = (time, offset, 1), offset
        else:
            self.anchor = since, held, count + 1
        if abs(self.offset) > tolerance:
            self.lag = self.delay = 0.0
        elif self.has_gone_back:
            self.lag = 0.0
        elif -offset > wait:
            self.lag = max(self.lag, -offset)
        else:
            self.lag, self.delay = 0.0, max(self.lag, _FORGETTING * self.delay)
