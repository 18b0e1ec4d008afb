"""One step's readings as the filter takes them: linearised, with their noise, and with the transition before them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats
from twin.estimation.adaptation import LearnedNoise
from twin.estimation.kalman import Gaussian
from twin.estimation.subspace import Subspace
from twin.estimation.window import Step
from twin.faults.kinds import SensorDrift
from twin.model.measurement import Inputs, Jacobian, MeasurementModel, Prediction
from twin.model.noise import NEVER_AVERAGES, Noise, discrepancy_features, load_scale, reading_noise
from twin.model.slack import Slack, rule_out_seepage, slack_noise
from twin.model.state_vector import Block, StateVector
from twin.model.transition import Interval, TransitionModel, tank_areas
from twin.monitor.boundaries import Boundaries
from twin.monitor.forecast import Forecast
from twin.monitor.gathering import Gathering, Means, Scatter, take_means
from twin.monitor.pace import Pace
from twin.network.state import LinkStatus
from twin.stored import Array
from twin.tracer import steady_salt

_UNSETTLED, _TOWN_UNSETTLED = 0.2, 0.5  # of the way that the salt has yet to go
_FLUSH = 0.5  # of the salt that has yet to settle anywhere may reach a probe that the model thinks settled
# Of the change that a rig's new operating point makes in a gauge and in a probe: loss laws are not exact.
_EXTRAPOLATION, _SALT_EXTRAPOLATION = 0.05, 0.2
_NIGHT_SWING = 0.2  # of a zone's mean demand swings even when nothing is drawn
_FAULTY = 0.25  # of a faulty sensor's error varies
_WANDER = 0.1  # of the discrepancy's prior in a window, at most
_BENCH_PUMP = 16.0  # times the least variance: a small pump's head may wander by 0.4% in a step
_TANK_AREA = 0.05  # of a level's change
_TANK_TIMING = 0.4  # of a step: when within it the inflow changed


@dataclass(frozen=True, eq=False)
class Epoch(Step):
    """The sensors would read `observed` under `inputs` if those lasted: their prediction plus the mean residual."""

    start: float
    time: float
    inputs: Inputs
    mode: tuple[bool, ...]  # which controlled links are open
    reading: Array  # the mean of what was really read
    is_steady: Array  # whether a row is free of salt fronts
    sees_splits: Array  # whether a row is a probe in a salt contrast
    by_leaks: Array  # the Jacobian of the rows in the coordinates of `StateVector.leak_field`
    levels_by_leaks: Array  # and of the step's change of the tanks' levels


@dataclass
class EpochRecord:
    """What one epoch leaves for the next. Arrays are in SI."""

    scatter: Scatter
    noise: LearnedNoise  # of each row, and then of the rest of `TransitionModel.adaptive`
    sigma: Array  # (rows,) the running root mean square of the stated noise
    usual: Array  # (rows,) the last estimate's prediction; for a probe, the last in a contrast, and NaN before any
    inflow: Array  # (tanks,)
    inflows: Array  # (tanks, coordinates) its Jacobian
    inflows_by_leaks: Array
    leak_basis: Array  # of `StateVector.leak_field`
    first_read: dict[str, float] = field(default_factory=dict)  # of each boundary sensor
    slack: Slack = field(default_factory=Slack)
    time: float | None = None
    H: Array | None = None


class Draft(NamedTuple):
    """An epoch, and what went into it."""

    epoch: Epoch
    prediction: Prediction
    jacobian: Jacobian
    features: Floats
    noise: Noise
    units: Floats  # (rows,) the standard deviations in which learned noise is counted
    floors: Floats  # and those of the other states whose process noise is learned
    readings: Floats  # (rows,) how many each mean is of
    residual: Floats  # (rows,) their mean against the forecast


def first_record(states: StateVector, coordinates: int) -> EpochRecord:
    """Noise starts wide and narrows, lest the first readings be trusted too far. The sizes are variances."""
    rows, tanks = len(states.rows), len(states.initial_heads)
    wide = {Block.NOISE: 36.0, Block.SWING: 100.0, Block.SUPPLY: 400.0, Block.LEVELS: 4.0, Block.PUMPS: 4.0}
    variance = np.concatenate([np.full(len(states.sd[states[block]]), size) for block, size in wide.items()])
    variance[:rows][states.is_probe] = 1.0
    noise = LearnedNoise.first_guess(variance, 0.7, 0.0)
    if not states.is_town:
        variance = np.where(np.arange(len(variance)) < rows, 4.0, 1.0)
        variance[len(variance) - len(states.model.network.pumps) :] = _BENCH_PUMP
        noise = LearnedNoise.first_guess(variance, 0.5, 30.0)
    unknown = np.full(rows, np.nan)
    leaks = states.leak_field()
    inflows = np.zeros(tanks), np.zeros((tanks, coordinates)), np.zeros((tanks, len(leaks)))
    return EpochRecord(Scatter.unknown(rows), noise, unknown, unknown, *inflows, leaks.basis)


class EpochBuilder:
    def __init__(
        self,
        measurement: MeasurementModel,
        transition: TransitionModel,
        subspace: Subspace,
        forecast: Forecast,
        boundaries: Boundaries,
        record: EpochRecord,
    ) -> None:
        self._measurement, self._states, self._transition = measurement, measurement.states, transition
        self._subspace, self._forecast, self._boundaries, self.record = subspace, forecast, boundaries, record
        self.leak_field = self._states.leak_field(record.leak_basis)
        self._into_tanks = measurement.model.network.into_tanks

    def build(self, gathering: Gathering, time: float, pace: Pace, estimate: Gaussian, distrusted: Flags) -> Draft:
        """The epoch about the forecast's present, without the `distrusted` rows. Raises `SolverError`."""
        states, record, forecast = self._states, self.record, self._forecast
        prediction = forecast.prediction()
        seconds = time - (gathering.start if record.time is None else record.time)
        expected = estimate.x * self._transition.decay(seconds, pace.drift)
        jacobian = self.linearise(prediction, forecast.record.x - expected)
        z = prediction.z + forecast.discrepancy()
        stated = np.array([gauge.sigma(gauge.from_si(value)) for gauge, value in zip(states.rows, z, strict=True)])
        means = take_means(gathering, record.scatter, z, stated)
        means.residual[distrusted] = np.nan
        scale = np.sqrt(np.maximum(record.scatter.ratio, 1.0))
        sigma, share = means.sigma * scale, scale / np.sqrt(np.maximum(means.readings, 1))
        smoothed_off, driver_variance = self._drivers(gathering, prediction.inputs)
        noise = reading_noise(states, jacobian, means.sigma, share, driver_variance)
        besides = noise.white["demand"].diagonal() / share**2 + noise.white["boundaries"].diagonal()
        if states.is_town:  # the first readings of a step may be from before a large consumer stopped
            calmed = np.maximum(record.scatter.besides - besides, 0.0) * (means.readings > 1)
            noise.white["earlier demand"] = np.diag(calmed * share**2)
        record.scatter.besides = besides

        running = np.sqrt(0.98 * record.sigma**2 + 0.02 * means.sigma**2)
        record.sigma = np.where(np.isnan(running), means.sigma, running)
        usual = scale / np.sqrt(means.readings.max(initial=1))  # a sensor is no worse for reporting less often
        units = (
            (record.sigma if states.is_town else means.sigma)
            * usual
            * load_scale(states, prediction, record.noise.steady)
        )
        rows = len(units)
        noise.white["learned"] = self._learned_white(units)
        if states.is_town:
            noise.white["faulty sensors"] = faulty_noise(states, prediction, jacobian)
        is_steady = self._add_salt_noise(noise, prediction, jacobian, means, sigma, estimate, time - gathering.start)
        for effect in gathering.late_effects:
            noise.lasting["late boundary"] = noise.lasting.get("late boundary", 0.0) + late_noise(
                effect, states.is_probe
            )
        varies = 0.0 if prediction.inputs.salt is None else np.ptp(prediction.inputs.salt)
        sees_splits = np.minimum(jacobian.contrast, varies) > 3 * sigma

        teaches = is_steady | (prediction.inputs.arrived is not None)
        seen = np.flatnonzero(~np.isnan(means.residual) & teaches)
        R = np.add(*noise.totals())[np.ix_(seen, seen)]
        self._subspace.grow(jacobian.H[seen], R)
        self.leak_field.grow(jacobian.gradients.demand[seen], R)
        record.leak_basis = self.leak_field.basis
        features = self._features(prediction, jacobian)
        forecast.record.features = features
        predicted = prediction.z + forecast.discrepancy()
        H, noise.lasting["unresolved pipes"] = self.reduce(jacobian, features)
        if record.H is not None:  # a rig's readings were not all taken under the last inputs
            moved = H - record.H
            noise.lasting["changing inputs"] = 0.5 * moved @ estimate.P @ moved.T

        variance = self._jumps(prediction, seconds, estimate)
        if states.is_town:
            variance[states[Block.DISCREPANCY]] = self._wander(usual * record.sigma, seconds / pace.drift)
        else:
            variance[states[Block.DISCREPANCY]] = self._extrapolation(predicted, sees_splits, features[:, 0])
        is_fresh = np.array([not self._measurement.is_estimated(s, prediction.inputs) for s in states.supplies], bool)
        floors = self._transition.floors.copy()
        zones = states.zones
        floors[: len(zones)] *= _NIGHT_SWING + zones.total(prediction.state.consumption) / zones.mean_demand
        interval = Interval(
            seconds=seconds,
            usual=pace.step,
            window=pace.drift,
            is_fresh=is_fresh,
            variance=variance,
            noise_floor=NEVER_AVERAGES * sigma,
            learned=self._learned(units * np.sqrt(record.noise.persistent[:rows]), floors),
            inflows=record.inflows,
            levels=forecast.record.x[states[Block.LEVELS]],
            dose=prediction.dose(),
        )
        white, lasting = noise.totals()
        network = states.model.network
        areas = tank_areas(network, prediction.state.head[network.tanks])
        per_volume = self._transition.per_unit[states[Block.LEVELS]] / areas
        epoch = Epoch(
            transition=self._transition.over(interval, estimate),
            observed=z + means.residual - jacobian.by_driver @ smoothed_off,
            at=forecast.record.x,
            predicted=predicted,
            H=H,
            white=white,
            lasting=lasting,
            outlying=np.where(teaches, 0.0, np.inf),
            is_held=False,
            start=gathering.start,
            time=time,
            inputs=prediction.inputs,
            mode=tuple(bool(prediction.state.status[k] > LinkStatus.CLOSED) for k in states.model.network.controlled),
            reading=means.predicted + means.residual,
            is_steady=is_steady,
            sees_splits=sees_splits,
            by_leaks=self.leak_field.reduce(jacobian.gradients.demand)[0],
            levels_by_leaks=record.inflows_by_leaks * (seconds * per_volume)[:, None],
        )
        return Draft(epoch, prediction, jacobian, features, noise, units, floors, means.readings, means.residual)

    def linearise(self, prediction: Prediction, moved: Floats) -> Jacobian:
        """About a point that this step's readings have `moved` from the prior, in the filter's coordinates."""
        states, clock = self._states, prediction.inputs.clock
        if clock is None:
            return self._measurement.linearise(prediction)
        surge = states.demand_weights(clock) @ (moved[states.passing] * states.sd[states.passing])
        return self._measurement.linearise_before(prediction, surge)

    def single(self, prediction: Prediction) -> tuple[Floats, Floats]:
        """H, and the white noise of single readings, about any prediction. Raises `SolverError`."""
        states, record = self._states, self.record
        jacobian, scale = self._measurement.linearise(prediction), np.sqrt(np.maximum(record.scatter.ratio, 1.0))
        sigma = np.array([g.sigma(g.from_si(value)) for g, value in zip(states.rows, prediction.z, strict=True)])
        noise = reading_noise(states, jacobian, sigma, scale, self._drivers(Gathering(0.0), prediction.inputs)[1])
        H, outside = self.reduce(jacobian, self._features(prediction, jacobian))
        learned = self._learned_white(record.sigma * scale * load_scale(states, prediction, record.noise.steady))
        return H, noise.totals()[0] + learned + outside

    def reduce(self, jacobian: Jacobian, features: Floats) -> tuple[Floats, Floats]:
        """H in the filter's coordinates, with the discrepancy's columns, and the covariance that it leaves out."""
        H, outside = self._subspace.reduce(jacobian.H)
        columns = np.arange(features.size).reshape(features.shape) + self._states[Block.DISCREPANCY].start
        H[np.arange(len(H))[:, None], columns] = features
        return H, outside

    def close(self, draft: Draft, epoch: Epoch, estimate: Gaussian) -> None:
        """Keep what the next epoch needs, once the filter has taken this one."""
        record, prediction = self.record, draft.prediction
        record.time, record.H = epoch.time, None if self._states.is_town else epoch.H
        is_known = ~np.isnan(record.usual) | (epoch.is_steady & (not epoch.is_held))
        is_typical = ~self._states.is_probe | (epoch.sees_splits & is_known)
        learned = estimate.x - epoch.at
        learned[self._states[Block.SUPPLY]] = (draft.epoch.at - epoch.at)[self._states[Block.SUPPLY]]  # no learning
        record.usual = np.where(is_typical, epoch.predicted + epoch.H @ learned, record.usual)
        if len(self._into_tanks):
            jacobian = self._measurement.flow_jacobian(prediction, draft.jacobian.gradients.around, self._into_tanks)
            record.inflow = self._into_tanks @ prediction.state.flow
            record.inflows = self._subspace.reduce(jacobian.H)[0]
            record.inflows_by_leaks = self.leak_field.reduce(jacobian.gradients.demand)[0]

    def _features(self, prediction: Prediction, jacobian: Jacobian) -> Floats:
        record, read = self.record, prediction.inputs.boundaries
        record.first_read = read | record.first_read
        driven = np.array([read.get(g.name, 0.0) - record.first_read.get(g.name, 0.0) for g in self._states.drivers])
        return discrepancy_features(self._states, prediction, jacobian, record.sigma, driven)

    def _drivers(self, gathering: Gathering, inputs: Inputs) -> tuple[Floats, Floats]:
        """For each driver: the mean of what smoothing took off its readings, and that mean's variance."""
        smoothed_off, variance = np.zeros((2, len(self._states.drivers)))
        for column, gauge in enumerate(self._states.drivers):
            if taken := gathering.smoothed_off.get(column):
                smoothed_off[column] = sum(off for off, _ in taken) / len(taken)
                variance[column] = taken[-1][1] ** 2 / len(taken)
            elif gauge.name in inputs.boundaries:
                variance[column] = gauge.sigma(gauge.from_si(inputs.boundaries[gauge.name])) ** 2
        return smoothed_off, variance

    def _add_salt_noise(
        self,
        noise: Noise,
        prediction: Prediction,
        jacobian: Jacobian,
        means: Means,
        sigma: Floats,
        estimate: Gaussian,
        seconds: float,
    ) -> Flags:
        """Add the terms of fronts and of slack pipes, and return which rows are free of fronts."""
        states, is_probe = self._states, self._states.is_probe
        salt, carried, tracer = prediction.salt, prediction.inputs.salt, self._measurement.tracer
        if prediction.inputs.arrived is not None and tracer and prediction.setup.sources and is_probe.any():
            salt = steady_salt(
                tracer, prediction.state, prediction.setup.sources, prediction.setup.values.mixing, carried
            )
            of_flows = salt.gradients(self._measurement.probes).of_flows
            jacobian.contrast[is_probe] = self._measurement.contrast(salt, of_flows, prediction.state)
        noise.lasting["fronts"] = np.zeros((len(sigma), len(sigma)))
        if salt is None or carried is None:
            return np.ones(len(sigma), dtype=bool)
        probes, gain = self._measurement.probes, prediction.setup.values.gain[: len(sigma)][is_probe]
        fronts = np.zeros(len(sigma))
        if prediction.inputs.arrived is None:
            steady = prediction.z + self._forecast.discrepancy()
            down, up, old = slack_noise(
                self._measurement, self._subspace, estimate, prediction, jacobian, self.record.slack, seconds
            )
            fronts[is_probe] = np.hypot(_UNSETTLED * (steady - means.predicted)[is_probe], old)
            seepage = np.zeros(len(sigma))
            seepage[is_probe] = np.where(means.residual[is_probe] > 0, up, down)
            noise.lasting["slack pipes"] = np.diag(seepage**2)
        else:
            fronts[is_probe] = _TOWN_UNSETTLED * gain * (salt.nodes - carried)[probes]
        fronts = np.hypot(fronts, means.timing)
        noise.lasting["fronts"] = np.diag(fronts**2)
        network, flow = states.model.network, prediction.state.flow
        away = np.abs(salt.nodes - carried)[np.where(flow > 0, network.end, network.start)]
        unflushed = away @ np.abs(flow) / (np.abs(flow).sum() + 1e-30)
        is_steady = np.hypot(fronts, _FLUSH * unflushed * is_probe) < np.maximum(sigma, 0.03 * jacobian.contrast)
        rule_out_seepage(self.record.slack, means.residual[is_probe], is_steady[is_probe])
        return is_steady

    def _jumps(self, prediction: Prediction, seconds: float, estimate: Gaussian) -> Floats:
        """(tracked,) process noise of supplies in a gap, and of tanks whose inflow has changed."""
        states, network = self._states, self._states.model.network
        variance = np.zeros(states.tracked)
        for index, supply in enumerate(states.supplies, start=states[Block.SUPPLY].start):
            if supply.gauge and supply.gauge.name in prediction.inputs.stale:
                variance[index] = self._boundaries.wander(supply.gauge, seconds)
        if len(network.tanks) and self.record.time is not None:
            levels = states[Block.LEVELS]
            rise = (self._forecast.record.x - estimate.x)[levels] * states.sd[levels]
            change = self._into_tanks @ prediction.state.flow - self.record.inflow
            mistimed = change * seconds / tank_areas(network, prediction.state.head[network.tanks])
            variance[levels] = np.minimum(
                (_TANK_AREA * rise) ** 2 + (_TANK_TIMING * mistimed) ** 2, states.sd[levels] ** 2
            )
        return variance

    def _wander(self, units: Floats, windows: float) -> Floats:
        """The process noise of a town's discrepancy. Real errors have a 1/f spectrum: the more a logger has strayed
        over hours, for the head loss up to it, the further its coefficients move over days."""
        record, features = self.record, self._forecast.record.features
        strayed = record.noise.excess.diagonal()[: len(units)] * record.noise.persistent[: len(units)] * units**2
        share = strayed / (strayed + (features**2).sum(axis=1) * _WANDER**2 + 1e-30)
        return np.repeat(_WANDER**2 * share * min(windows, 1.0), features.shape[1])

    def _extrapolation(self, predicted: Floats, sees_splits: Flags, feature: Floats) -> Floats:
        """The process noise of a rig's discrepancy, which moves when the operating point does."""
        states, rows = self._states, len(predicted)
        change = np.nan_to_num(np.abs(predicted - self.record.usual))
        bias = np.hypot(states.sd[states[Block.OFFSET]][:rows], states.sd[states[Block.GAIN]][:rows] * predicted)
        hydraulic = np.hypot(_EXTRAPOLATION * change, np.minimum(0.3 * change, bias))  # a gauge's error varies too
        sd = np.where(states.is_probe, _SALT_EXTRAPOLATION * change * sees_splits, hydraulic)
        return np.divide(sd, feature, np.zeros(rows), where=feature > 0) ** 2

    def _learned_white(self, units: Floats) -> Floats:
        noise, rows = self.record.noise, len(units)
        passing = units * np.sqrt(1 - noise.persistent[:rows])
        return noise.excess[:rows, :rows] * np.outer(passing, passing)

    def _learned(self, persistent: Floats, floors: Floats) -> Floats:
        excess, rows = self.record.noise.excess, len(persistent)
        units = np.concatenate([persistent, floors])
        return (excess + np.diag(np.arange(len(units)) >= rows)) * np.outer(units, units)


def faulty_noise(states: StateVector, prediction: Prediction, jacobian: Jacobian) -> Floats:
    """A logger that has failed is seldom off by a constant. It tells only whether its error is still there."""
    errors = np.zeros(len(states.rows))
    for fault in prediction.faults:
        if isinstance(fault, SensorDrift) and fault.element < len(errors):
            errors += fault.signature(states, prediction.setup.values, jacobian, 1.0)
    return np.diag((_FAULTY * errors) ** 2)


def late_noise(effect: Floats, is_probe: Flags) -> Floats:
    """Of readings taken while a change with this `effect` may have happened already. It reaches probes in turn."""
    together = effect * ~is_probe
    return np.outer(together, together) + np.diag((effect * np.where(is_probe, 1.0, 0.2)) ** 2)
