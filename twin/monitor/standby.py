"""When the twin stands by and judges nothing: the rig is off, the watch is paused, or a change is settling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from twin.arrays import Floats
from twin.model.state_vector import StateVector
from twin.monitor.comparisons import Taken
from twin.network.layout import NodeKind
from twin.network.state import State

_NO_FLOW = 0.02  # of the usual supply
_STILL, _FLOWING = 0.1, 0.05  # of a meter's prediction, and of the usual supply
# Of each gauge's head over the outlets': the most at first, with and without meters, and once it has had time to drain.
_FALLING, _FALLING_UNMETERED, _DRAINED, _DRAINING = 0.95, 0.7, 0.3, 90.0
_CLEAR = 20.0  # standard deviations of a reading from which it tells whether the rig runs
_REFILL, TOLD, _LONGEST_SETTLING = 20.0, 90.0, 180.0  # s: the least wait after each, and the most on top
_STEADY, _STEADY_SHARE = 3.0, 0.003  # standard deviations, and the share of a reading, by which a mean may move
_SPELL = 12.0  # s of readings in one mean

Reason = Literal["off", "paused", "settling"]


@dataclass
class StandbyRecord:
    is_paused: bool = False
    is_off: bool = False  # or still refilling
    until: float | None = None  # the earliest end of the settling
    usual_supply: float = 0.0  # m3/s
    shares: dict[int, float] = field(default_factory=dict)  # row -> its last reading, from 0 at rest to 1 running
    flows: dict[int, float] = field(default_factory=dict)  # row -> a meter's last reading, m3/s
    falling: float | None = None  # since when the readings have been on their way to rest
    spell: float = 0.0  # when the present mean began
    sums: dict[int, tuple[float, float, int]] = field(default_factory=dict)  # row -> readings, variances, count
    means: dict[int, tuple[float, float]] = field(default_factory=dict)  # row -> the last mean and its variance


class Standby:
    """`nominal` is the network as its `.inp` has it."""

    def __init__(self, states: StateVector, nominal: State, record: StandbyRecord) -> None:
        self._states, self._network, self.record = states, states.model.network, record
        network = self._network
        self._supplying = (network.node_kind == NodeKind.RESERVOIR) & (nominal.demand < 0)
        self._outlets = ~network.is_junction & (nominal.demand > 0)
        gauged = [gauge.element for gauge in states.model.gauges.boundaries if gauge.is_head]
        self._may_stop_unseen = bool(len(network.pumps) or np.delete(self._supplying, gauged).any())
        record.usual_supply = record.usual_supply or self._supply(nominal)

    @property
    def reason(self) -> Reason | None:
        record = self.record
        if record.is_paused or record.is_off:
            return "paused" if record.is_paused else "off"
        return None if record.until is None else "settling"

    def wait(self, time: float, seconds: float) -> None:
        """Stand by for at least so long, and then until the readings are steady."""
        record = self.record
        record.until = max(time + seconds, record.until or time)
        record.spell, record.sums, record.means = time, {}, {}

    def follow(
        self, time: float, taken: Sequence[Taken], z: Floats, state: State, scatter: Floats, *, is_blocked: bool
    ) -> None:
        """Take one moment's trusted readings, and the forecast. `is_blocked`: a closure has an open alert."""
        record = self.record
        if not self._states.is_town and not is_blocked and self._is_stopped(time, taken, z, state):
            record.is_off = True
            self.wait(time, _REFILL)
        elif record.until is not None and not record.is_paused and self._has_settled(time, taken, scatter):
            record.is_off, record.until = False, None

    def _is_stopped(self, time: float, taken: Sequence[Taken], z: Floats, state: State) -> bool:
        """By the boundary readings, or because every meter is still and every head falls. A closure raises some."""
        record, supply = self.record, self._supply(state)
        record.flows |= {each.row: abs(each.value) for each in taken if each.gauge.is_flow}
        if supply < _NO_FLOW * record.usual_supply:
            return max(record.flows.values(), default=0.0) < _FLOWING * record.usual_supply
        record.usual_supply = supply
        if not self._may_stop_unseen:
            return False
        outlet = state.head[self._outlets].max(initial=-math.inf)
        for _, row, gauge, _, value, _ in taken:
            rest = max(outlet, self._network.elevation[gauge.element]) - gauge.datum if gauge.is_head else 0.0
            running = z[row] - rest if gauge.is_head else abs(z[row])
            is_clear = running > max(_CLEAR * gauge.sigma(0.0), 2 * gauge.cutoff)
            if is_clear and not gauge.is_salt and not gauge.sensor.boundary and gauge.sensor.reports != "by_hand":
                record.shares[row] = float((value - rest) / (z[row] - rest))
            else:
                record.shares.pop(row, None)
        is_meter = self._states.is_meter
        flows = [abs(share) for row, share in record.shares.items() if is_meter[row]]
        head = max((share for row, share in record.shares.items() if not is_meter[row]), default=0.0)
        is_falling = max(flows, default=0.0) < _STILL and head < (_FALLING if flows else _FALLING_UNMETERED)
        record.falling = (record.falling or time) if is_falling and record.shares else None
        return record.falling is not None and (head < _DRAINED or time - record.falling < _DRAINING)

    def _has_settled(self, time: float, taken: Sequence[Taken], scatter: Floats) -> bool:
        """Whether no sensor's mean has moved since the spell before, and no probe is dry."""
        record = self.record
        assert record.until is not None
        if self._states.is_town or time > record.until + _LONGEST_SETTLING:
            return time >= record.until
        for reading, row, gauge, _, value, _ in taken:
            total, variance, count = record.sums.get(row, (0.0, 0.0, 0))
            own = gauge.sigma(reading.value) ** 2 * max(scatter[row], 1.0)
            record.sums[row] = total + value, variance + own, count + 1
        if time - record.spell < _SPELL:
            return False
        before = record.means
        record.means = {row: (total / n, variance / n**2) for row, (total, variance, n) in record.sums.items()}
        record.spell, record.sums = time, {}
        is_steady = all(
            abs(mean - before[row][0]) < _STEADY * math.sqrt(variance + before[row][1]) + _STEADY_SHARE * abs(mean)
            and not (self._states.is_probe[row] and mean <= 0 and record.is_off)
            for row, (mean, variance) in record.means.items()
            if row in before
        )
        return bool(before) and is_steady and time >= record.until

    def _supply(self, state: State) -> float:
        """m3/s. Where nothing is scheduled, water that runs back into the supply is none."""
        if self._network.timeless and self._supplying.any():
            return float(-state.demand[self._supplying].sum())
        return float(np.maximum(state.demand, 0.0).sum())
