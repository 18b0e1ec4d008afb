"""The course of tanks and controls through a recording, and the derivatives of the tanks' levels.

EPANET steps each tank's volume by `inflow * seconds`. The derivatives are stepped alongside. Where a step ends
because a tank has reached a control's level or its own limit, the length of the step has a derivative too.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from twin.arrays import Floats
from twin.model.gauges import Gauges
from twin.model.snapshots import Snapshots
from twin.network.derivatives import Gradients, Linearisation
from twin.network.layout import Network, Properties
from twin.network.solver import Solver
from twin.network.state import Moment, State

_LONGEST_LEAD = 7 * 86400  # s; a recording that begins later than this is not run up to from time zero


class TankDerivatives:
    """`heads` is (tanks, columns). `direct` gives some outputs' derivatives at fixed levels, (outputs, columns)."""

    def __init__(
        self, network: Network, columns: int, direct: Callable[[Gradients], Floats], at_reading: Mapping[str, Floats]
    ) -> None:
        self._network, self._direct, self._at_reading = network, direct, at_reading
        tanks = network.tanks[:, None]
        self._inflows = (
            np.zeros((len(tanks), len(network.nodes))),
            1.0 * (network.end == tanks) - (network.start == tanks),
        )
        self._delay = np.zeros(columns)  # the derivative of the present time
        self.heads = np.zeros((len(tanks), columns))

    def reset(self, tank: int, sensor: str) -> None:
        """The tank has been put at the level that a sensor read."""
        self.heads[np.searchsorted(self._network.tanks, tank)] = self._at_reading.get(sensor, 0.0)

    def step(self, state: State, after: Moment, stop: int) -> None:
        network, tanks, seconds = self._network, self._network.tanks.tolist(), after.time - state.time
        gradients = Linearisation(network, state).gradients(*self._inflows)
        inflow = self._inflows[1] @ state.flow
        before, now = state.head[tanks], np.array([after.tank_heads[tank] for tank in tanks])
        volumes = self.heads * self._areas(before) - np.outer(inflow, self._delay)
        volumes += seconds * (self._direct(gradients) + gradients.head[:, tanks] @ self.heads)
        on_time = after.time == stop or after.time % network.hydraulic_step == 0
        if on_time or seconds < network.hydraulic_step:
            self._delay = np.zeros_like(self._delay)
        limits = [
            (tank, network.elevation[tank] + level) for tank, pair in network.level_limits.items() for level in pair
        ]
        for tank, head in () if on_time else (*network.switch_heads, *limits):
            row = tanks.index(tank)
            if inflow[row] and abs(now[row] - head) * seconds < 2 * abs(now[row] - before[row]):
                self._delay = -volumes[row] / inflow[row]
        self.heads = (volumes + np.outer(inflow, self._delay)) / self._areas(now)
        for tank, head in limits:
            if abs(after.tank_heads[tank] - head) < 1e-6:
                self.heads[tanks.index(tank)] = 0.0

    def _areas(self, heads: Floats) -> Floats:
        areas = []
        for tank, head in zip(self._network.tanks.tolist(), heads, strict=True):
            levels, volumes = self._network.tank_curves[tank]
            above = min(max(int(np.searchsorted(levels, head)), 1), len(levels) - 1)
            rise, gain = levels[above] - levels[above - 1], volumes[above] - volumes[above - 1]
            areas.append(gain / rise if rise > 0 and gain > 0 else 1.0)
        return np.array(areas)[:, None]


def run_course(
    solver: Solver,
    gauges: Gauges,
    snapshots: Snapshots,
    properties: Properties,
    offsets: Floats,
    derivatives: TankDerivatives | None = None,
) -> Iterator[Moment]:
    """The moment of each snapshot in turn, with `derivatives` brought up to it.

    A reading of a tank's level puts the tank there, and it fills or drains freely until the next.
    """
    readings = defaultdict(list)
    for gauge, offset in zip(snapshots.gauges, offsets, strict=True):
        for time, value in snapshots.series.get(gauge.name, np.empty((2, 0))).T.tolist():
            readings[int(time)].append((gauge, value - offset))
    wanted = snapshots.times.tolist()
    stops = sorted({*wanted, *(time for time in readings if time < wanted[-1])})
    moment, held, row = Moment(0 if stops[0] <= _LONGEST_LEAD else stops[0]), dict[str, float](), 0
    for stop in stops:
        for state, moment in solver.run(stop, gauges.conditions(held), properties, moment):  # noqa: B020
            if derivatives:
                derivatives.step(state, moment, stop)
        for gauge, value in readings.get(stop, ()):
            if gauge.is_head and gauge.element in solver.network.level_limits:
                moment = replace(moment, tank_heads={**moment.tank_heads, gauge.element: value + gauge.datum})
                if derivatives:
                    derivatives.reset(gauge.element, gauge.name)
            else:
                held[gauge.name] = value
        while row < len(wanted) and wanted[row] == stop:
            yield moment
            row += 1
