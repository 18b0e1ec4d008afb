"""Whether a sensor can be believed: stuck, silent, out of range or spiking."""

import math
from dataclasses import dataclass, field

import numpy as np

from twin.model import Model
from twin.model.gauges import Gauge
from twin.tracer import Tracer
from twin.tracer.sources import MASS

_SPIKE = 8.0  # standard deviations out and straight back
_BAD_TO_FAULT = 3  # readings out of range
# A bubble now and then is an outlier. Page's cumulative sum finds a share of spikes that stays above this one.
_USUAL_SPIKES, _SPIKES_TO_FAULT = 0.035, 3.5
_CLEAN_TO_RECOVER = {"out_of_range": 10, "spiking": 60}
_FORGET_BAD, _GAPS = 60, 7  # readings
_SILENT_INTERVALS, _LEAST_SILENCE = 10, 60.0
_STUCK_ODDS, _SUSPECT_ODDS = 1e-12, 1e-4  # chance that a healthy sensor repeats itself so often
_SATURATED_BRINE = 400.0  # kg/m3
ON_CHANGE = ("status", "speed", "setting")  # these often report only when they change


@dataclass
class Health:
    """One sensor's recent behaviour. Values and spreads are in SI unless named `raw`."""

    fault: str | None = None  # "stuck", "silent", "out_of_range", "spiking" or "clock"
    suspect: bool = False  # perhaps stuck: its readings are not judged, but nothing is raised yet
    readings: int = 0
    last_seen: float = 0.0  # the site's active time at its last reading
    interval: float = 0.0  # its longest recent gap, s
    gaps: list[float] = field(default_factory=list)  # before each of its last few readings, s
    raw: float = math.nan
    quantum: float = math.inf  # the smallest step that it has made, raw
    scatter: float = 0.0  # its noise variance, as a multiple of the stated one
    turns: float = 0.0  # the share of its readings that are a peak or a dip: two in three for noise
    repeats: int = 0
    overdue: int = 0  # repeats since the prediction moved away
    expected_before: float = math.nan  # the prediction when the repeats began
    recent: list[tuple[float, float]] = field(default_factory=list)  # the last values and residuals
    bad: dict[str, int] = field(default_factory=dict)
    clean: int = 0
    spikes: float = 0.0  # beyond the usual share
    is_out: bool = False  # the operator has taken it out

    def admit(self, raw: float, in_range: bool, active_time: float) -> None:
        """Note that a reading has arrived."""
        if self.readings:
            self.interval = max(active_time - self.last_seen, 0.95 * self.interval)
            self.gaps = [*self.gaps[1 - _GAPS :], active_time - self.last_seen]
        self.readings, self.last_seen, self.clean = self.readings + 1, active_time, self.clean + 1
        if self.fault == "silent" or self.clean >= _CLEAN_TO_RECOVER.get(self.fault or "", math.inf):
            self.fault = None
        if self.clean >= _FORGET_BAD:
            self.bad.clear()
        if not in_range:
            self.raw = raw
            self._count_bad("out_of_range")

    def follow(self, gauge: Gauge, raw: float, value: float, sigma: float, expected: float, spread: float) -> None:
        """Look at a reading that is in range. `expected` is NaN where there is no trusted prediction, and
        `spread` is the prediction's own standard deviation."""
        if gauge.sensor.measures in ON_CHANGE or gauge.sensor.reports != "regularly" or (raw == 0 and gauge.cutoff):
            self.raw, self.repeats, self.suspect = raw, 0, False
            return
        if raw == self.raw:
            self.repeats += 1
        else:
            if self.recent:
                self.quantum = min(self.quantum, abs(raw - self.raw))
            self.repeats, self.expected_before = 0, expected
            if self.fault == "stuck":
                self.fault = None
        self.raw = raw
        self.recent = [*self.recent[-2:], (value, value - expected)]
        if len(self.recent) == 3 and self.repeats < 3:
            self._measure_noise(sigma, spread)
        self.suspect = self.repeats >= 3 and self._check_stuck(gauge, sigma, expected, spread)

    def is_regular(self, gauge: Gauge) -> bool:
        return self.readings >= 5 and gauge.sensor.measures not in ON_CHANGE and not self.holds_its_value(gauge)

    def holds_its_value(self, gauge: Gauge) -> bool:
        """Whether its silence means that nothing has changed. A meter at rest often sends its zero only once."""
        is_at_rest = gauge.is_flow and gauge.sensor.boundary and self.raw == 0
        return is_at_rest or gauge.sensor.reports != "regularly"

    def check_silence(self, gauge: Gauge, active_time: float, delay: float) -> None:
        """`delay` is how late its readings usually come, s."""
        patience = max(_SILENT_INTERVALS * self.interval, _LEAST_SILENCE) + 2 * delay
        if self.is_regular(gauge) and not self.is_out and active_time - self.last_seen > patience:
            self.fault = "silent"

    def _measure_noise(self, sigma: float, spread: float) -> None:
        (a, residual_a), (b, residual_b), (c, residual_c) = self.recent
        noise = sigma * math.sqrt(max(self.scatter, 1.0))
        # A peak that the model predicts is no spike, so the residual has to show it too.
        unpredicted = math.isnan(residual_b) or _peak(residual_a, residual_b, residual_c) > _SPIKE * spread
        height = _peak(a, b, c)
        if height > _SPIKE * noise and abs(c - a) < height / 2 and unpredicted and self.readings > 10:
            self.spikes, self.clean = self.spikes + 1, 0
            if self.spikes >= _SPIKES_TO_FAULT:
                self.fault, self.spikes = "spiking", _SPIKES_TO_FAULT
        self.spikes = max(self.spikes - _USUAL_SPIKES, 0.0)
        # A turn in the series is noise, where a step or a ramp has none. Gaussian noise gives 0.77 sigma^2.
        variance = min(height, 3 * noise) ** 2 / 0.77 / sigma**2
        self.turns += ((height > 0) - self.turns) / min(self.readings, 50)
        self.scatter += (variance - self.scatter) / min(self.readings, 50)

    def _check_stuck(self, gauge: Gauge, sigma: float, expected: float, spread: float) -> bool:
        raw_step = self.quantum if math.isfinite(self.quantum) else _last_digit(self.raw)
        step = abs(gauge.to_si(self.raw + raw_step) - gauge.to_si(self.raw))
        noise = min(math.sqrt(self.scatter), 1.0) * sigma
        # Rounding alone can look like noise of half a step, so only clearly more than that counts.
        is_noisy = self.readings - self.repeats >= 20 and self.turns > 0.25 and noise > max(0.8 * step, 0.01 * sigma)
        is_noisy &= not (gauge.is_flow and abs(gauge.to_si(self.raw)) < sigma)  # a meter at rest counts nothing
        odds = math.erf(step / (2 * math.sqrt(2) * noise)) ** self.repeats if is_noisy else 1.0
        away = min(abs(expected - self.expected_before), abs(expected - self.recent[-1][0]))
        moved = away / max(3 * step, 8 * sigma, 3 * spread)
        self.overdue = (self.overdue + 1) * (moved > 1)
        if self.repeats >= 10 and (odds < _STUCK_ODDS or self.overdue >= 10):
            self.fault = self.fault or "stuck"
        return odds < _SUSPECT_ODDS or moved > 0.5

    def _count_bad(self, kind: str) -> None:
        self.clean = 0
        self.bad[kind] = self.bad.get(kind, 0) + 1
        if self.bad[kind] >= _BAD_TO_FAULT:
            self.fault = kind


