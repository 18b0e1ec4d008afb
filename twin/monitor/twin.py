"""The streaming twin: readings go in, and predictions, calibrations and alerts come out."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from twin.model import Model
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block, Clock, StateVector
from twin.monitor.checkpoint import blank, read_checkpoint, write_checkpoint
from twin.monitor.format_1 import migrate
from twin.monitor.results import Alert, AlertEvent, Estimate, Status, Step, TrackedLeak
from twin.monitor.watch import Watch
from twin.network.layout import Properties
from twin.network.state import Conditions
from twin.readings.reading import Reading


class Twin:
    """Follows one site on the readings' own time, so the same readings always give the same results.

    `saved` is what `save` gave, for the same site. One twin serves one thread.
    """

    def __init__(self, model: Model, saved: bytes | None = None) -> None:
        self._model, self._gauges = model, dict(model.gauges)
        self._states = states = StateVector(model, stream=True)
        self._measurement = MeasurementModel(states)
        state = blank(states) if saved is None else read_checkpoint(saved, states, {1: migrate})
        self._watch = Watch(self._measurement, state)

    def feed(self, readings: Iterable[Reading]) -> list[Step]:
        """Take readings in their order of arrival. Returns a step for each second that is now complete."""
        lateness, steps = self._model.site.twin.lateness, []
        for reading in readings:
            if reading.sensor in self._gauges and math.isfinite(reading.value + reading.time):
                timeline = self._watch.state.timeline
                steps += [self._watch.step(*second) for second in timeline.add(reading, self._gauges, lateness)]
                if timeline.strays and timeline.is_false_start() and not self.alerts:
                    self._watch = Watch(self._measurement, blank(self._states))
                    steps += self.feed(timeline.strays)
        return steps

    def finish(self) -> list[Step]:
        """Stop waiting for late readings. More may be fed afterwards."""
        return [self._watch.step(*second) for second in self._watch.state.timeline.drain()]

    def accept(self) -> list[AlertEvent]:
        """Take the network's present state as healthy. Ends every alert but those of sensors that are set aside."""
        time = self._watch.state.forecast.time
        return [] if time is None else self._watch.accept(float(time))

    def save(self) -> bytes:
        watch = self._watch
        salt = watch.forecast.salt
        forecast = replace(watch.state.forecast, salt=salt.saved()) if salt else watch.state.forecast
        return write_checkpoint(
            watch.state.model_copy(update={"forecast": forecast, "filter": watch.estimator.saved()})
        )

    @property
    def late(self) -> int:
        """How many readings came after their second had been judged."""
        return self._watch.state.timeline.late

    @property
    def alerts(self) -> list[Alert]:
        """The open ones."""
        return list(self._watch.state.alerts.open.values())

    @property
    def status(self) -> Status:
        return self._watch.state.status

    @property
    def properties(self) -> Properties:
        """The calibrated network, with any throttles that stand. Each zone has its mean demand over a week."""
        states, x = self._states, self._watch.subspace.expand(self._watch.estimator.window.estimate.x)
        if states.is_town:
            x[states[Block.SURGE]] = x[states[Block.SWING]] = 0.0
            clocks = [Clock(float(time), time) for time in range(0, 7 * 86400, 3600)]
            patterns = np.array([states.zones.pattern(clock.model) for clock in clocks])
            factors = np.array([states.passing_demand(x, clock) for clock in clocks])
            x[states[Block.SWING]] = (factors * patterns).sum(axis=0) / patterns.sum(axis=0) - 1
        return self._measurement.values(x, None, self._watch.state.supervisor.register.faults).properties

    @property
    def faults(self) -> Conditions:
        """The leaks, closures and openings that stand in the model."""
        values = self._watch.forecast.values
        return Conditions(status=values.status, leaks=values.leaks)

    @property
    def leaks(self) -> dict[str, TrackedLeak]:
        """A town's, by the ids of their alerts."""
        return self._watch.supervisor.slow.tracked()

    @property
    def smallest_leaks(self) -> dict[str, float]:
        """m3/s by zone, that would be noticed within a day. Empty without a slow test, and on the first day."""
        return self._watch.state.supervisor.slow.smallest

    @property
    def solves(self) -> int:
        return self._measurement.solver.solves

    @property
    def parameters(self) -> dict[str, Estimate]:
        return self._watch.parameters
