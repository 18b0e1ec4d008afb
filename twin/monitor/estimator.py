"""The iterated extended Kalman filter of one site: predict, make room for jumps and outliers, and update."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats
from twin.errors import SolverError
from twin.estimation.adaptation import NoiseSample, adapt, sample_noise
from twin.estimation.kalman import Gaussian, constrain, inverse, kalman_gain, predict, update
from twin.estimation.subspace import Subspace
from twin.estimation.window import LASTING, Curvature, Window
from twin.faults.kinds import AnyFault
from twin.model import priors
from twin.model.measurement import MeasurementModel, Prediction
from twin.model.noise import load
from twin.model.state_vector import Block, StateVector
from twin.model.transition import TransitionModel
from twin.model.zones import LEAST_FACTOR
from twin.monitor.epochs import Draft, Epoch, EpochBuilder
from twin.monitor.jumps import JUMP, Jumps
from twin.monitor.results import Estimate
from twin.stored import Array

_LEVEL_AT_A_LIMIT = 0.005  # of half its range: the standard deviation of the level at which a tank is found full
_NOISE_LAG, _STEPS_A_LAG = 5, 5  # steps; the lag grows by one in so many, for at first the noise must learn at once
_NOVEL = 6.0  # a prediction's variance over the reading's: beyond this, a step may move the slow states far
_CURVATURE, _TOWN_CURVATURE = 0.05, 0.15  # a town's demand and levels move by more between two steps
_LINEAR_STEP = 0.1  # the change of a logarithm within which one linearisation serves
_LINEAR_DEMAND = 0.15  # and of a zone's demand, over the largest zone's mean
_LONGEST_STEP = 8.0  # such steps
_MOST_ROUNDS = 10
_Z95 = 1.96


@dataclass
class FilterRecord:
    """`first` and `epochs` are the window's, and are filled only for saving."""

    first: Gaussian
    epochs: list[Epoch]
    basis: Array
    judged: Array  # (gauges,) in how many steps each has had a reading
    # Of the last epochs. The noise learns from them late, lest it widen for a fault's start.
    waiting: list[NoiseSample] = field(default_factory=list)


class Innovation(NamedTuple):
    """An epoch, with the prior that it meets. S is without the variance added for jumps and outliers."""

    epoch: Epoch
    prior: Gaussian
    S: Floats
    foreseen: Floats  # S about the forecast, before the epoch's readings moved the linearisation