def plausible_range(gauge: Gauge, model: Model, tracer: Tracer | None) -> tuple[float, float]:
    """The sensor's `range`, or what is physically out of the question, in the sensor's unit."""
    network, sensor = model.network, gauge.sensor
    if sensor.range:
        return sensor.range
    if gauge.is_salt:
        standards = [salt * model.site.tracer.factor for salt, _ in sensor.standards]
        is_bounded = tracer is not None and not tracer.probes and not (tracer.stated.kind == MASS).any()
        strongest = max([tracer.stated.strength.max(), *standards]) if tracer and is_bounded else 0.0
        top = gauge.from_si(20 * strongest or _SATURATED_BRINE)
        return -0.002 * top, top
    if gauge.is_head:
        levels = [network.elevation[tank] + high for tank, (_, high) in network.level_limits.items()]
        lift = sum(2 * curve[:, 1].max() for curve in network.curves.values()) + 200 * len(network.devices)
        low, high = network.elevation.min(), max([network.elevation.max(), *levels]) + lift
        low, high = low - 10 - (high - low) - gauge.datum, high + 10 + 3 * (high - low) - gauge.datum
    elif gauge.is_flow:
        high = 20 * np.pi * network.properties.diameter.max() ** 2 / 4 or math.inf  # at 20 m/s
        low = -high
    elif sensor.measures == "temperature":
        low, high = -5.0, 80.0
    else:
        low, high = 0.0, math.inf
    return gauge.from_si(float(low)), gauge.from_si(float(high))


def _peak(a: float, b: float, c: float) -> float:
    """How far the middle value stands out from both of its neighbours."""
    return min(abs(b - a), abs(b - c)) if (b - a) * (b - c) > 0 else 0.0


def _last_digit(raw: float) -> float:
    return next((10.0**-digits for digits in range(12) if round(raw, digits) == raw), 1e-12)
