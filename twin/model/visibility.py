"""The smallest leak that a town's sensors would show within a day, before any reading has taught their real noise."""

import numpy as np
from scipy.linalg import block_diag

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.kalman import inverse
from twin.model import priors
from twin.model.measurement import Inputs, MeasurementModel
from twin.model.model import Model
from twin.model.noise import reading_noise
from twin.model.state_vector import Block, StateVector
from twin.model.transition import tank_areas
from twin.network.state import Moment

_SPELL = 3 * 3600  # s for which a zone's swing lasts
_AVERAGED = 0.5  # of a reading's noise is left in the mean of a spell
_CLEAR = 5.5  # standard deviations at which the twin raises a leak, given how many places and times it tries
_OF_THE_ZONE = 0.9  # of its junctions show a leak of the stated size


def expected_smallest_leaks(model: Model) -> dict[str, float]:
    """m3/s by zone, as `by_zone` gives them. Empty without a slow test, or if the first day has no solution.

    With g a leak's effect on the sensors in each spell of a day, and S their covariance, its size is known to within
    1 / sqrt(g' S^-1 g). S holds each spell's noise and swing, and a day's drift of each zone's demand.
    """
    states = StateVector(model)
    if not states.shows_slow_leaks:
        return {}
    measurement = MeasurementModel(states)
    try:
        by_leak, noise = zip(*(_spell(measurement, time) for time in range(0, 86400, _SPELL)), strict=True)
    except SolverError:
        return {}
    g = np.vstack(by_leak)
    consumption = measurement.solver.solve().consumption
    by_zone_demand = states.zones.total(g * consumption) / np.maximum(states.zones.total(consumption), 1e-12)
    drift = by_zone_demand * states.zones.mean_demand * priors.DAILY_CHANGE
    information = (g * (inverse(block_diag(*noise) + drift @ drift.T) @ g)).sum(axis=0)
    return by_zone(states, _CLEAR / np.sqrt(np.maximum(information, 1e-30)))


def by_zone(states: StateVector, at_nodes: Floats) -> dict[str, float]:
    """From the smallest leak at each node. It is infinite in a zone where it would exceed the whole town's demand."""
    zones, is_junction = states.zones, states.model.network.is_junction
    least = priors.LEAST_LEAK * priors.typical_town_leak(zones.mean_demand)
    sizes = [np.quantile(at_nodes[(zones.of_node == k) & is_junction], _OF_THE_ZONE) for k in range(len(zones))]
    return {
        name: max(float(size), least) if size < zones.mean_demand.sum() else np.inf
        for name, size in zip(zones.names, sizes, strict=True)
    }


def _spell(measurement: MeasurementModel, time: int) -> tuple[Floats, Floats]:
    """g, (rows, nodes), and S. The rows are the heads and flows, and the inflows of the tanks that have a sensor."""
    states, network = measurement.states, measurement.model.network
    prediction = measurement.predict(np.zeros(len(states)), Inputs(moment=Moment(time)))
    jacobian, rows = measurement.linearise(prediction), np.flatnonzero(~states.is_probe)
    sigma = np.array([gauge.sigma(gauge.from_si(z)) for gauge, z in zip(states.rows, prediction.z, strict=True)])
    noise = reading_noise(states, jacobian, sigma, np.full(len(sigma), _AVERAGED), np.zeros(len(states.drivers)))

    levels = [gauge for gauge in states.drivers if gauge.is_head and gauge.element in network.level_limits]
    into = network.into_tanks[np.searchsorted(network.tanks, [gauge.element for gauge in levels])]
    inflows = measurement.flow_jacobian(prediction, jacobian.gradients.around, into)
    areas = dict(zip(network.level_limits, tank_areas(network, prediction.state.head[network.tanks]), strict=True))
    of_levels = [2 * (gauge.sigma(0.0) * areas[gauge.element] / _SPELL) ** 2 for gauge in levels]

    swing = priors.SWING * np.vstack([jacobian.H[rows], inflows.H])[:, states[Block.SWING]]
    S = block_diag(noise.totals()[0][np.ix_(rows, rows)], np.diag(of_levels)) + swing @ swing.T
    return np.vstack([jacobian.gradients.demand[rows], inflows.gradients.demand]), S
