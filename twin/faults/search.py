"""The faults that could explain a residual, each as a curve of its effect on the sensors against its size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.faults.kinds import (
    AnyFault,
    Blockage,
    Leak,
    Opening,
    PumpWear,
    SensorDrift,
    SourceStrength,
    Swapped,
    Throttle,
)
from twin.model.measurement import Inputs, MeasurementModel, Prediction
from twin.model.state_vector import Block
from twin.network.state import LinkStatus

_THROTTLES = (1.5, 3.0, 10.0, 50.0)  # loss factors; a fifth knot is the closed pipe
_THROTTLE_SHARES = (0.2, 0.32, 0.28, 0.2)  # of the pieces between the knots
_VALVE_TURNED = 6.0  # times as likely as a pipe's throttling: a valve is made for that
_OPENED_FURTHER, _OPENED_SHARES = (0.05, 0.25, 0.67), (0.2, 0.4)
_HEADS, _HEAD_SHARES = (0.4, 0.7, 0.9, 0.985, 1.015, 1.4), (0.15, 0.35, 0.35, 0.0, 0.15)  # of a pump
_STRENGTHS, _STRENGTH_SHARES = (0.0, 0.75, 0.95, 1.05, 1.25, 2.0, 5.0), (0.25, 0.3, 0.0, 0.3, 0.12, 0.03)
_LEAK_KNOTS = np.array([0.4, 0.8, 1.25, 2.5])  # times the size that the linear signature suggests
_SIZE_RANGE = math.log(100)  # a leak's or a sensor error's size is log-uniform over two decades
_MOST_GAIN = 0.9  # a larger error is taken for an offset
_STRAIGHT = 0.3  # of a linear signature, by which the solved effect may differ from it
_LEAST_MATCH = 0.4  # of the residual must lie along a signature
# How many are solved in full; the rest is ruled out by linear signatures.
_SMALL, _MOST_LINKS, _MOST_THROTTLES, _MOST_OPENINGS, _MOST_LEAKS = 100, 16, 6, 6, 48


class Point(NamedTuple):
    """Where faults are tried: a state vector and the inputs."""

    x: Floats
    inputs: Inputs


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight pieces between `faults`, with the prior probability of each piece."""

    faults: Sequence[AnyFault]
    effects: Floats  # (faults, rows)
    priors: Floats  # (faults - 1,)
    pace: float = 1.0  # below 1, the fault slows the water, and its effect on the salt comes later

    def fault_at(self, piece: int, along: float) -> AnyFault:
        first, second = self.faults[piece : piece + 2]
        if first.cause != second.cause:
            return second
        return replace(first, size=first.size + along * (second.size - first.size))


