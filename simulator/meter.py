"""A simulated sensor: from the true value to what it reports."""

import math
from collections.abc import Iterator

import numpy as np

from simulator.autoregression import USUAL_INTERVALS, Autoregression
from simulator.faults import Drift, OutOfRange, SensorFault, Silent, Spike, Stuck
from simulator.scenario import Errors, Instrument
from twin.model.gauges import Gauge
from twin.site.sensor import split_spread

_PLACEHOLDER = -9999.0
_THERMOMETER_NOISE = 0.1
_TAIL = 10  # lags
_DEAD_BAND = 4.0  # standard deviations by which a sensor that reports on change must have moved


class Meter:
    """Lag, then gain and offset, noise, faults, the ends of the range, and rounding. All in the sensor's unit."""

    def __init__(self, gauge: Gauge, own: Instrument, errors: Errors, interval: int, seed: np.random.SeedSequence):
        self.gauge = gauge
        self.interval, self.due = own.interval or interval, own.phase
        self.faults: list[SensorFault] = []
        # Faults draw from a stream of their own, so a faulty run has the same noise as the healthy one.
        noise, self._chance, slow = (np.random.default_rng(child) for child in seed.spawn(3))
        self._normals = _normals(noise)
        usual = _usual_noise(gauge)
        scaled = usual[0] * errors.noise, usual[1] * errors.noise
        self._noise = scaled if own.noise is None else split_spread(own.noise)
        sigma = usual if own.noise is None else self._noise
        self._correlated_noise = sigma[0] * errors.correlated_noise, sigma[1] * errors.correlated_noise
        time_constant = errors.correlated_noise_time or USUAL_INTERVALS * interval
        self._correlated = Autoregression(time_constant, slow) if errors.correlated_noise else None
        offset = next(self._normals) * errors.offset * usual[0] * gauge.is_head
        gain = 1 + next(self._normals) * errors.gain * (gauge.is_flow or gauge.is_salt)
        self._offset = offset if own.offset is None else own.offset
        self._gain = gain if own.gain is None else own.gain
        self._lag = (gauge.sensor.lag if own.lag is None else own.lag) or 0.0
        self._resolution, self._tail = own.resolution, own.tail
        self._is_gradual = gauge.is_salt
        self.truth = self._felt = self._slow = math.nan
        self._last: float | None = None
        self.counts: float | None = None  # m3 in the unit of a meter that reports a running total
        self._total = 0.0
        self._spiked: set[Spike] = set()

    def apply_lags(self, truth: float, seconds: int) -> None:
        """The true value, `seconds` after the one before. Salt moved there gradually; heads and flows jumped."""
        before, self.truth = self.truth, truth
        if not self._lag or not seconds:
            self._felt = self._slow = truth
            return
        self._slow += (truth - self._slow) * -math.expm1(-seconds / (_TAIL * self._lag))
        kept = math.exp(-seconds / self._lag)
        self._felt = before + (self._felt - before) * kept
        if self._is_gradual:
            self._felt += (truth - before) * (1 - (1 - kept) * self._lag / seconds)

    def report(self, elapsed: int) -> float | None:
        """The reading that is due, or None from a silent sensor."""
        self.due += self.interval
        value = (self._felt + self._tail * (self._slow - self._felt)) * self._gain + self._offset
        size = abs(value)
        value += (self._noise[0] + self._noise[1] * size) * next(self._normals)
        if self._correlated:
            value += (self._correlated_noise[0] + self._correlated_noise[1] * size) * self._correlated.advance(elapsed)
        active = [fault for fault in self.faults if fault.extent(elapsed)] if self.faults else ()
        for fault in active:
            value += self._error(fault, elapsed, value)
        if abs(value) < (self.gauge.sensor.cutoff or 0.0):
            value = 0.0
        is_same = self._last is not None and abs(value - self._last) <= _DEAD_BAND * (
            self._noise[0] + self._noise[1] * size
        )
        if is_same and self.gauge.sensor.reports == "on_change":
            return None
        limits = self.gauge.sensor.range
        if limits:
            value = min(max(value, limits[0]), limits[1])
        if self._resolution:
            value = round(round(value / self._resolution) * self._resolution, 12) + 0.0
        for fault in active:
            if isinstance(fault, Silent):
                return None
            if isinstance(fault, Stuck) and self._last is not None:
                value = self._last
            elif isinstance(fault, OutOfRange):
                beyond = 2 * limits[1] - limits[0] if limits else _PLACEHOLDER
                value = beyond if fault.value is None else fault.value
        self._last = value
        if self.counts is None:
            return value
        self._total += value * self.interval / 3600 / self.counts
        return self._total

    def _error(self, fault: SensorFault, elapsed: int, value: float) -> float:
        if isinstance(fault, Drift):
            return (fault.offset + (fault.gain - 1) * value) * fault.extent(elapsed)
        if isinstance(fault, Spike) and (fault not in self._spiked or self._chance.random() < fault.chance):
            self._spiked.add(fault)
            return fault.size
        return 0.0


def _usual_noise(gauge: Gauge) -> tuple[float, float]:
    """The site's `sigma` or the twin's default, as (part in the sensor's unit, fraction of the reading)."""
    sensor = gauge.sensor
    if sensor.measures == "status":
        return 0.0, 0.0
    if sensor.sigma is not None:
        return split_spread(sensor.sigma)
    if gauge.is_head:
        return gauge.noise[0], 0.0
    if gauge.is_flow or gauge.is_salt:
        return 0.0, gauge.noise[1]
    return _THERMOMETER_NOISE * (sensor.measures == "temperature"), 0.0


def _normals(random: np.random.Generator) -> Iterator[float]:
    while True:
        yield from random.standard_normal(512).tolist()
