"""The model, run forward in step with the readings: the point about which the filter is linearised."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.subspace import Subspace
from twin.model.measurement import Fault, Inputs, MeasurementModel, Prediction, Setup
from twin.model.state_vector import Block, Clock
from twin.monitor.salt_forecast import SaltForecast, SaltRecord
from twin.network.state import Moment, State
from twin.stored import Array
from twin.tracer import Sources, SteadySalt, residence, steady_salt

_DAY, _WEEK = 86400, 7 * 86400
_LONGEST_RUN = 2 * _DAY  # s of a gap in the readings that are simulated


@dataclass
class ForecastRecord:
    x: Array  # in the filter's coordinates
    features: Array  # (rows, features) of the discrepancy, at the last step of the filter
    time: int | None = None  # of the last readings, s since 1970
    inputs: Inputs = field(default_factory=Inputs)  # its moment has no tank heads: those are in x
    residence: float = 0.0  # s that water stays in the pipes
    salt: SaltRecord = field(default_factory=SaltRecord)


class Forecast:
    """`failure` says why the model has no solution just now; `state` is then the last that it had."""

    def __init__(
        self, measurement: MeasurementModel, subspace: Subspace, record: ForecastRecord, faults: Sequence[Fault]
    ) -> None:
        self._measurement, self._subspace, self.record = measurement, subspace, record
        self._states, self._network = measurement.states, measurement.model.network
        self.faults, self.failure = faults, ""
        self.nominal = self.state = measurement.solver.solve()
        tracer = measurement.tracer
        self.salt = SaltForecast(measurement, tracer, record.salt, self.state) if tracer else None
        self.needs_splits = bool(self._states.is_probe.any() and self.salt and self.salt.settles)  # for its verdict
        self.move(record.x)

    def start(self, time: int, boundaries: dict[str, float]) -> None:
        """Begin at the first reading. Within the `.inp`'s duration, the model runs up to it from its time zero."""
        network, record = self._network, self.record
        origin = round(self._measurement.model.origin(time))
        elapsed = 0 if network.timeless else time - origin + self._summer_time(origin, time)
        elapsed = elapsed if elapsed >= 0 else elapsed % _WEEK
        record.time = time
        self._run(elapsed if elapsed <= min(network.duration, _WEEK) else 0, elapsed)
        record.inputs = replace(record.inputs, clock=self._clock(time))
        self._decode(record.x)
        self.impose(boundaries=boundaries)
        if self.salt and network.timeless and self._setup.sources:
            self.salt.settle(self.state, self._setup.sources, self._setup.values.mixing)

    def advance(self, time: int, decay: Floats) -> None:
        """Let the last inputs hold until `time`, and in a town x decay. Then call `impose` and `apply_lags`."""
        record = self.record
        seconds = time - (record.time or time)
        if self._network.timeless:
            self._carry(self.state, seconds, self._setup)
        else:
            until = max(record.inputs.moment.time + seconds + self._summer_time(time - seconds, time), 0)
            self._run(min(seconds, _LONGEST_RUN, until), until)
        record.time = time
        if self._states.is_town:
            record.inputs = replace(record.inputs, clock=self._clock(time))
            self._decode(record.x * decay)

    def impose(
        self,
        *,
        boundaries: dict[str, float] | None = None,
        stale: tuple[str, ...] | None = None,
        status: dict[int, bool] | None = None,
    ) -> None:
        """Solve with these inputs changed."""
        inputs = self.record.inputs
        self.record.inputs = inputs = Inputs(
            inputs.boundaries if boundaries is None else boundaries,
            inputs.stale if stale is None else stale,
            inputs.status if status is None else status,
            inputs.moment,
            inputs.clock,
            idle=inputs.idle,
        )
        self._setup = self._measurement.setup(self.values, inputs)
        try:
            self.state, self.failure = self._measurement.solve(self._setup), ""
        except SolverError as error:
            self.failure = str(error)

    def move(self, x: Floats) -> None:
        """Solve about another point."""
        self._decode(x)
        self.impose()

    def adopt(self, x: Floats, faults: Sequence[Fault], age: float = 0.0) -> None:
        """Take a new estimate. Where salt settles, it follows at once. In a town it follows with the water.

        `age` is how long ago the faults changed, in s.
        """
        before = self._steady()
        is_news = faults != self.faults or bool(self.record.inputs.stale)
        self.faults = faults
        self.move(x)
        if self.salt and before and (after := self._steady()):
            self.salt.shift(before, after, is_news=is_news)
            if is_news and self._setup.sources:
                self.salt.catch_up(self.state, age, self._setup.sources, self.values.mixing)
        elif self.salt:
            self.salt.rebase(self.values.background)

    def apply_lags(self, seconds: float) -> None:
        if self.salt:
            self.salt.apply_lags(seconds, self.record.residence, self._ahead(self.salt), self.values.mixing)

    def refill(self, *, was_dry: bool = False) -> None:
        if self.salt and self.salt.settles and self._setup.sources:
            self.salt.refill(self.state, self._setup.sources, self.values.mixing, was_dry=was_dry)

    def hurry(self, seconds: float) -> None:
        if self.salt and self._setup.sources:
            self.salt.hurry(self.state, seconds, self._setup.sources, self.values.mixing)

    def predict(self) -> Floats:
        """What the rows read just now, h + d, with the salt that has reached the probes."""
        at_probes = np.zeros(0)
        if self.salt:
            sensed, share = self.salt.at_probes()
            at_probes = sensed + share * self.values.background
        return self._measurement.read(self.values, self.state, at_probes) + self.discrepancy()

    def discrepancy(self) -> Floats:
        features = self.record.features
        return (features * self.values.x[self._states[Block.DISCREPANCY]].reshape(features.shape)).sum(axis=1)

    def timing(self) -> Floats:
        """(rows,) the standard deviation from the uncertain timing of fronts."""
        timing = np.zeros(len(self._states.rows))
        if self.record.salt.timing is not None:
            timing[self._states.is_probe] = self.record.salt.timing
        return timing

    def prediction(self) -> Prediction:
        """The present as the measurement model has it: where salt settles, as if it had."""
        arrived = self.salt.at_probes() if self.salt and not self.salt.settles else None
        inputs = replace(self.record.inputs, salt=self.node_salt(), arrived=arrived)
        self.record.residence = min(residence(self._network, self.state), _DAY)
        return self._measurement.prediction(self._setup, self.state, inputs, self.faults)

    def node_salt(self) -> Floats | None:
        return self.salt.nodes(self.values.background) if self.salt else None

    def link_salt(self) -> Floats | None:
        return self.salt.links(self.values.background) if self.salt else None

    def with_tanks_at(self, heads: dict[int, float]) -> Floats:
        """x, with some tanks at these heads in m."""
        states, x = self._states, self.record.x.copy()
        for index, (tank, initial) in enumerate(states.initial_heads.items(), start=states[Block.LEVELS].start):
            if tank in heads and states.sd[index]:
                x[index] = (heads[tank] - initial) / states.sd[index]
        return x

    def _decode(self, x: Floats) -> None:
        self.record.x = x
        self.values = self._measurement.values(self._subspace.expand(x), self.record.inputs.clock, self.faults)

    def _steady(self) -> SteadySalt | None:
        tracer, sources = self._measurement.tracer, self._setup.sources
        if not (tracer and sources and self.salt and self.salt.settles):
            return None
        return steady_salt(tracer, self.state, sources, self.values.mixing, self.node_salt())

    def _run(self, seconds: int, until: int) -> None:
        """Run tanks, controls and salt through the last `seconds` before the model time `until`."""
        network, record = self._network, self.record
        moment = replace(self._setup.moment, time=until - seconds)
        if self.salt or len(network.tanks) or network.controlled:
            with suppress(SolverError):
                for state, moment, setup in self._course(moment, until):  # noqa: B020
                    self._carry(state, moment.time - state.time, setup)
        record.inputs = replace(record.inputs, moment=Moment(until, {}, moment.commands))
        if moment.tank_heads:
            self._decode(self.with_tanks_at(dict(moment.tank_heads)))

    def _course(self, moment: Moment, until: int) -> Iterator[tuple[State, Moment, Setup]]:
        measurement, setup = self._measurement, self._setup
        for state, after in measurement.solver.run(until, setup.conditions, setup.values.properties, moment):
            if measurement.tracer and measurement.tracer.patterns:
                setup = measurement.setup(setup.values, replace(self.record.inputs, moment=Moment(state.time)))
            yield state, after, setup

    def _carry(self, state: State, seconds: float, setup: Setup) -> None:
        if self.salt and setup.sources:
            is_plain = self._measurement.plain_nodes(self.record.inputs)
            self.salt.carry(state, seconds, setup.sources, setup.values.mixing, is_plain)

    def _ahead(self, salt: SaltForecast) -> Iterator[tuple[State, float, Sources]]:
        moment, is_plain = self._setup.moment, self._measurement.plain_nodes(self.record.inputs)
        with suppress(SolverError):
            for state, after, setup in self._course(moment, moment.time + round(salt.span)):
                if setup.sources:
                    yield state, after.time - state.time, salt.carried(setup.sources, is_plain)

    def _clock(self, time: int) -> Clock | None:
        if not self._states.is_town:
            return None
        local = datetime.fromtimestamp(time, self._measurement.model.site.zone)
        seconds = local.weekday() * _DAY + local.hour * 3600 + local.minute * 60 + local.second
        return Clock(float(seconds), self.record.inputs.moment.time)

    def _summer_time(self, before: int, after: int) -> int:
        """How far the site's clocks were put forward between two times. Demand follows the clocks."""
        first, second = (datetime.fromtimestamp(time, self._measurement.model.site.zone) for time in (before, after))
        return round((second.replace(tzinfo=None) - first.replace(tzinfo=None)).total_seconds()) - (after - before)
