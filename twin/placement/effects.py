"""What every leak and every blockage would do to the present sensors, and to every sensor that could be added."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import InputError, SolverError
from twin.faults.kinds import Blockage, Leak
from twin.leaks.dimensions import typical_leak
from twin.leaks.snapshot import sigma_at
from twin.leaks.spare import salt_pattern, spare_sensor, with_sensors, working_inputs
from twin.model import Model
from twin.model.measurement import Inputs, MeasurementModel, Prediction
from twin.model.state_vector import StateVector
from twin.network.state import LinkStatus, Moment

_MOST_FAULTS, _MOST_SPOTS = 2000, 1000  # a larger network is sampled
_CHUNK = 100
_DAY = 86_400
_DRAINED = -10.0  # m of pressure

Fault = Leak | Blockage


class Spot(NamedTuple):
    measures: str  # "pressure" or "tds"
    node: int


@dataclass(frozen=True, eq=False)
class Effects:
    """The columns are the site's compared gauges, and then `spots`."""

    faults: tuple[Fault, ...]
    spots: tuple[Spot, ...]
    changes: Floats  # (columns, faults, snapshots) in SI
    weights: Floats  # the same shape: one over the variance with which such a change is read and predicted
    leak: float  # m3/s

    @property
    def present(self) -> list[int]:
        return list(range(len(self.changes) - len(self.spots)))

    @property
    def free(self) -> Ints:
        return np.arange(len(self.present), len(self.changes))


def fault_effects(
    model: Model,
    kinds: Sequence[str],
    leak: float | None,
    averaged: int,
    random: np.random.Generator,
    executor: Executor | None,
    progress: Callable[[float], None],
) -> Effects:
    """A change is the difference of two means of `averaged` readings.

    Each fault gets a full solve, because a closure, or a leak that turns the salt round, is far from linear.
    """
    measurement, network = MeasurementModel(StateVector(model)), model.network
    if not len(network.junctions):
        raise InputError(f"{model.site.network.name} has no junction at which a sensor could be placed.")
    moments = _moments(measurement)
    expected = [measurement.predict(np.zeros(len(measurement.states)), inputs) for inputs in moments]
    leak = leak or typical_leak(network, [each.state for each in expected])
    is_open = np.any([each.state.status > LinkStatus.CLOSED for each in expected], axis=0)
    faults: list[Fault] = [Leak(node, leak) for node in network.junctions.tolist()]
    faults += [Blockage(pipe) for pipe in np.flatnonzero(network.is_pipe & is_open).tolist()]
    faults = [faults[at] for at in _sample(len(faults), _MOST_FAULTS, random)]
    spots = _free_spots(measurement, expected, kinds)
    spots = [spots[at] for at in _sample(len(spots), _MOST_SPOTS, random)]
    chunks = [faults[first : first + _CHUNK] for first in range(0, len(faults), _CHUNK)]
    read: dict[Fault, Floats] = {}
    solve = partial(_solve, model, moments, spots)
    for done, own in enumerate((executor.map if executor else map)(solve, chunks), start=1):
        read |= own
        progress(done / len(chunks))
    healthy = np.column_stack([_read(measurement, each, spots) for each in expected])
    changes = np.stack(list(read.values()), axis=1) - healthy[:, None]
    variance = 2 * _sigmas(measurement.states, spots, healthy)[:, None] ** 2 / averaged
    return Effects(
        tuple(read), tuple(spots), changes, 1 / (variance + (model.site.twin.pipe_error * changes) ** 2), leak
    )


def _moments(measurement: MeasurementModel) -> list[Inputs]:
    """Time zero, and the busiest moment of the first day if that is another state."""
    first = working_inputs(measurement)
    moment, demands = Moment(), []
    for state, reached in measurement.solver.run(_DAY):
        demands.append((float(np.maximum(state.consumption[measurement.model.network.junctions], 0).sum()), moment))
        moment = reached
    most, busiest = max(demands, key=lambda pair: pair[0])
    return [first, working_inputs(measurement, busiest)] if most > 1.05 * demands[0][0] else [first]


def _free_spots(measurement: MeasurementModel, expected: Sequence[Prediction], kinds: Sequence[str]) -> list[Spot]:
    model = measurement.model
    has_salt = any(np.ptp(salt_pattern(measurement, each)) > 1e-9 for each in expected)
    if list(kinds) == ["tds"] and not has_salt:
        raise InputError(
            f"a TDS probe would see nothing on site {model.site.name}, because all of its water is equally "
            "salty. Give [tracer] a source at which water enters, or place pressure sensors."
        )
    spots = []
    for kind in kinds:
        taken = {each.element for each in model.gauges.values() if (each.is_salt if kind == "tds" else each.is_head)}
        if kind != "tds" or has_salt:
            spots += [Spot(kind, node) for node in model.network.junctions.tolist() if node not in taken]
    return spots


def _solve(
    model: Model, moments: Sequence[Inputs], spots: Sequence[Spot], faults: Sequence[Fault]
) -> dict[Fault, Floats]:
    """Each fault's readings, (columns, snapshots). A fault without a hydraulic solution is left out."""
    measurement, read = MeasurementModel(StateVector(model)), {}
    healthy = measurement.values(np.zeros(len(measurement.states)))
    for fault in faults:
        try:
            predictions = [measurement.predict_from(fault.apply(healthy, 1.0), inputs) for inputs in moments]
        except SolverError:
            continue
        read[fault] = np.column_stack([_read(measurement, each, spots) for each in predictions])
    return read


def _read(measurement: MeasurementModel, prediction: Prediction, spots: Sequence[Spot]) -> Floats:
    """Behind a closed pipe EPANET gives any head that meets the demand. A gauge there would read about nothing."""
    network, state = measurement.model.network, prediction.state
    floor = np.where(network.is_junction, network.elevation + _DRAINED, -np.inf)
    drained = replace(state, head=np.maximum(state.head, floor))
    nodes = np.array([spot.node for spot in spots], dtype=np.int64)
    is_salt = np.array([spot.measures == "tds" for spot in spots], dtype=bool)
    at_spots = drained.head[nodes]
    if is_salt.any():
        at_spots[is_salt] = salt_pattern(measurement, prediction)[nodes[is_salt]]
    at_probes = prediction.z[measurement.states.is_probe]
    return np.concatenate([measurement.read(prediction.setup.values, drained, at_probes), at_spots])


def _sigmas(states: StateVector, spots: Sequence[Spot], values: Floats) -> Floats:
    one_each = {f"\n{kind}": spare_sensor(states.model, kind, node) for kind, node in dict(spots).items()}
    spare = with_sensors(states.model, one_each).gauges  # under names that no site can use
    gauges = (*states.rows, *(spare[f"\n{spot.measures}"] for spot in spots))
    return np.array([[sigma_at(gauge, value) for value in own] for gauge, own in zip(gauges, values, strict=True)])


def _sample(count: int, most: int, random: np.random.Generator) -> list[int]:
    return sorted(random.permutation(count)[:most].tolist())