class Trials:
    """Tries faults on top of the `known` ones. A row here is one of `rows` of the points' sensors, stacked."""

    def __init__(
        self, measurement: MeasurementModel, points: Sequence[Point], known: Sequence[AnyFault], rows: Ints
    ) -> None:
        self._measurement, self._states, self._network = measurement, measurement.states, measurement.model.network
        self._points, self._rows, self.known = points, rows, list(known)
        self._values = [measurement.values(x, inputs.clock, known) for x, inputs in points]
        self._base = self.predictions()
        self.jacobians = [measurement.linearise(prediction) for prediction in self._base]
        self.z = self.stack([prediction.z for prediction in self._base])
        self.is_small = len(self._network.links) <= _SMALL

    def stack(self, arrays: Sequence[Floats]) -> Floats:
        return np.concatenate(arrays)[self._rows]

    def predictions(self, fault: AnyFault | None = None) -> list[Prediction]:
        """Raises `SolverError`."""
        measurement, found = self._measurement, []
        for values, (_, inputs) in zip(self._values, self._points, strict=True):
            setup = measurement.setup(fault.apply(values, 1.0) if fault else values, inputs)
            found.append(measurement.prediction(setup, measurement.solve(setup), inputs, self.known))
        return found

    def curves(self, whitening: Floats, residual: Floats) -> Iterator[Curve]:
        """`whitening` makes a healthy residual's covariance the identity."""
        target = whitening @ residual
        for kind in (self._links, self._devices, self._leaks, self._sensors, self._swaps, self._openings):
            yield from kind(whitening, target)
        yield from self._sources()

    def _links(self, whitening: Floats, target: Floats) -> Iterator[Curve]:
        pushes = [j.gradients.loss * np.sign(p.state.flow) for j, p in zip(self.jacobians, self._base, strict=True)]
        match, _ = _match(whitening @ self.stack(pushes), target)
        flowing = np.flatnonzero(np.max([np.abs(base.state.flow) for base in self._base], axis=0) > 1e-9)
        can_throttle = self._network.is_pipe.copy()
        can_throttle[self._states.valves] = True
        best = flowing[np.argsort(-match[flowing], kind="stable")]
        if not self.is_small:
            can_throttle[best[_MOST_THROTTLES:]], best = False, best[:_MOST_LINKS]
        for link in best.tolist():
            faults: list[AnyFault] = [Blockage(link), Blockage(link)]
            priors = [Blockage.prior]
            if can_throttle[link] and match[link] > 0.5 * match.max():
                faults = [*(Throttle(link, factor) for factor in _THROTTLES), *faults]
                prior = Throttle.prior * (1.0 if self._network.is_pipe[link] else _VALVE_TURNED)
                priors = [*(prior * share for share in _THROTTLE_SHARES), *priors]
            yield from self._solved(faults, np.array(priors) / len(flowing))

    def _devices(self, whitening: Floats, target: Floats) -> Iterator[Curve]:
        """A valve that is opened further, and a pump whose head has changed."""
        network, least = self._network, _LEAST_MATCH * np.linalg.norm(target)
        valves, links = self._states.valves, len(network.links)
        match, _ = _match(whitening @ self.stack([j.H[:, self._states[Block.VALVES]] for j in self.jacobians]), target)
        for link in valves[np.argsort(match, kind="stable")[: min((match < -least).sum(), _MOST_THROTTLES)]].tolist():
            priors = Throttle.prior * _VALVE_TURNED / links * np.array(_OPENED_SHARES)
            yield from self._solved([Throttle(link, factor) for factor in _OPENED_FURTHER], priors)
        match, _ = _match(whitening @ self.stack([j.H[:, self._states[Block.PUMPS]] for j in self.jacobians]), target)
        for pump in network.pumps[np.abs(match) > least][:_MOST_THROTTLES].tolist():
            priors = PumpWear.prior / len(network.pumps) * np.array(_HEAD_SHARES)
            yield from self._solved([PumpWear(pump, factor) for factor in _HEADS], priors)

    def _swaps(self, whitening: Floats, target: Floats) -> Iterator[Curve]:
        """Of two sensors that measure the same thing in the same unit."""
        kinds = [(gauge.sensor.measures, gauge.sensor.unit, gauge.sensor.boundary) for gauge in self._states.rows]
        pairs = [(a, b) for a, b in combinations(range(len(kinds)), 2) if kinds[a] == kinds[b]]
        for a, b in pairs:
            own = 1.0 * (np.arange(len(kinds)) == a) - (np.arange(len(kinds)) == b)
            effect = self.stack([own * (base.z[b] - base.z[a]) for base in self._base])
            if np.linalg.norm(target - whitening @ effect) < (1 - _LEAST_MATCH) * np.linalg.norm(target):
                fault = Swapped(a, other=b)
                yield Curve([fault, fault], np.array([effect, effect]), np.array([Swapped.prior / len(pairs)]))

    def _leaks(self, whitening: Floats, target: Floats) -> Iterator[Curve]:
        junctions = self._network.junctions
        signatures = self.stack([jacobian.gradients.demand[:, junctions] for jacobian in self.jacobians])
        match, size = _match(whitening @ signatures, target)
        priors = Leak.prior / max(len(junctions), 1) * np.diff(np.log(_LEAK_KNOTS)) / _SIZE_RANGE
        for index in np.argsort(-match, kind="stable")[:_MOST_LEAKS].tolist():
            if match[index] <= _LEAST_MATCH * np.linalg.norm(target):
                break
            leak = Leak(int(junctions[index]), float(size[index]))
            faults = [leak.resized(knot) for knot in _LEAK_KNOTS.tolist()]
            # One solve will do where the leak is a small part of the flows around it.
            once = None if self.is_small else next(self._solved([leak], priors), None)
            bend = np.inf if once is None else whitening @ (once.effects[0] - leak.size * signatures[:, index])
            if once and np.linalg.norm(bend) < _STRAIGHT * match[index]:
                yield replace(once, faults=faults, effects=np.outer(_LEAK_KNOTS, once.effects[0]))
            else:
                yield from self._solved(faults, priors)

    def _sensors(self, whitening: Floats, target: Floats) -> Iterator[Curve]:
        """Meters and probes err by a fraction of their reading, if they read anything, and others by a constant."""
        by_offset, by_gain = (
            self.stack([jacobian.H[:, self._states[block]] for jacobian in self.jacobians])
            for block in (Block.OFFSET, Block.GAIN)
        )
        fraction = _match(whitening @ by_gain, target)[1]
        is_gain = (self._states.sd[self._states[Block.GAIN]] > 0) & (fraction != 0) & (np.abs(fraction) < _MOST_GAIN)
        signatures = np.where(is_gain, by_gain, by_offset)
        match, size = _match(whitening @ signatures, target)
        prior = SensorDrift.prior / len(size) * math.log(4) / _SIZE_RANGE / 2
        for index in np.flatnonzero(np.abs(match) > _LEAST_MATCH * np.linalg.norm(target)).tolist():
            sizes = np.array([0.5, 2.0]) * size[index]
            faults = [SensorDrift(index, error, is_gain=bool(is_gain[index])) for error in sizes.tolist()]
            yield Curve(faults, np.outer(sizes, signatures[:, index]), np.array([prior]))

    def _sources(self) -> Iterator[Curve]:
        signatures = self.stack([jacobian.H[:, self._states[Block.SOURCES]] for jacobian in self.jacobians])
        for index, signature in enumerate(signatures.T):
            if signature.any():
                faults = [SourceStrength(index, factor) for factor in _STRENGTHS]
                priors = SourceStrength.prior / signatures.shape[1] * np.array(_STRENGTH_SHARES)
                yield Curve(faults, np.outer(np.array(_STRENGTHS) - 1, signature), priors)

    def _openings(self, whitening: Floats, target: Floats) -> Iterator[Curve]:
        """An open pipe would draw water from its higher end and give it to the lower."""
        state, network = self._base[-1].state, self._network
        is_shut = (state.status == LinkStatus.CLOSED) & network.is_pipe
        is_shut[list(state.conditions.status)] = False
        links = np.flatnonzero(is_shut)
        start, end = network.start[links], network.end[links]
        moved = self.stack([j.gradients.demand[:, start] - j.gradients.demand[:, end] for j in self.jacobians])
        match, _ = _match(whitening @ moved * np.sign(state.head[start] - state.head[end]), target)
        for link in links[np.argsort(-match, kind="stable")][: None if self.is_small else _MOST_OPENINGS].tolist():
            yield from self._solved([Opening(link), Opening(link)], np.array([Opening.prior / len(links)]))

    def _solved(self, faults: Sequence[AnyFault], priors: Floats) -> Iterator[Curve]:
        try:
            tried = {fault: self.predictions(fault) for fault in dict.fromkeys(faults)}
        except SolverError:
            return  # the network cannot be in this state
        effects = np.array([self.stack([prediction.z for prediction in tried[fault]]) for fault in faults]) - self.z
        before, after = (np.abs(seen[-1].state.flow).sum() + 1e-12 for seen in (self._base, tried[faults[-1]]))
        yield Curve(faults, effects, priors, min(after / before, 1.0))


def _match(signatures: Floats, target: Floats) -> tuple[Floats, Floats]:
    """For each column: how far `target` reaches along it, and the multiple of it that comes nearest."""
    lengths = np.maximum(np.linalg.norm(signatures, axis=0), 1e-100)
    reach = target @ signatures / lengths
    return reach, reach / lengths
