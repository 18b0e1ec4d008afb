"""Judge a placement on faults that it did not see. Nothing here uses the measure that `place` optimises."""

from dataclasses import replace

import numpy as np

from twin.errors import SolverError
from twin.leaks.spare import spare_sensor, with_sensors, working_inputs
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import StateVector


class Examination:
    """Seeded faults on networks that differ from the model, read with noise by every sensor that could be added.

    Half are leaks of half to twice `leak` m3/s, and half are pipes closed or throttled. A placement scores the
    share of them whose change from a baseline is nearest to the right fault's in a dictionary made from the model.
    Losses and demands are 10% off and the noise is as stated; if `ranged`, each is a third to three times that.
    """

    def __init__(self, model, kinds, leak, faults, seed, ranged=False):
        network, random = model.network, np.random.default_rng(seed)
        taken = {("tds" if each.is_salt else "pressure", each.sensor.node) for each in model.gauges.values()}
        spare = {
            f"{kind} {network.nodes[node]}": spare_sensor(model, kind, node)
            for kind in kinds
            for node in network.junctions.tolist()
            if (kind, network.nodes[node]) not in taken
        }
        states = StateVector(with_sensors(model, spare))
        self._measurement = MeasurementModel(states)
        self._inputs, self._values = working_inputs(self._measurement), states.decode(np.zeros(len(states)))
        self._column = {gauge.name: column for column, gauge in enumerate(states.rows)}
        self._present = [column for name, column in self._column.items() if name not in spare]
        self.free = list(spare)
        healthy = self._read(network.properties)
        self._sigma = np.array([g.sigma(g.from_si(value)) for g, value in zip(states.rows, healthy, strict=True)])
        known = [self._read(network.properties, leaks={node: leak}) for node in network.junctions.tolist()]
        known += [self._read(network.properties, closed=pipe) for pipe in network.pipes.tolist()]
        self._dictionary = np.nan_to_num((np.array(known) - healthy) / self._sigma)
        self._truth, changes = [], []
        for _ in range(faults):
            of_loss, of_demand, of_noise = 3 ** random.uniform(-1, 1, 3) if ranged else (1, 1, 1)
            losses = np.exp(random.normal(0, 0.1 * of_loss, len(network.links)))
            demands = np.exp(random.normal(0, 0.1 * of_demand, len(network.nodes)))
            real = replace(network.properties, loss_factor=losses**network.is_pipe, demand_factor=demands)
            node, pipe, draw = (
                random.integers(len(network.junctions)),
                random.integers(len(network.pipes)),
                random.random(),
            )
            if draw < 0.5:
                after = self._read(real, leaks={int(network.junctions[node]): leak * 2 ** random.uniform(-1, 1)})
            elif draw < 0.75:
                after = self._read(real, closed=int(network.pipes[pipe]))
            else:
                after = self._read(real.changed("loss_factor", network.pipes[pipe], random.uniform(50, 500)))
            self._truth.append(node if draw < 0.5 else len(network.junctions) + pipe)
            changes.append((after - self._read(real)) / self._sigma + random.normal(0, of_noise * 2**0.5, len(healthy)))
        self._changes = np.nan_to_num(changes)

    def score(self, names):
        """`names` are like "pressure n12", as in `free`."""
        columns = self._present + [self._column[name] for name in names]
        seen, known = self._changes[:, columns], self._dictionary[:, columns]
        overlap, length = seen @ known.T, (known**2).sum(axis=1) + 1e-12
        size = np.clip(overlap / length, 0.4, 2.5)
        return float(np.mean((size * (size * length - 2 * overlap)).argmin(axis=1) == self._truth))

    def random_scores(self, count, placements, seed):
        random = np.random.default_rng(seed)
        return np.array([self.score(random.choice(self.free, count, replace=False)) for _ in range(placements)])

    def _read(self, properties, leaks=None, closed=None):
        rows, shut = self._measurement.states.rows, {} if closed is None else {closed: False}
        values = replace(self._values, properties=properties, leaks=leaks or {}, status=shut)
        try:
            read = self._measurement.predict_from(values, self._inputs).z
        except SolverError:
            return np.full(len(rows), np.nan)
        is_pressure = [gauge.sensor.measures == "pressure" for gauge in rows]
        return np.where(is_pressure, np.maximum(read, -10.0), read)


def names_of(plan):
    return [f"{sensor.measures} {sensor.node}" for sensor in plan.sensors]
