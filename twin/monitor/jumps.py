"""What may be far from the filter's expectation without being a fault: the sources of noise that have heavy tails."""

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.estimation.heavy_tails import added_variances
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block, StateVector
from twin.monitor.epochs import Epoch

_OUTLIER = 3.5  # standard deviations beyond which a reading counts for less
_SURGE, JUMP = 2.0, 3.0  # and beyond which a zone's demand, or another state, is taken to have jumped
_SURGE_OF_ALL = 1.0  # the most likely variance, for no fault moves all zones together
_SUPPLY_JUMP, _TOWN_SUPPLY_JUMP = 100.0, 5.0  # at most, over the usual step: a rig's valves are turned by hand
_LEVEL_JUMP, _UNMEASURED_LEVEL_JUMP = 2.0, 0.1  # at most, of half a tank's range
_FIRST_STEPS = 3  # in which a sensor's bias may turn out larger than its prior
_WORST_BIAS = 3.0  # times the prior; more is reported
_WORST_HEIGHT = 100.0  # m, of a town's logger

Source = tuple[int, float, float]  # a coordinate, its reach, and the largest standard deviation of its jump


class Jumps:
    """`per_unit` is `TransitionModel.per_unit`, and `moving` flags the coordinates that change all the time."""

    def __init__(self, states: StateVector, per_unit: Floats, moving: Flags) -> None:
        self._states, self._per_unit, self._moving = states, per_unit, moving

    def variances(self, epoch: Epoch, S: Floats, residual: Floats, rows: Ints, judged: Floats) -> tuple[Ints, Floats]:
        """The coordinates that may jump, and the variance to add to each of them, and then to each of the rows.

        `judged`, (gauges,), is in how many steps each has had a reading.
        """
        sources = self._of_states(epoch) + self._of_new_sensors(judged)
        jumping, reach, most = np.array([*sources, *[(0, _OUTLIER, np.inf)] * len(rows)]).T
        jumping = jumping[: len(sources)].astype(np.int64)
        D = np.hstack([epoch.H[np.ix_(rows, jumping)], np.eye(len(rows))])
        added = added_variances(S[np.ix_(rows, rows)], residual[rows], D, reach, most**2)
        if self._states.is_town and judged.min() < _FIRST_STEPS:
            self._widen_inlet_offsets(jumping, added, rows)
        return jumping, added

    def _of_states(self, epoch: Epoch) -> list[Source]:
        states, per_unit = self._states, self._per_unit
        sources: list[Source] = [(k, _SURGE_OF_ALL, per_unit[k]) for k in np.r_[states[Block.SURGE]]]
        sources += [(k, _SURGE, per_unit[k]) for k in np.r_[states[Block.SWING]] if states.is_town]
        measured = {gauge.element for gauge in states.rows if gauge.is_head}
        for k, tank in enumerate(states.initial_heads, start=states[Block.LEVELS].start):
            sources.append((k, JUMP, _LEVEL_JUMP if tank in measured else _UNMEASURED_LEVEL_JUMP))
        usual = epoch.transition.variances()
        for k, supply in enumerate(states.supplies, start=states[Block.SUPPLY].start):
            if self._moving[k] and MeasurementModel.is_estimated(supply, epoch.inputs):
                sources.append((k, _SURGE, (_TOWN_SUPPLY_JUMP if states.is_town else _SUPPLY_JUMP) * np.sqrt(usual[k])))
        if epoch.inputs.arrived is not None:  # without a contrast, a probe tells of the water and not of the network
            blind = np.flatnonzero(states.is_probe & ~epoch.sees_splits)
            sources += [(states[Block.NOISE].start + k, JUMP, np.inf) for k in blind]
        return sources

    def _of_new_sensors(self, judged: Floats) -> list[Source]:
        states, sources = self._states, list[Source]()
        for k in np.flatnonzero(judged < _FIRST_STEPS).tolist():
            offset, is_logger = states[Block.OFFSET].start + k, states.is_town and states.gauges[k].is_head
            sources.append((offset, _SURGE, _WORST_HEIGHT * self._per_unit[offset] if is_logger else _WORST_BIAS))
            sources.append((states[Block.GAIN].start + k, _SURGE, _WORST_BIAS))
        return sources

    def _widen_inlet_offsets(self, jumping: Ints, added: Floats, rows: Ints) -> None:
        """Where most of a town's loggers are at wrong heights, so may be those at its reservoirs. Changes `added`."""
        states, first = self._states, self._states[Block.OFFSET].start
        is_head = np.isin(jumping, first + np.flatnonzero([gauge.is_head for gauge in states.gauges]))
        loggers = np.flatnonzero(is_head & np.isin(jumping, first + rows))
        if len(loggers):
            usual = np.median(added[loggers] / self._per_unit[jumping[loggers]] ** 2)
            inlets = np.flatnonzero(is_head & (jumping >= first + len(states.rows)))
            added[inlets] = np.maximum(added[inlets], usual * self._per_unit[jumping[inlets]] ** 2)
