"""The course of tanks and controls through a recording, and the derivatives of the tanks' levels.

EPANET steps each tank's volume by `inflow * seconds`. The derivatives are stepped alongside. Where a step ends
because a tank has reached a control's level or its own limit, the length of the step has a derivative too. The filter's
`tank_transition` leaves that out, which a fit over whole days cannot afford.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from twin.arrays import Ints
from twin.model.measurement import Inputs, MeasurementModel, Prediction
from twin.model.snapshots import Snapshots, is_at_tank
from twin.model.state_vector import Block, Values
from twin.model.transition import tank_areas
from twin.network.derivatives import Linearisation
from twin.network.state import Moment

_LONGEST_LEAD = 7 * 86400  # s; a recording that begins later than this is not run up to from time zero


class TankDerivatives:
    """`heads` is the Jacobian of the tanks' heads by some `columns` of x, (tanks, columns)."""

    def __init__(self, measurement: MeasurementModel, columns: Ints) -> None:
        self._measurement, self._columns = measurement, columns
        self._network = network = measurement.model.network
        self._inflows = network.into_tanks
        self._delay = np.zeros(len(columns))  # the derivative of the present time
        self.heads = np.zeros((len(network.tanks), len(columns)))

    def reset(self, tank: int, offset: int) -> None:
        """The tank has been put at the level that a sensor read, less the entry `offset` of x."""
        self.heads[np.searchsorted(self._network.tanks, tank)] = -1.0 * (self._columns == offset)

    def step(self, prediction: Prediction, after: Moment, stop: int) -> None:
        network, state = self._network, prediction.state
        tanks, seconds = network.tanks.tolist(), after.time - state.time
        H = self._measurement.flow_jacobian(prediction, Linearisation(network, state), self._inflows).H
        inflow = self._inflows @ state.flow
        before, now = state.head[tanks], np.array([after.tank_heads[tank] for tank in tanks])
        volumes = self.heads * tank_areas(network, before)[:, None] - np.outer(inflow, self._delay)
        volumes += seconds * (H[:, self._columns] + H[:, self._measurement.states[Block.LEVELS]] @ self.heads)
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
        self.heads = (volumes + np.outer(inflow, self._delay)) / tank_areas(network, now)[:, None]
        for tank, head in limits:
            if abs(after.tank_heads[tank] - head) < 1e-6:
                self.heads[tanks.index(tank)] = 0.0


def run_course(
    measurement: MeasurementModel, snapshots: Snapshots, values: Values, derivatives: TankDerivatives | None = None
) -> Iterator[Moment]:
    """The moment of each snapshot in turn, with `derivatives` brought up to it.

    A reading of a tank's level puts the tank there, and it fills or drains freely until the next.
    """
    states, readings = measurement.states, defaultdict(list)
    for gauge in snapshots.gauges:
        for time, value in snapshots.series.get(gauge.name, np.empty((2, 0))).T.tolist():
            readings[int(time)].append((gauge, value))
    wanted = snapshots.times.tolist()
    stops = sorted({*wanted, *(time for time in readings if time < wanted[-1])})
    moment, held, row = Moment(0 if stops[0] <= _LONGEST_LEAD else stops[0]), dict[str, float](), 0
    for stop in stops:
        inputs = Inputs(held, moment=moment)
        setup = measurement.setup(values, inputs)
        for state, moment in measurement.solver.run(stop, setup.conditions, values.properties, inputs.moment):
            if derivatives:
                derivatives.step(Prediction(inputs, (), setup, state, None, np.zeros(0)), moment, stop)
        for gauge, value in readings.get(stop, ()):
            if is_at_tank(measurement.model, gauge):
                index = states.gauges.index(gauge)
                head = value - float(values.offset[index]) + gauge.datum
                moment = replace(moment, tank_heads={**moment.tank_heads, gauge.element: head})
                if derivatives:
                    derivatives.reset(gauge.element, states[Block.OFFSET].start + index)
            else:
                held[gauge.name] = value
        while row < len(wanted) and wanted[row] == stop:
            yield moment
            row += 1
