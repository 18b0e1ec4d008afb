"""Sensor validation for a whole site: which readings are admitted, which sensors are distrusted, and their pace."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field

from twin.model import Model
from twin.model.gauges import Gauge
from twin.monitor.sensor_health import Health, plausible_range
from twin.readings.reading import Reading
from twin.tracer import Tracer

_LEAST_SALT = 0.01  # kg/m3; in water with more, a conductivity of nothing means a dead or dry probe


@dataclass
class SensorRecord:
    active: float = 0.0  # s in which the site was reporting; a pause of all sensors makes none of them silent
    pace: float = 0.0  # the compared sensors' usual interval, s; zero while unknown
    health: dict[str, Health] = field(default_factory=dict)


class Validation:
    def __init__(self, model: Model, record: SensorRecord, tracer: Tracer | None) -> None:
        self._gauges, self.record = dict(model.gauges), record
        self._ranges = {name: plausible_range(gauge, model, tracer) for name, gauge in self._gauges.items()}
        self._compared = [gauge.name for gauge in (*model.gauges.hydraulic, *model.gauges.salt)]
        self._paced = [name for name in self._compared if self._gauges[name].sensor.reports == "regularly"]
        for name in self._gauges:
            record.health.setdefault(name, Health())

    def pass_time(self, seconds: float) -> None:
        record = self.record
        record.active += min(seconds, 3 * record.pace) if record.pace else seconds

    def admit(self, reading: Reading, least_salt: float, *, is_idle: bool) -> bool:
        """Note a reading's arrival, and say whether it is possible. No water has less than `least_salt`, kg/m3.

        While the twin `is_idle`, as when the rig is drained, no reading counts against its sensor.
        """
        health = self.record.health[reading.sensor]
        low, high = self._ranges[reading.sensor]
        is_dead = reading.value == 0 and least_salt > _LEAST_SALT and _conducts(self._gauges[reading.sensor])
        in_range = low <= reading.value <= high and not is_dead
        health.admit(reading.value, in_range or is_idle or health.is_out, self.record.active)
        return in_range and not health.is_out

    def lift(self, name: str, *, is_out: bool) -> None:
        """The operator takes a sensor out, or puts it back. What was held against it is forgotten."""
        health = self.record.health[name]
        self.record.health[name] = Health(last_seen=self.record.active, interval=health.interval, is_out=is_out)

    def excuse(self) -> None:
        """While the twin is idle no sensor is missed, and what came just before is not held against any."""
        for health in self.record.health.values():
            health.last_seen, health.recent, health.repeats, health.suspect = self.record.active, [], 0, False
            if not health.fault:
                health.bad.clear()

    def review(self, delays: Mapping[str, float]) -> None:
        """Look for silent sensors, and take the pace anew. `delays` are those of the slow loggers, s."""
        record = self.record
        for name, gauge in self._gauges.items():
            record.health[name].check_silence(gauge, record.active, delays.get(name, 0.0))
        gaps = ([gap for gap in record.health[name].gaps if gap] for name in self._paced or self._compared)
        intervals = [statistics.median(own) for own in gaps if own]
        record.pace = statistics.median(intervals) if intervals else record.pace

    def faults(self) -> dict[str, str]:
        return {name: health.fault for name, health in self.record.health.items() if health.fault}

    def distrusted(self) -> set[str]:
        return {name for name, health in self.record.health.items() if health.fault or health.suspect or health.is_out}


def _conducts(gauge: Gauge) -> bool:
    return gauge.sensor.measures in ("tds", "conductivity")
