"""The boundary readings as the model's inputs: smoothed while they are steady, and marked stale in a gap."""

import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

from twin.model.gauges import Gauge
from twin.model.state_vector import StateVector
from twin.monitor.sensor_health import ON_CHANGE
from twin.monitor.smoothing import Smoother
from twin.monitor.validation import SensorRecord
from twin.readings.reading import Reading

_MOST_SCATTER = 2.0  # a boundary that varies more than this, in stated variances, may be moving really
_MOST_NOISE = 25.0  # but on a rig it is smoothed up to this, once enough readings have shown its noise
# Standard deviations by which readings may lean before the smoother follows. On a rig, following correlated noise
# would send fronts of salt through the model that are not there, and their uncertain timing would hide a closure.
_SLACK, _LEAST_SLACK = 1.5, 0.75
_MEMORY = 40  # readings in a running mean
_DEAD_BAND = 0.25  # standard deviations; a smaller change is not worth a solve
_FIRST_WAIT = 60.0  # s for which a boundary sensor whose pace is unknown is waited for
_OVERDUE = 1.5  # of its usual interval
_INTERVALS = 5  # of which the usual one is the median
_NOISE_KNOWN = 10  # readings, after which a sensor's scatter is believed
_POLLED = 10  # readings at the site's pace show that a setting is not reported only when it changes


@dataclass
class Course:
    """One boundary sensor's recent readings, in SI."""

    time: float = -math.inf
    value: float = math.nan
    intervals: list[float] = field(default_factory=list)  # s
    change: float = 0.0  # the mean square of the change from one reading to the next
    smoother: Smoother = field(default_factory=Smoother)


@dataclass
class BoundaryRecord:
    values: dict[str, float] = field(default_factory=dict)  # what drives the model, SI
    temperatures: dict[str, float] = field(default_factory=dict)
    courses: dict[str, Course] = field(default_factory=dict)


class Smoothed(NamedTuple):
    smoothed_off: float  # the reading less the value that drives the model
    sigma: float
    changed_after: float  # where it shows a jump, the time of the sensor's reading before it; else infinite


class Boundaries:
    def __init__(self, states: StateVector, record: BoundaryRecord, sensors: SensorRecord) -> None:
        self.record, self._sensors = record, sensors
        self._is_town = states.is_town
        boundaries = states.model.gauges.boundaries
        self.gauges = {g.name: g for g in boundaries if g not in states.rows and g.sensor.measures != "temperature"}
        self._supplied = [supply.gauge for supply in states.supplies if supply.gauge]
        for name in self.gauges:
            record.courses.setdefault(name, Course())

    def temperature(self, gauge: Gauge) -> float | None:
        return self.record.temperatures.get(gauge.sensor.temperature or "")

    def warm(self, gauge: Gauge, reading: Reading) -> None:
        """Take a thermometer's reading."""
        value = self.record.temperatures[gauge.name] = gauge.to_si(reading.value)
        self._sensors.health[gauge.name].follow(gauge, reading.value, value, gauge.sigma(reading.value), math.nan, 0.0)

    def take(self, gauge: Gauge, reading: Reading) -> Smoothed:
        values, course, health = self.record.values, self.record.courses[gauge.name], self._sensors.health[gauge.name]
        value, sigma = gauge.to_si(reading.value, self.temperature(gauge)), gauge.sigma(reading.value)
        before = course.time
        if self._is_town and gauge.sensor.measures == "demand":  # a factory may draw anything, for a moment or for good
            health.follow(gauge, reading.value, value, sigma, 0.0, math.inf)
        else:
            health.follow(gauge, reading.value, value, sigma, math.nan, 0.0)
        if math.isfinite(before):
            course.intervals = [*course.intervals[1 - _INTERVALS :], reading.time - before]
            course.change += ((value - course.value) ** 2 - course.change) / min(health.readings, _MEMORY)
        course.time, course.value = reading.time, value
        if gauge.sensor.measures in ON_CHANGE or gauge.sensor.reports != "regularly":
            is_news = gauge.name not in values or abs(value - values[gauge.name]) > 4 * sigma
            is_polled = health.readings < 2 or reading.time - before <= max(10 * self._sensors.pace, _FIRST_WAIT)
            values[gauge.name] = value
            return Smoothed(0.0, sigma, before if is_news and is_polled else math.inf)
        if health.fault and gauge.name in values:
            return Smoothed(0.0, sigma, math.inf)
        stated, smoother = sigma, course.smoother
        sigma *= math.sqrt(min(max(health.scatter, 1.0), _MOST_SCATTER))
        if self._is_town or health.scatter > _MOST_NOISE or health.readings <= _NOISE_KNOWN:
            has_jumped = smoother.add(value, sigma, 1 if health.scatter > 2 * _MOST_SCATTER else _MEMORY, _LEAST_SLACK)
        else:
            has_jumped = smoother.add(value, smoother.noise(value, stated, health.scatter), _MEMORY, _SLACK)
        changed_after = before if has_jumped else math.inf
        if gauge.is_flow and abs(smoother.value) < 3 * sigma / math.sqrt(smoother.count):
            values[gauge.name] = 0.0  # whether any brine flows matters more than the last digit
            return Smoothed(0.0, sigma, changed_after)
        if not abs(smoother.value - values.get(gauge.name, math.nan)) < _DEAD_BAND * sigma:
            values[gauge.name] = smoother.value
        return Smoothed(value - values[gauge.name], sigma, changed_after)

    def stale(self, time: float) -> tuple[str, ...]:
        """The supplies whose sensors are overdue or distrusted. The filter estimates those."""
        return tuple(gauge.name for gauge in self._supplied if self._is_stale(gauge, time))

    def wander(self, gauge: Gauge, seconds: float) -> float:
        """The variance of a stale boundary's change in that time, as a random walk like its past."""
        course = self.record.courses[gauge.name]
        return max(course.change, gauge.sigma(0.0) ** 2) * seconds / max(self._interval(course), 1.0)

    def awaited(self, since: float) -> bool:
        """Whether a boundary sensor that has said nothing after `since` is still due, and may explain a change."""
        for name, gauge in self.gauges.items():
            course, health = self.record.courses[name], self._sensors.health[name]
            patience = _OVERDUE * self._interval(course) or _FIRST_WAIT
            if gauge.sensor.measures in ON_CHANGE:
                patience = min(patience, max(10 * self._sensors.pace, _FIRST_WAIT))
            is_due = not (health.fault or health.is_out or gauge.sensor.reports != "regularly")
            if course.time < since and is_due and self._sensors.active - health.last_seen < patience:
                return True
        return False

    def _is_stale(self, gauge: Gauge, time: float) -> bool:
        course, health = self.record.courses[gauge.name], self._sensors.health[gauge.name]
        if health.fault or health.suspect or health.is_out:
            return gauge.name in self.record.values
        if health.holds_its_value(gauge):
            return False
        interval = self._interval(course)
        is_polled = health.readings >= _POLLED and interval <= 2 * self._sensors.pace
        is_regular = interval > 0 and (is_polled or gauge.sensor.measures not in ON_CHANGE)
        return is_regular and time - course.time > _OVERDUE * interval + 1

    @staticmethod
    def _interval(course: Course) -> float:
        return statistics.median(course.intervals) if course.intervals else 0.0
