"""Brings the forecast near the readings of one moment, before the filter's step: its modes, and its zones' demand."""

from dataclasses import dataclass, field, replace

import numpy as np

from twin.arrays import Flags, Floats
from twin.errors import SolverError
from twin.estimation.modes import choose, is_poor_fit
from twin.model.measurement import MeasurementModel, Prediction
from twin.model.modes import Change, alternatives, switched_together
from twin.model.state_vector import Block
from twin.model.zones import LEAST_FACTOR, follow_meters
from twin.monitor.comparisons import Bands
from twin.monitor.estimator import Estimator
from twin.monitor.forecast import Forecast
from twin.network.state import LinkStatus

_LONGEST_OVERRIDE = 12 * 3600.0  # s; a link without a meter that defies its controls for longer is a fault
_SHOWN = 0.25  # of a link's flow, within which its meter confirms it
_WORTH_A_SOLVE = 0.03  # of a zone's mean demand


@dataclass
class SteeringRecord:
    since: dict[int, float] = field(default_factory=dict)  # link -> when the readings overruled its controls
    barred: list[int] = field(default_factory=list)  # overruled for too long


class Steering:
    """`residual` is each row's reading less the forecast, NaN without one, and S its covariance."""

    def __init__(
        self, measurement: MeasurementModel, forecast: Forecast, estimator: Estimator, record: SteeringRecord
    ) -> None:
        self._estimator = estimator
        self._measurement, self._states, self._forecast, self._record = (
            measurement,
            measurement.states,
            forecast,
            record,
        )
        model = measurement.model
        self._groups = switched_together(model)
        self._meters = {g.element: row for row, g in enumerate(self._states.rows) if g.sensor.measures == "flow"}
        self._metered = {link for group in self._groups if self._meters.keys() & group for link in group}
        network = model.network
        at_tanks = np.flatnonzero(np.isin(network.start, network.tanks) | np.isin(network.end, network.tanks))
        self.switching = np.union1d(np.array(network.controlled, dtype=np.int64), at_tanks)  # links
        self.has_modes = bool(len(self.switching))

    def follow_meters(self, residual: Floats, S: Floats, by_demand: Floats) -> None:
        """Move each zone's demand to where its meters have it. `by_demand` is their Jacobian, (meters, nodes)."""
        states, forecast = self._states, self._forecast
        read = ~np.isnan(residual[states.is_meter])
        if not read.any() or (clock := forecast.record.inputs.clock) is None:
            return
        rows = np.flatnonzero(states.is_meter)[read]
        by_zone, pattern = (
            states.zones.total(by_demand[read] * forecast.state.consumption),
            states.zones.pattern(clock.model),
        )
        # A meter that carries little of a zone's demand, as behind a tank, would turn its noise into large swings.
        metered = np.abs(by_zone).sum(axis=0) / np.maximum(states.zones.total(forecast.state.consumption), 1e-12)
        sd = np.minimum(metered, 1.0) ** 2
        change = sd * follow_meters(
            by_zone / forecast.values.demand / pattern * sd, residual[rows], S[np.ix_(rows, rows)]
        )
        change = np.clip(change, (LEAST_FACTOR - forecast.values.demand) * pattern, 3.0)
        if np.abs(change).max() > _WORTH_A_SOLVE:
            before, x = forecast.record.x, forecast.record.x.copy()
            x[states[Block.SWING]] += change / states.sd[states[Block.SWING]]
            forecast.move(x)
            if forecast.failure:
                forecast.move(before)

    def mode(self) -> list[int]:
        """Which of `switching` are shut."""
        return np.flatnonzero(self._forecast.state.status[self.switching] <= LinkStatus.CLOSED).tolist()

    def choose_modes(self, residual: Floats, bands: Bands, rows: Flags) -> bool:
        """Take the modes that these rows make most probable, and say whether any has changed."""
        forecast, network = self._forecast, self._measurement.model.network
        read = np.flatnonzero(rows & ~np.isnan(residual))
        of_all, residual, among = residual, residual[read], np.ix_(read, read)
        if not len(read) or forecast.failure:
            return False
        overrides, conditions = forecast.record.inputs.status, forecast.state.conditions
        groups: list[tuple[int, ...]] = [(link,) for link in overrides if link not in network.controlled]
        is_poor = is_poor_fit(residual, bands.S[among])
        if not (is_poor or groups or bands.mode != self.mode()):
            return False
        if is_poor:
            told = {*conditions.status, *conditions.settings} - set(overrides) | set(self._record.barred)
            doubted = [group for group in self._groups if not any(self._is_shown(link, of_all) for link in group)]
            groups += [free for group in doubted if (free := tuple(link for link in group if link not in told))]
        levels = dict(zip(network.level_limits, self._estimator.level_sd().tolist(), strict=True))
        changes = list(alternatives(network, forecast.state, groups, levels))
        present = self._tried([]) if changes else None
        if present is None:
            return False
        S = self._covariance(present)[among]
        if not is_poor_fit(residual, S) and not groups:
            return False
        tried: dict[str, Prediction | None] = {}

        def effect(some: list[Change]) -> Floats | None:
            other = tried[repr(some)] = self._tried(some)
            return None if other is None else (other.z - present.z)[read]

        def covariance_under(some: list[Change]) -> Floats:
            return self._covariance(tried[repr(some)] or present)[among]

        chosen = choose(changes, residual, S, effect, covariance_under)
        if chosen:
            status, heads = self._joined(chosen)
            forecast.record.inputs = replace(forecast.record.inputs, status=status)
            x = forecast.with_tanks_at(heads)
            forecast.move(x + self._estimator.learn_levels(x - forecast.record.x))
        return bool(chosen)

    def release(self, time: float) -> None:
        """Give links back to their controls once these agree, or after too long."""
        forecast, record = self._forecast, self._record
        overrides = forecast.record.inputs.status
        record.barred = [link for link in record.barred if time - record.since[link] < 2 * _LONGEST_OVERRIDE]
        free = self._predicted({}, {}) if overrides else None
        if free is not None:
            overrides = {
                k: is_open for k, is_open in overrides.items() if is_open != (free.state.status[k] > LinkStatus.CLOSED)
            }
        record.since = {link: record.since.get(link, time) for link in (*overrides, *record.barred)}
        for link in overrides.keys() - self._metered:
            if time - record.since[link] > _LONGEST_OVERRIDE and link in self._measurement.model.network.controlled:
                record.barred.append(link)
        overrides = {link: is_open for link, is_open in overrides.items() if link not in record.barred}
        if overrides != forecast.record.inputs.status:
            forecast.impose(status=overrides)

    def forget_guesses(self) -> None:
        """Give the links that have no meter back to their controls, so that their modes have to be chosen anew.

        Once the filter has adapted to a mode that no longer holds, no single reading speaks against it.
        """
        overrides = self._forecast.record.inputs.status
        if overrides.keys() - self._metered:
            self._forecast.impose(
                status={link: is_open for link, is_open in overrides.items() if link in self._metered}
            )

    def _is_shown(self, link: int, residual: Floats) -> bool:
        """Whether its own meter shows that it is running, as in the model."""
        return link in self._meters and abs(residual[self._meters[link]]) < _SHOWN * self._forecast.state.flow[link]

    def _joined(self, changes: list[Change]) -> tuple[dict[int, bool], dict[int, float]]:
        status, heads = dict(self._forecast.record.inputs.status), dict[int, float]()
        for change in changes:
            status |= change.status
            heads |= change.tank_heads
        return status, heads

    def _tried(self, changes: list[Change]) -> Prediction | None:
        return self._predicted(*self._joined(changes))

    def _predicted(self, status: dict[int, bool], heads: dict[int, float]) -> Prediction | None:
        """Without the salt, on which no mode is chosen."""
        measurement, forecast = self._measurement, self._forecast
        inputs = replace(forecast.record.inputs, status=status, arrived=np.zeros((2, len(measurement.probes))))
        setup = measurement.setup(forecast.values, inputs)
        setup = setup._replace(moment=replace(setup.moment, tank_heads={**setup.moment.tank_heads, **heads}))
        try:
            return measurement.prediction(setup, measurement.solve(setup), inputs, forecast.faults)
        except SolverError:
            return None

    def _covariance(self, prediction: Prediction) -> Floats:
        try:
            return self._estimator.covariance(prediction)
        except SolverError:
            return np.diag(np.full(len(prediction.z), 1e30))
