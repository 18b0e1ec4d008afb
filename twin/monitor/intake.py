"""One moment's readings: those of the boundaries drive the forecast, and the others are gathered against it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twin.arrays import Flags, Floats
from twin.errors import SolverError
from twin.faults.kinds import Swapped
from twin.model.measurement import MeasurementModel
from twin.model.transition import TransitionModel
from twin.monitor.boundaries import Boundaries
from twin.monitor.checkpoint import Checkpoint
from twin.monitor.comparisons import Taken
from twin.monitor.epochs import late_noise
from twin.monitor.estimator import Estimator
from twin.monitor.forecast import Forecast
from twin.monitor.gathering import Gathering, Sample
from twin.monitor.intrusions import Excess, Intrusions
from twin.monitor.pace import pace_of
from twin.monitor.steering import Steering
from twin.monitor.supervisor import Supervisor
from twin.monitor.validation import Validation
from twin.readings.reading import Reading


class Intake:
    def __init__(
        self,
        measurement: MeasurementModel,
        transition: TransitionModel,
        state: Checkpoint,
        *,
        forecast: Forecast,
        boundaries: Boundaries,
        validation: Validation,
        steering: Steering,
        intrusions: Intrusions,
        estimator: Estimator,
        supervisor: Supervisor,
    ) -> None:
        self._measurement, self._transition, self._state = measurement, transition, state
        self._forecast, self._boundaries, self._validation, self._steering = forecast, boundaries, validation, steering
        self._intrusions, self._estimator, self._supervisor = intrusions, estimator, supervisor
        self._states, self._gauges = measurement.states, dict(measurement.model.gauges)
        self._rows = {gauge.name: row for row, gauge in enumerate(self._states.rows)}
        self._drivers = {gauge.name: column for column, gauge in enumerate(self._states.drivers)}

    def take(self, reading: Reading, is_admitted: bool) -> Taken:
        gauge, row = self._gauges[reading.sensor], self._rows[reading.sensor]
        for fault in self._forecast.faults:
            if isinstance(fault, Swapped) and row in (fault.element, fault.other):
                row = fault.element + fault.other - row
        temperature = self._boundaries.temperature(gauge)
        return Taken(reading, row, gauge, temperature, gauge.to_si(reading.value, temperature), is_admitted)

    def drive(self, time: int, readings: Sequence[Reading], gathering: Gathering) -> None:
        """Bring the forecast to this moment, under its boundary readings."""
        forecast, boundaries, earlier = self._forecast, self._boundaries, self._forecast.record.inputs
        changed_after, pace = math.inf, pace_of(self._states, self._state.sensors.pace)
        for reading in readings:
            if (gauge := self._gauges[reading.sensor]).sensor.measures == "temperature":
                boundaries.warm(gauge, reading)
        for reading in readings:
            if reading.sensor in boundaries.gauges:
                smoothed = boundaries.take(boundaries.gauges[reading.sensor], reading)
                if reading.sensor not in earlier.stale:
                    changed_after = min(changed_after, smoothed.changed_after)
                if reading.sensor in self._drivers:
                    gathering.smoothed_off.setdefault(self._drivers[reading.sensor], []).append(smoothed[:2])
        values, stale = dict(boundaries.record.values), boundaries.stale(time)
        if forecast.record.time is None:
            forecast.start(time, values)
            return
        forecast.advance(time, self._transition.decay(time - forecast.record.time, pace.drift))
        is_moving = self._states.is_town or not self._states.model.network.timeless
        if is_moving or (values, stale) != (earlier.boundaries, earlier.stale):
            forecast.impose(boundaries=values, stale=stale)
        self._steering.release(float(time))
        if changed_after < math.inf:
            forecast.hurry(min(time - changed_after, pace.window))
            self._discount(earlier.boundaries, math.ceil(max(changed_after, 0)), gathering)

    def predict(self, taken: Sequence[Taken], seconds: float, gathering: Gathering) -> Floats:
        """Each row's prediction, which has not seen its reading. The readings are gathered against the forecast."""
        forecast, bands = self._forecast, self._state.bands
        steers = bands.by_demand.shape[1] and (self._states.is_town or self._steering.has_modes)
        expected = self._steer(taken, gathering) if steers else None
        forecast.apply_lags(seconds)
        z, timing = forecast.predict(), forecast.timing()
        expected = z if expected is None else np.where(self._states.is_probe, z, expected)
        for each in taken:
            if each.is_admitted:
                self._gather(each, float(z[each.row]), float(expected[each.row]), float(timing[each.row]), gathering)
        return expected

    def distrusted(self) -> Flags:
        """(rows,) whether its sensor, or that sensor's thermometer, is set aside."""
        distrusted = self._validation.distrusted()
        return np.array(
            [g.name in distrusted or g.sensor.temperature in distrusted for g in self._states.rows], dtype=bool
        )

    def _discount(self, boundaries: dict[str, float], since: float, gathering: Gathering) -> None:
        """A boundary has changed at some time after `since`. Readings taken meanwhile may show it already."""
        is_filtered = any(epoch.time > since for epoch in self._estimator.window.steps)
        if self._forecast.failure or not (is_filtered or gathering.last > since):
            return
        now = self._forecast.prediction()
        try:
            before = self._measurement.predict(
                now.setup.values.x, replace(now.inputs, boundaries=boundaries), now.faults
            )
        except SolverError:
            return
        gathering.late_effects.append(now.z - before.z)
        if is_filtered:
            noise = late_noise(now.z - before.z, self._states.is_probe)
            self._estimator.revise(lambda e: replace(e, lasting=e.lasting + noise) if e.time > since else e)
            self._state.supervisor.failed = []

    def _gather(self, taken: Taken, z: float, expected: float, timing: float, gathering: Gathering) -> None:
        (reading, row, gauge, temperature, value, _), state = taken, self._state
        sigma, sd = gauge.sigma(gauge.from_si(z, temperature)), math.sqrt(state.bands.variance[row] + timing**2)
        noise = sigma * math.sqrt(max(state.epochs.scatter.ratio[row], 1.0))
        if abs(value - z) > 3 * math.hypot(sigma, sd):
            sigma = max(sigma, gauge.sigma(reading.value))
        state.sensors.health[gauge.name].follow(gauge, reading.value, value, sigma, expected, sd)
        if reading.value == 0 and gauge.cutoff:  # it says only that the flow is below that
            if abs(z) <= gauge.cutoff:
                return
            value = math.copysign(gauge.cutoff, z)
        gathering.samples.setdefault(row, []).append(Sample(value - z, z, sigma, timing))
        gathering.last = reading.time
        if self._forecast.needs_splits:
            lasting = sum(float(step.lasting[row, row]) for step in self._estimator.window.steps[-1:])
            self._intrusions.add(Excess(reading.time, row, value - z, math.hypot(noise, sd), value), lasting)
            if gauge.is_salt and self._forecast.salt and not self._supervisor.is_held:
                self._forecast.salt.lags.learn(row - int(self._states.is_probe.argmax()), value - z, noise)

    def _steer(self, taken: Sequence[Taken], gathering: Gathering) -> Floats:
        """Follow first the meters and then all gauges. Returns the meters' prediction from before that, and the other
        rows' from in between."""
        forecast, steering, states, bands = self._forecast, self._steering, self._states, self._state.bands
        read, distrusted = np.full(len(states.rows), np.nan), self.distrusted()
        for each in taken:
            read[each.row] = each.value if each.is_admitted and not distrusted[each.row] else np.nan
        first = forecast.predict()
        if steering.has_modes:
            steering.choose_modes(read - first, bands, states.is_meter)
        if states.is_town:
            steering.follow_meters(read - forecast.predict(), bands.S, bands.by_demand)
        expected = np.where(states.is_meter, first, forecast.predict())
        gathering.has_switched = steering.has_modes and steering.choose_modes(
            read - forecast.predict(), bands, ~states.is_probe
        )
        mode = steering.mode()
        if mode != gathering.mode:  # a step stands for one state of the pumps and tanks
            gathering.mode, gathering.samples = mode, {}
        return expected
