"""Salt that came in where the site has no source: a pulse that passes the probes while heads and flows stay calm."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.faults.pulses import Origin, Pulse, rank_origins
from twin.model.measurement import MeasurementModel
from twin.monitor.forecast import Forecast
from twin.tracer.pulse import passed_salt

_EXCESS, _RAISED = 5.0, 3.0  # standard deviations at which a pulse begins, and above which it goes on
_LEAST_READINGS = 3  # that are raised in a row: fewer are a spike
_CALM = (15.0, 90.0)  # s without an excess that end a pulse: the residence time, within these limits
_LONGEST = 240.0  # s; what lasts longer is left to the test for sudden change
_FALLEN, _LEFT = 0.6, 0.25  # of its peak: once it is passing, and has passed
_HYDRAULIC_MEMORY, _HYDRAULIC_LIMIT = 0.25, 3.5  # the weight of a reading in a running mean, and its limit
_WORST_MISFIT = 30.0  # chi-square
_ANOTHER = 10.0  # of chi-square that a second pouring must gain, for its node, time and mass
_MOST_ORIGINS = 10


class Excess(NamedTuple):
    """A reading less its prediction, kg/m3."""

    time: float
    row: int
    residual: float
    sd: float
    value: float  # the reading


@dataclass
class IntrusionRecord:
    readings: list[Excess] = field(default_factory=list)  # of the probes, from just before the pulse
    began: float | None = None
    last: float = 0.0  # the time of the latest excess
    is_other: bool = False  # the excess has turned out to be no pulse
    hydraulic: dict[int, float] = field(default_factory=dict)  # row -> its running mean, in standard deviations
    open: dict[str, float] = field(default_factory=dict)  # the subjects of the alerts, and when each ends
    earlier: tuple[float, float] | None = None  # when the last open one's pulse began, and its misfit


class Intrusion(NamedTuple):
    origins: list[Origin]
    peaks: dict[int, float]  # row -> its largest excess, kg/m3; the largest first
    began: float
    is_sequel: bool = False  # it is the last open one, more of which has come by a slower way


class Intrusions:
    def __init__(self, measurement: MeasurementModel, forecast: Forecast, record: IntrusionRecord) -> None:
        self._measurement, self._forecast, self.record = measurement, forecast, record
        self._is_probe = measurement.states.is_probe
        self._is_sought = bool(forecast.salt and forecast.salt.settles and self._is_probe.any())

    def add(self, excess: Excess, lasting: float) -> None:
        """Take a reading of any row. A pulse begins only beyond the variance of the errors that are `lasting` there,
        such as the old salt that a slack pipe may let out."""
        record, score = self.record, excess.residual / excess.sd
        if not self._is_sought:
            return
        if not self._is_probe[excess.row]:
            mean = record.hydraulic.get(excess.row, 0.0)
            mean = record.hydraulic[excess.row] = mean + _HYDRAULIC_MEMORY * (min(max(score, -6.0), 6.0) - mean)
            record.is_other |= record.began is not None and abs(mean) > _HYDRAULIC_LIMIT
            return
        if not record.is_other:
            record.readings.append(excess)
        if excess.residual > _EXCESS * math.sqrt(excess.sd**2 + lasting * (record.began is None)):
            record.began, record.last = record.began or excess.time, excess.time

    def rule_out(self) -> None:
        """The present excess, if any, has another cause."""
        self.record.is_other = self.record.began is not None

    @property
    def is_passing(self) -> bool:
        """Whether the excess has fallen from its peak, so that an alarm should wait."""
        record = self.record
        if record.began is None or record.is_other:
            return False
        peak = max(self._since(record.began), key=lambda excess: excess.residual / excess.sd)
        latest = [excess.residual for excess in record.readings if excess.row == peak.row][-2:]
        return sum(latest) / len(latest) < _FALLEN * peak.residual

    def review(self, time: float) -> Intrusion | None:
        """The pulse that has just passed, if any. Call it at each step of the filter."""
        record, found = self.record, None
        calm = min(max(self._forecast.record.residence, _CALM[0]), _CALM[1])
        if record.began is not None and time - record.last < calm:
            record.is_other |= time - record.began > _LONGEST
            return None
        if record.began is not None and not record.is_other:
            found = self._locate(record.began, time)
        if found and record.earlier and (whole := self._locate(record.earlier[0], time)):
            apart = record.earlier[1] + found.origins[0].misfit + _ANOTHER
            found = whole._replace(is_sequel=True) if whole.origins[0].misfit < apart else found
        if found:
            record.earlier = found.began, found.origins[0].misfit
        elif record.is_other or not record.open:
            record.earlier = None
        record.readings = self._since(record.earlier[0] if record.earlier else time)
        record.began, record.is_other = None, False
        return found

    def _since(self, time: float) -> list[Excess]:
        """From a little before."""
        return [excess for excess in self.record.readings if excess.time > time - _CALM[0]]

    def _locate(self, began: float, time: float) -> Intrusion | None:
        forecast, probes = self._forecast, np.flatnonzero(self._is_probe).tolist()
        series = {row: np.array([each for each in self._since(began) if each.row == row]) for row in probes}
        series = {row: own for row, own in series.items() if len(own) > _LEAST_READINGS}
        raised = [row for row, own in series.items() if _is_pulse(own)]
        prediction = forecast.prediction()
        if not raised or prediction.salt is None or forecast.salt is None:
            return None
        chosen = [probes.index(row) for row in series]
        lags, gain = forecast.salt.lags.mean()[chosen], prediction.setup.values.gain[list(series)]
        area, area_sd, middle, middle_sd = np.array([_moments(own) for own in series.values()]).T
        if (area < -_EXCESS * area_sd - 0.05 * area.max()).any():  # salt has gone elsewhere, and none was added
            return None
        pulse = Pulse(area / gain, area_sd / gain, middle, np.hypot(middle_sd, 0.25 * lags))
        seconds = time - began + min(forecast.record.residence, _CALM[1]) / 2
        passed = passed_salt(prediction.salt, prediction.state, self._measurement.probes[chosen], lags, seconds)
        origins = rank_origins(pulse, passed, seconds, _MOST_ORIGINS) if passed.any() else []
        if not origins or origins[0].misfit > _WORST_MISFIT:
            return None
        peaks = {row: float(series[row][:, 2].max()) for row in raised}
        return Intrusion(origins, dict(sorted(peaks.items(), key=lambda peak: -peak[1])), began)


def _is_pulse(series: Floats) -> bool:
    """Whether one probe's readings rose and fell back themselves. They may merely have met their prediction late, or
    have overshot a new level."""
    _, _, residual, sd, value = series.T
    peak = int(np.argmax(residual))
    has_run = (np.convolve(residual > _RAISED * sd, np.ones(_LEAST_READINGS)) >= _LEAST_READINGS).any()
    is_back = residual[-_LEAST_READINGS:].mean() < max(_LEFT * residual[peak], sd[-1])
    return bool(
        has_run and is_back and value[peak] - max(value[0], value[-_LEAST_READINGS:].mean()) > residual[peak] / 3
    )


def _moments(series: Floats) -> tuple[float, float, float, float]:
    """One probe's entries of a `Pulse`, from its `Excess` rows."""
    times, residual, sd = series[:, 0], series[:, 2], float(np.median(series[:, 3]))
    pace = float(np.median(np.diff(times)))
    passed = np.append(0.0, np.cumsum(np.diff(times) * (residual[1:] + residual[:-1]) / 2))
    noise = sd * (times[-1] - times[0]) / math.sqrt(min(len(times), 9))  # some of it is correlated
    steepest = float(np.abs(np.diff(residual)).max())  # a front falls anywhere between two readings
    middle = float(np.interp(passed[-1] / 2, np.maximum.accumulate(passed), times))
    blur = noise / max(float(residual.max()), sd) / 2
    return float(passed[-1]), math.hypot(noise, 0.25 * steepest * pace), middle, math.hypot(pace / 3, blur)
