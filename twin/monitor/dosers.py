"""A doser that has no meter is a discrete mode: the probes tell whether it runs."""

from dataclasses import dataclass, field, replace

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.model.measurement import MeasurementModel
from twin.monitor.forecast import Forecast
from twin.stored import Array

# Of the doser's effect on the probes. Between the first two it stays as it is, and a weaker brine is a fault.
_STOPPED, _STARTED, _FADING = 0.25, 0.3, 0.7
_CLEAR = 8.0  # standard deviations of a reading that the effect must amount to
_LEAST_WAIT = 60.0  # s that the salt may take to follow a switch, beside three residence times


@dataclass
class Doser:
    off: Array  # (probes,) what they would read without it, kg/m3
    on: Array
    share: Array  # (probes,) of its effect in each one's last reading
    switched: float = -np.inf
    fading: float | None = None  # since when its effect has been fading


@dataclass
class DoserRecord:
    dosers: dict[int, Doser] = field(default_factory=dict)  # by node


class Dosers:
    def __init__(self, measurement: MeasurementModel, forecast: Forecast, record: DoserRecord) -> None:
        self._measurement, self._forecast, self._record = measurement, forecast, record
        self._is_probe, tracer = measurement.states.is_probe, measurement.tracer
        self.nodes: list[int] = []
        if tracer and self._is_probe.any() and tracer.network.timeless:
            metered = {gauge.element for gauge in measurement.model.gauges.boundaries if gauge.sensor.node}
            dosing = np.flatnonzero(tracer.network.is_junction & (forecast.state.demand < 0))
            self.nodes = sorted(set(tracer.source_nodes.tolist()).intersection(dosing.tolist()) - metered)

    def survey(self) -> None:
        """Work out each doser's effect at the present estimate."""
        for node in self.nodes:
            now = self._forecast.prediction()
            other = replace(now.inputs, idle=tuple(sorted({*now.inputs.idle} ^ {node})))
            try:
                both = [now.z, self._measurement.predict(now.setup.values.x, other, now.faults).z]
            except SolverError:
                continue
            off, on = (z[self._is_probe] for z in (both if node in now.inputs.idle else both[::-1]))
            known = self._record.dosers.setdefault(node, Doser(off, on, np.full(len(on), np.nan)))
            known.off, known.on = off, on

    def choose(self, read: Floats, sigma: Floats, time: float) -> bool:
        """Switch a doser if the probes' readings, NaN without one, say so. Returns whether any was switched."""
        idle = before = set(self._forecast.record.inputs.idle)
        for node, doser in self._record.dosers.items():
            effect = np.where(np.abs(doser.on - doser.off) > _CLEAR * sigma, doser.on - doser.off, np.nan)
            doser.share = np.where(np.isnan(read) & ~np.isnan(effect), doser.share, (read - doser.off) / effect)
            shares = doser.share[~np.isnan(doser.share)]
            if not len(shares) or time - doser.switched < self._wait / 2:
                continue
            is_fading = node not in idle and shares.mean() < _FADING
            doser.fading = (doser.fading or time) if is_fading else None
            if shares.mean() > _STARTED if node in idle else shares.max() < _STOPPED:
                idle, doser.switched, doser.fading = idle ^ {node}, time, None
        if idle != before:
            self._forecast.record.inputs = replace(self._forecast.record.inputs, idle=tuple(sorted(idle)))
            self._forecast.impose()
        return idle != before

    def may_have_stopped(self, time: float) -> bool:
        return any(each.fading and time - each.fading < self._wait for each in self._record.dosers.values())

    @property
    def _wait(self) -> float:
        return _LEAST_WAIT + 3 * self._forecast.record.residence
