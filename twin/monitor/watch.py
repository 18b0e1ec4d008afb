"""One moment of the watch: validate, predict, test, update."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.kalman import Gaussian
from twin.faults.kinds import Blockage
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block
from twin.model.transition import TransitionModel
from twin.monitor.boundaries import Boundaries
from twin.monitor.checkpoint import Checkpoint
from twin.monitor.comparisons import WIDE, Taken, compare
from twin.monitor.direct_alerts import intrusion_alerts, sensor_alerts
from twin.monitor.dosers import Dosers
from twin.monitor.drift import TOWN_SETTLING, DriftRecord, changed_drift, follow_reference
from twin.monitor.epochs import Draft, EpochBuilder
from twin.monitor.estimator import Estimator, Innovation
from twin.monitor.events import Event
from twin.monitor.forecast import Forecast
from twin.monitor.gathering import Gathering
from twin.monitor.intake import Intake
from twin.monitor.intrusions import Intrusions
from twin.monitor.messages import drift_account
from twin.monitor.operator import DRIFT, Operator
from twin.monitor.pace import Pace, pace_of
from twin.monitor.results import AlertEvent, Comparison, Estimate, Recalibration, Step
from twin.monitor.standby import Standby
from twin.monitor.steering import Steering
from twin.monitor.supervisor import Phase, Supervisor
from twin.monitor.totals import Totals
from twin.monitor.validation import Validation
from twin.monitor.verdict import Sight, status_of
from twin.monitor.zone_flows import zone_flows
from twin.readings.reading import Reading

_BLIND = "No sensor that the model could be checked with reports."
_UNSOLVED = "The model has no solution for these readings."
_PAUSE = 3  # windows without any reading


class Watch:
    """Works on the records of a `Checkpoint`, in place."""

    def __init__(self, measurement: MeasurementModel, state: Checkpoint) -> None:
        self._measurement, self.state = measurement, state
        self._model, self._states = model, states = measurement.model, measurement.states
        self._rows = {gauge.name for gauge in states.rows}
        self._is_level = np.array([gauge.sensor.boundary for gauge in states.rows], dtype=bool)
        self.subspace = subspace = states.subspace(state.filter.basis)
        transition = TransitionModel(states, subspace)
        self._validation = Validation(model, state.sensors, states.tracer)
        self._boundaries = Boundaries(states, state.boundaries, state.sensors)
        self.forecast = Forecast(measurement, subspace, state.forecast, state.supervisor.register.faults)
        self._builder = EpochBuilder(measurement, transition, subspace, self.forecast, self._boundaries, state.epochs)
        self.estimator = Estimator(measurement, transition, subspace, self._builder, state.filter)
        self._steering = Steering(measurement, self.forecast, self.estimator, state.steering)
        self.supervisor = Supervisor(
            measurement, self.estimator, self._builder.leak_field, state.alerts, state.supervisor
        )
        self.totals = Totals(model.site, state.totals)
        self._standby = Standby(states, self.forecast.nominal, state.standby)
        self._dosers = Dosers(measurement, self.forecast, state.dosers)
        self._intrusions = Intrusions(measurement, self.forecast, state.intrusions)
        self._intake = Intake(
            measurement,
            transition,
            state,
            forecast=self.forecast,
            boundaries=self._boundaries,
            validation=self._validation,
            steering=self._steering,
            intrusions=self._intrusions,
            estimator=self.estimator,
            supervisor=self.supervisor,
        )
        self._operator = Operator(
            self.estimator, self.supervisor, self._validation, self._standby, state.alerts, state.operator
        )

    @property
    def parameters(self) -> dict[str, Estimate]:
        return dict(zip(self._model.unknowns.names, self.estimator.parameters(), strict=True))

    @property
    def obstacle(self) -> str:
        """Why the last step judged nothing, if that was for want of sensors or of a solution."""
        reason = self.state.status.reason
        return reason if reason.startswith((_BLIND, _UNSOLVED)) else ""

    def step(self, time: int, readings: list[Reading], awaited: Mapping[str, float]) -> Step:
        """Take the readings of one second. `awaited` has the delay of each sensor whose readings come late."""
        state, forecast, before = self.state, self.forecast, self.forecast.record.time
        if before is not None:
            self._validation.pass_time(time - before)
            if state.sensors.pace and time - before > _PAUSE * self._pace.window:
                state.gathering, state.supervisor.failed = None, []
                self._conclude(Sight("The readings have begun again after a gap, and are not judged yet."))
        gathering = state.gathering = state.gathering or Gathering(float(time))
        salt, was = forecast.node_salt(), self._standby.reason
        least_salt = 0.0 if salt is None or before is None else float(salt.min())
        admitted = {r for r in readings if self._validation.admit(r, least_salt, is_idle=was in ("off", "paused"))}

        self._intake.drive(time, [reading for reading in readings if reading in admitted], gathering)
        judged = [] if forecast.failure else [reading for reading in readings if reading.sensor in self._rows]
        taken = [self._intake.take(reading, reading in admitted) for reading in judged]
        seconds = math.inf if before is None else time - before
        events = self._follow_standby(taken, float(time))
        if was or self._standby.reason:
            forecast.apply_lags(seconds)
            return self.present(
                float(time), (), events + sensor_alerts(state, self._states, self._validation, float(time))
            )
        if not state.bands.by_demand.shape[1]:
            self._innovate(Gathering(float(time)), float(time))
            self._dosers.survey()
        self._follow_dosers(taken, float(time), gathering, is_first=before is None)
        expected = self._intake.predict(taken, seconds, gathering)
        timing, shown = forecast.timing(), self.present(float(time), (), ())
        zones = zone_flows(self._states, forecast.values, forecast.state, forecast.record.inputs.clock)

        if time - gathering.start >= self._pace.gathering or not state.sensors.pace:
            self._validation.review(awaited)
        events, recalibration = events + sensor_alerts(state, self._states, self._validation, float(time)), None
        checks = not self.supervisor.is_held
        if time - gathering.start >= self._pace.gathering:
            state.gathering = Gathering(float(time), mode=gathering.mode)
            events += self._filter(gathering, float(time), expected, awaited)
        scatter = state.epochs.scatter.ratio
        compared = [each for each in taken if not each.gauge.sensor.boundary and not self._is_out(each)]
        comparisons = tuple(compare(each, expected, timing, scatter, state.bands, checks=checks) for each in compared)
        if state.recalibrated == time:
            errors = {name: math.sqrt(squares / count) for name, (squares, count) in state.bands.errors.items()}
            recalibration, state.bands.errors = Recalibration(float(time), self.parameters, errors), {}
        return replace(
            shown,
            comparisons=comparisons,
            status=state.status,
            events=tuple(events),
            recalibration=recalibration,
            zones=zones,
        )

    def present(self, time: float, comparisons: tuple[Comparison, ...], events: Sequence[AlertEvent]) -> Step:
        """A step that shows the forecast as it stands. In a rig that is off, nothing flows."""
        forecast = self.forecast
        flow = forecast.state.flow * (not self.state.standby.is_off)
        arrays = forecast.state.head, flow, forecast.node_salt(), forecast.link_salt()
        return Step(time, comparisons, self.state.status, tuple(events), None, *arrays)

    def apply(self, event: Event) -> list[AlertEvent]:
        """What an operator did."""
        state = self.state
        events = self._operator.apply(event, self.forecast.nominal)
        if event.kind == "accept" and event.element in ("", DRIFT):
            state.drift = DriftRecord()
        if self.forecast.record.time is not None:
            self.forecast.adopt(self.estimator.window.estimate.x, state.supervisor.register.faults)
            self._conclude(Sight(sees_splits=state.status.splits_observed, needs_splits=self.forecast.needs_splits))
        return events

    def saved(self) -> Checkpoint:
        salt = self.forecast.salt
        forecast = replace(self.state.forecast, salt=salt.saved()) if salt else self.state.forecast
        return self.state.model_copy(update={"forecast": forecast, "filter": self.estimator.saved()})

    @property
    def _pace(self) -> Pace:
        return pace_of(self._states, self.state.sensors.pace)

    def _is_out(self, taken: Taken) -> bool:
        return self.state.sensors.health[taken.gauge.name].is_out

    def _follow_standby(self, taken: Sequence[Taken], time: float) -> list[AlertEvent]:
        """Find whether the rig is off or a change is settling. Meanwhile nothing is gathered."""
        state, standby, forecast = self.state, self._standby, self.forecast
        was, was_off = standby.reason, state.standby.is_off
        if self._states.is_town and not was:
            return []
        entries, distrusted = state.supervisor.register.entries.values(), self._validation.distrusted()
        is_blocked = any(entry.subject and isinstance(entry.fault, Blockage) for entry in entries)
        trusted = [each for each in taken if each.gauge.name not in distrusted and (each.is_admitted or was)]
        standby.follow(
            time, trusted, forecast.predict(), forecast.state, state.epochs.scatter.ratio, is_blocked=is_blocked
        )
        if not (was or standby.reason):
            return []
        events = [] if was else self.supervisor.interrupt(time)
        self._validation.excuse()
        self._intrusions.rule_out()
        state.gathering = None
        if not standby.reason:
            forecast.refill(was_dry=was_off)
            if was_off and self._states.is_probe.any():  # the sump may have been filled anew
                self.estimator.widen(self._states[Block.BACKGROUND].start, 1.0)
        if standby.reason != was:
            self._conclude(Sight("The readings have settled, and are not judged yet." * (not standby.reason)))
        return events

    def _follow_dosers(self, taken: Sequence[Taken], time: float, gathering: Gathering, *, is_first: bool) -> None:
        if not self._dosers.nodes:
            return
        read, sigma = np.full((2, len(self._states.rows)), np.nan)
        for each in taken:
            read[each.row] = each.value if each.is_admitted else np.nan
        sigma[:] = [
            gauge.sigma(gauge.from_si(z)) for gauge, z in zip(self._states.rows, self.forecast.predict(), strict=True)
        ]
        is_probe = self._states.is_probe
        if not self._dosers.choose(read[is_probe], sigma[is_probe], time):
            return
        if is_first:
            self.forecast.refill()
        else:
            self._standby.wait(time, 0.0)
            self.supervisor.unlearn()
            self._conclude(Sight())

    def _innovate(self, gathering: Gathering, time: float) -> tuple[Draft, Innovation, Floats] | None:
        """The innovation of the gathered readings, and their residuals given the meters. Updates the bands."""
        states, estimator, bands, window = self._states, self.estimator, self.state.bands, self.estimator.window
        if self.forecast.failure:
            return None
        try:
            draft = self._builder.build(gathering, time, self._pace, window.estimate, self._intake.distrusted())
        except SolverError:
            return None
        innovation = estimator.innovate(draft, is_held=self.supervisor.phase == Phase.ISOLATING)
        S, white = innovation.foreseen, draft.epoch.white
        residual, variance = estimator.given(draft, S, (states.is_meter | self._is_level) & states.is_town)
        averaged = np.maximum(draft.readings - 1, 0)
        own = draft.noise.white["sensor"].diagonal()
        fronts = draft.noise.lasting["fronts"].diagonal() if self.forecast.needs_splits else 0.0
        variance = np.where(states.is_meter, S.diagonal(), variance) + averaged * (white.diagonal() - own)
        bands.variance = np.maximum(variance - own - fronts, 0.0)
        bands.S = S + white * np.sqrt(np.outer(averaged, averaged))
        bands.mode = self._steering.mode()
        bands.by_demand = draft.jacobian.gradients.demand[states.is_meter]
        return draft, innovation, residual

    def _filter(
        self, gathering: Gathering, time: float, expected: Floats, awaited: Mapping[str, float]
    ) -> list[AlertEvent]:
        """One step of the filter. In a town, it corrects the `expected` heads by this step's meters."""
        states, state, forecast, supervisor = self._states, self.state, self.forecast, self.supervisor
        distrusted = self._intake.distrusted()
        events = supervisor.ignore(distrusted, time) if distrusted.any() else []
        events += intrusion_alerts(state, states, self._intrusions, supervisor, time, self._pace.gathering)
        innovated = self._innovate(gathering, time)
        if innovated is None:
            self._conclude(Sight(f"{_UNSOLVED} {forecast.failure}"))
            return events
        draft, innovation, residual = innovated
        epoch, before = innovation.epoch, self.estimator.window.estimate
        if not states.rows:
            self._conclude(Sight(_BLIND))
            return events
        if states.is_town and not gathering.has_switched:
            expected += np.nan_to_num(draft.residual - residual) * ~states.is_meter
        failed = state.supervisor.failed
        is_awaited = self._boundaries.awaited(failed[0] if failed else time) or self._dosers.may_have_stopped(time)
        may_alarm = not (is_awaited or self._intrusions.is_passing)
        age = time - state.supervisor.isolation.onset if state.supervisor.isolation else 0.0
        events += supervisor.review(draft, innovation, may_alarm=may_alarm, residence=forecast.record.residence)
        if has_changed := forecast.faults != state.supervisor.register.faults:
            self._intrusions.rule_out()
            state.epochs.slack.unnoticed = age
        forecast.adopt(self.estimator.window.estimate.x, state.supervisor.register.faults, age * has_changed)
        self._dosers.survey()
        if state.supervisor.failed:
            self._steering.forget_guesses()
        events += self._recalibrate(draft, innovation, before)
        has_reported = np.array([state.sensors.health[gauge.name].readings > 0 for gauge in states.rows], dtype=bool)
        is_blind = np.isnan(epoch.observed[~self._is_level]).all()
        if is_blind and not awaited.keys().isdisjoint(self._rows):
            self._conclude(Sight("Waiting for the readings of the sensors that report late."))
            return events
        self._conclude(
            Sight(
                obstacle=_BLIND if is_blind else "",
                sees_splits=bool((epoch.sees_splits & has_reported & ~distrusted).any()),
                needs_splits=self.forecast.needs_splits,
                estimated=epoch.inputs.stale,
                widened=[states.rows[row].name for row in np.flatnonzero(state.bands.widening > WIDE)],
            )
        )
        return events

    def _recalibrate(self, draft: Draft, innovation: Innovation, before: Gaussian) -> list[AlertEvent]:
        """Once a window, unless the calibration is held: report it, and any drift."""
        state, estimate, time = self.state, self.estimator.window.estimate, innovation.epoch.time
        if self.supervisor.is_held:
            return []
        is_young = self.supervisor.progress < 1 or (self._states.is_town and state.supervisor.watched < TOWN_SETTLING)
        follow_reference(state.drift, self._states, innovation, before, None if is_young else estimate)
        if state.recalibrated is not None and time - state.recalibrated < self._pace.window - self._pace.gathering / 2:
            return []
        state.recalibrated = time
        drift = changed_drift(state.drift, self._measurement, self.subspace, estimate, draft)
        if drift is None:
            return []
        return state.alerts.tell(DRIFT, drift_account(self._states, drift) if state.drift.size else None, time)

    def _conclude(self, sight: Sight) -> None:
        state = self.state
        alerts = list(state.alerts.open.values())
        sight = replace(sight, standby=self._standby.reason)
        state.status = status_of(self._states, self.supervisor, alerts, sight, state.status.set_aside)