def first_estimate(states: StateVector, coordinates: int) -> Gaussian:
    P, parameters = np.eye(coordinates), states[Block.PARAMETERS]
    if parameters.stop <= states.tracked:
        P[parameters, parameters] = states.parameter_prior.correlation()
    if states.is_town:
        profile, weekend, zones = states[Block.PROFILE], states[Block.WEEKEND], len(states.zones)
        P[profile, profile] = priors.profile_correlation(zones, len(states.sd[profile]) // zones)
        P[weekend, weekend] = priors.weekend_correlation(zones, len(states.sd[weekend]) // zones)
    return Gaussian(np.zeros(coordinates), P)


class Estimator:
    def __init__(
        self,
        measurement: MeasurementModel,
        transition: TransitionModel,
        subspace: Subspace,
        builder: EpochBuilder,
        record: FilterRecord,
    ) -> None:
        self._measurement, self._transition, self._builder = measurement, transition, builder
        self.states = states = measurement.states
        self.subspace, self.record = subspace, record
        self._moving = np.zeros(len(subspace), dtype=bool)  # what changes all the time, fault or no fault
        self._moving[np.r_[states[Block.SURGE], states[Block.SWING], states[Block.LEVELS]]] = True
        self._moving[states[Block.SUPPLY]] = [
            supply.gauge is not None or (states.is_town and supply.field == "heads") for supply in states.supplies
        ]
        self._jumps = Jumps(states, transition.per_unit, self._moving)
        self._linear = self._linear_steps()
        self._curvature = Curvature(_TOWN_CURVATURE if states.is_town else _CURVATURE, states.is_meter & states.is_town)
        self.window = Window(record.first, record.epochs, self._moving, self._within_bounds, self._curvature)
        kinds = np.repeat([0, 1], [len(states.rows), len(states.zones)])
        kinds = np.concatenate([kinds, 2 + np.arange(len(transition.adaptive) - len(kinds))])
        kinds[: len(states.rows)][states.is_probe] = -1 - np.arange(states.is_probe.sum())
        self._related = kinds[:, None] == kinds  # heads and flows share their noise, and so do zones

    def innovate(self, draft: Draft, *, is_held: bool) -> Innovation:
        """Predict, and meet the epoch. Where the update would move x far, linearise again about where it leads."""
        epoch = replace(draft.epoch, is_held=is_held)
        prior = predict(self.window.estimate, epoch.transition)
        innovation, step = self._robust_innovation(epoch, prior)
        foreseen = innovation.S
        for turn in range(_MOST_ROUNDS):
            if self._length(step, epoch) < 1:
                break
            step = self.window.updated(innovation.prior, innovation.epoch)[0].x - epoch.at
            length = self._length(step, epoch)
            if length < 1:
                break
            # Later steps are halved, because a flow that reverses makes a kink to cycle around.
            at = epoch.at + step * min(_LONGEST_STEP / length, 1.0 if turn < 4 else 0.5)
            try:
                epoch = self._linearised(draft, epoch, at, prior.x)
            except SolverError:
                break
            innovation, step = self._robust_innovation(epoch, prior)
        if epoch.inputs.stale and draft.readings.max(initial=0) > 1:  # a jump may have come between two readings
            supplies = self.states[Block.SUPPLY]
            effect = epoch.H[:, supplies] @ (epoch.at + step - draft.epoch.at)[supplies]
            lasting = innovation.epoch.lasting + np.diag((effect * np.where(self.states.is_probe, 1.0, 0.2)) ** 2)
            innovation = innovation._replace(epoch=replace(innovation.epoch, lasting=lasting))
        return innovation._replace(foreseen=foreseen)

    def given(self, draft: Draft, S: Floats, known: Flags) -> tuple[Floats, Floats]:
        """Each row's residual and variance, once the readings of the `known` rows of the same step are taken in."""
        first = draft.epoch
        residual = first.residual(first.transition.forward(self.window.estimate.x))
        rows = np.flatnonzero(known & ~np.isnan(residual))
        if not len(rows):
            return residual, S.diagonal()
        jumping, added = self._jumps.variances(first, S, residual, rows, self.record.judged)
        D = first.H[:, jumping]
        S = S + (D * added[: len(jumping)]) @ D.T
        gain = S[:, rows] @ inverse(S[np.ix_(rows, rows)] + np.diag(added[len(jumping) :]))
        return residual - gain @ residual[rows], S.diagonal() - (gain * S[:, rows]).sum(axis=1)

    def update(self, draft: Draft, innovation: Innovation, *, is_held: bool) -> None:
        """Learn from the epoch. From a held one, only the moving states learn, and the noise does not."""
        epoch, record = replace(innovation.epoch, is_held=is_held), self._builder.record
        rows = np.flatnonzero(~np.isnan(epoch.observed) & np.isfinite(epoch.outlying))
        if len(rows) and not is_held:
            others = self._transition.adaptive[len(draft.units) :]
            by_others = epoch.H[:, others] * draft.floors * self._transition.per_unit[others]
            D = np.hstack([np.diag(draft.units), by_others])[rows]
            S, residual = innovation.S[np.ix_(rows, rows)], epoch.residual(innovation.prior.x)[rows]
            sample, loggers = sample_noise(record.noise, S, residual, D), rows[self.states.is_logger[rows]]
            if self.states.is_town and len(loggers):
                steady, squared = record.noise.steady, load(self.states, draft.prediction) ** 2
                by_steady = (1 - squared) / (steady + (1 - steady) * squared) * (sample.z[loggers] ** 2 - 1).mean() / 2
                sample = sample._replace(by_steady=float(by_steady))
            self.record.waiting.append(sample)
            if len(self.record.waiting) > min(_NOISE_LAG, self.record.judged.max() // _STEPS_A_LAG):
                record.noise = adapt(record.noise, self.record.waiting.pop(0), self._related)
        elif is_held:
            self.record.waiting = []
        self.window.push(epoch, innovation.prior)
        self._builder.close(draft, epoch, self.window.estimate)
        drivers = [gauge.name in epoch.inputs.boundaries for gauge in self.states.drivers]
        self.record.judged = self.record.judged + np.concatenate([~np.isnan(epoch.observed), drivers])

    def revise(self, change: Callable[[Epoch], Epoch]) -> None:
        """Filter the window again with its epochs changed."""
        self.window.restart(self.window.first, [change(epoch) for epoch in self.window.steps])

    def free(self, coordinate: int, mean: float, sd: float) -> None:
        """Start one state afresh, and the window with it."""
        x, P = self.window.estimate.x.copy(), self.window.estimate.P.copy()
        P[coordinate], P[:, coordinate] = 0.0, 0.0
        x[coordinate], P[coordinate, coordinate] = mean, sd**2
        self.window.keep(0)
        self.window.restart(Gaussian(x, P))

    def widen(self, coordinate: int, sd: float) -> None:
        """Let one state jump, and start the window afresh."""
        P = self.window.estimate.P.copy()
        P[coordinate, coordinate] += sd**2
        self.window.keep(0)
        self.window.restart(Gaussian(self.window.estimate.x, P))

    def as_estimated(self, fault: AnyFault) -> AnyFault:
        """With the size that it has now."""
        if fault.slot is None:
            return fault
        return fault.resized(1 + float(self.window.estimate.x[self.states[Block.FAULTS]][fault.slot]))

    def learn_levels(self, change: Floats) -> Floats:
        """A tank that turns out to be full or empty is a measurement of its level, which was off by `change`.

        Returns what that teaches of the other states. Both are in the filter's coordinates.
        """
        estimate, tanks = self.window.estimate, np.flatnonzero(np.abs(change) > _LEVEL_AT_A_LIMIT)
        if not len(tanks) or any(epoch.is_held for epoch in self.window.steps):
            return np.zeros(len(change))
        H = 1.0 * (tanks[:, None] == np.arange(len(change)))
        R = np.maximum((change[tanks] / JUMP) ** 2 - estimate.P[tanks, tanks], _LEVEL_AT_A_LIMIT**2)
        learned = update(estimate, change[tanks], kalman_gain(estimate, H, np.diag(R)))
        self.window.keep(0)
        self.window.restart(learned)
        return (learned.x - estimate.x) * (change == 0)

    def covariance(self, prediction: Prediction) -> Floats:
        """The innovation covariance of single readings about any prediction. Raises `SolverError`."""
        H, white = self._builder.single(prediction)
        added = self.window.steps[-1].transition.noise(H) if self.window.steps else 0.0
        return H @ self.window.estimate.P @ H.T + added + white

    def level_sd(self) -> Floats:
        """(tanks,) m."""
        levels = self.states[Block.LEVELS]
        return np.sqrt(np.maximum(self.window.estimate.P.diagonal()[levels], 0.0)) * self.states.sd[levels]

    def parameters(self) -> list[Estimate]:
        """The site's parameters. One is identifiable once the readings have halved its standard deviation."""
        where, estimate, prior = self.states[Block.PARAMETERS], self.window.estimate, self.states.parameter_prior
        left = np.sqrt(np.maximum(self.subspace.variances(estimate.P, where), 0.0))
        middle, reach = self.subspace.expand(estimate.x)[where], _Z95 * left * prior.sd
        columns = [prior.values(middle + side * reach).tolist() for side in (0, -1, 1)]
        return [Estimate(*row) for row in zip(*columns, (left < 0.5).tolist(), strict=True)]

    def saved(self) -> FilterRecord:
        return replace(self.record, first=self.window.first, epochs=self.window.steps, basis=self.subspace.basis)

    def _robust_innovation(self, epoch: Epoch, prior: Gaussian) -> tuple[Innovation, Floats]:
        """The innovation with its heavy tails, and about how far the update would lead from the epoch's `at`."""
        HP = epoch.H @ prior.P
        model = HP @ epoch.H.T
        S, residual = model + epoch.white + epoch.lasting, epoch.residual(prior.x)
        rows = np.flatnonzero(~np.isnan(residual) & np.isfinite(epoch.outlying))
        if not len(rows):
            return Innovation(epoch, prior, S, S), np.zeros(len(prior.x))
        jumping, added = self._jumps.variances(epoch, S, residual, rows, self.record.judged)
        jumps, outlying = np.zeros(len(prior.x)), np.where(np.isinf(epoch.outlying), np.inf, 0.0)
        jumps[jumping], outlying[rows] = added[: len(jumping)], added[len(jumping) :]
        if self.states.is_town:  # else the error of linearising about an unknown demand is learned, and taken for leaks
            jumped = (epoch.H * jumps) @ epoch.H.T
            outlying += self._curvature.variances(model + jumped, S + jumped, ~np.isnan(residual))
        if jumps.any():
            prior = Gaussian(prior.x, prior.P + np.diag(jumps))
            HP = HP + epoch.H * jumps
        is_novel = (model.diagonal() > _NOVEL * (epoch.white + epoch.lasting).diagonal())[rows].any()
        transition = replace(epoch.transition, variance=epoch.transition.variance + jumps)
        epoch = replace(epoch, transition=transition, outlying=outlying, is_held=epoch.is_held or not is_novel)
        total = (HP @ epoch.H.T + epoch.white + LASTING * epoch.lasting)[np.ix_(rows, rows)] + np.diag(outlying[rows])
        move = inverse(total) @ residual[rows] @ HP[rows]
        return Innovation(epoch, prior, S, S), prior.x + move * (self._moving if epoch.is_held else 1.0) - epoch.at

    def _linearised(self, draft: Draft, epoch: Epoch, at: Floats, prior: Floats) -> Epoch:
        """Where only a town's demand has moved, H stays, lest it be correlated with the innovation."""
        x, H = self.subspace.expand(at), epoch.H
        prediction = self._measurement.predict(x, epoch.inputs, draft.prediction.faults)
        if not self.states.is_town or np.abs(self.subspace.expand(at - draft.epoch.at) / self._linear).max() >= 1:
            H, _ = self._builder.reduce(self._builder.linearise(prediction, at - prior), draft.features)
        discrepancy = (draft.features * x[self.states[Block.DISCREPANCY]].reshape(draft.features.shape)).sum(axis=1)
        return replace(epoch, at=at, predicted=prediction.z + discrepancy, H=H)

    def _length(self, step: Floats, epoch: Epoch) -> float:
        """Of a step in x, over the longest for which the linearisation serves."""
        states, change = self.states, self.subspace.expand(step)
        lengths = np.abs(change / self._linear)
        if clock := epoch.inputs.clock:
            shares = states.zones.mean_demand / states.zones.mean_demand.max() * states.zones.pattern(clock.model)
            lengths[states[Block.SWING]] = np.abs(states.passing_demand(change, clock) - 1) * shares / _LINEAR_DEMAND
        return float(lengths.max())

    def _linear_steps(self) -> Floats:
        """(states,) the change of each within which one linearisation serves."""
        states = self.states
        steps = np.full(len(states), _LINEAR_STEP)
        for block in (Block.OFFSET, Block.NOISE, Block.DISCREPANCY, Block.SOURCES, Block.BACKGROUND, Block.CONSUMERS):
            steps[states[block]] = np.inf
        steps[states.passing] = steps[states[Block.RETURN]] = np.inf
        steps[states[Block.FAULTS]] = 3 * _LINEAR_STEP
        steps[states[Block.PARAMETERS]] = np.maximum(_LINEAR_STEP, states.sd[states[Block.PARAMETERS]] / 20)
        steps[states[Block.LEVELS]] = np.maximum(states.sd[states[Block.LEVELS]] / 4, 1e-3)
        steps[states[Block.SUPPLY]] = [
            2 * supply.sd if supply.own is not None else np.inf for supply in states.supplies
        ]
        is_head = np.array([gauge.is_head for gauge in states.drivers], dtype=bool) & states.is_town
        steps[states[Block.OFFSET]][len(states.rows) :][is_head] = 2.0
        return steps

    def _within_bounds(self, estimate: Gaussian, epoch: Epoch) -> Floats:
        """Parameters keep their bounds, tanks their limits, and zones some demand."""
        states, network = self.states, self.states.model.network
        limits = np.array(list(network.level_limits.values())).reshape(-1, 2) + network.elevation[network.tanks, None]
        bounded = {Block.LEVELS: (limits - np.array(list(states.initial_heads.values()))[:, None]).T}
        if states[Block.PARAMETERS].stop <= states.tracked:
            bounded[Block.PARAMETERS] = np.array([states.parameter_prior.lowest, states.parameter_prior.highest])
        if states.tracer and states.sd[states[Block.MIXING]].any():
            bounded[Block.MIXING] = np.array([[0.0], [1.0]]) - states.tracer.mixing
        columns = np.r_[tuple(states[block] for block in bounded)]
        A = (columns[:, None] == np.arange(len(estimate.x))) * states.sd[columns, None]
        low, high = np.hstack(list(bounded.values()))
        if epoch.inputs.clock is not None:
            zones = len(states.zones)
            passing = np.zeros((zones, len(estimate.x)))
            passing[:, states.passing] = states.demand_weights(epoch.inputs.clock) * states.sd[states.passing]
            A = np.vstack([A, passing])
            low, high = np.append(low, [LEAST_FACTOR - 1] * zones), np.append(high, [np.inf] * zones)
        return constrain(estimate, A, low, high)
