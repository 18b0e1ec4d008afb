"""Which extra sensor would best settle an ambiguous answer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import entr, ndtri

from twin.arrays import Floats
from twin.leaks.candidate import Candidate
from twin.leaks.findings import Suggestion
from twin.leaks.problem import LinearModel, Problem
from twin.leaks.ranking import Ranking
from twin.leaks.snapshot import sigma_at
from twin.leaks.spare import salt_pattern, spare_sensor, with_sensors
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block, StateVector
from twin.site.sensor import Sensor

_RIVALS = 24
_SHORTLIST = 16  # places for each kind of sensor
_NORMALS = ndtri((np.arange(24) + 0.5) / 24)


def suggest_sensors(ranking: Ranking) -> tuple[Suggestion, ...]:
    """The best place for each kind of sensor, most informative first.

    The new sensor is read once. It has no baseline, so all that is still unknown about the model counts against it.
    """
    problem = ranking.linear.problem
    pairs = zip(ranking.candidates[:_RIVALS], ranking.probabilities.tolist(), strict=False)
    solved = [(each, probability) for each, probability in pairs if each.solved is not None and probability > 1e-4]
    if len(solved) < 2:
        return ()
    rivals, weights = [each for each, _ in solved], np.array([probability for _, probability in solved])
    leaking = [index for index, each in enumerate(problem.snapshots) if each.phase >= ranking.onset]
    chosen = max(leaking, key=lambda index: (problem.snapshot_of_row == index).sum())
    sensors = _shortlist(ranking, rivals, weights / weights.sum(), chosen)
    wider = _with_sensors(problem, sensors, chosen)
    names = [wider.measurement.states.rows[gauge].name for gauge in wider.gauge_of_row]
    new = np.array([name in sensors for name in names])
    means, variances = [], []
    linears: dict[LinearModel, LinearModel] = {}
    for rival in rivals:
        if rival.linear not in linears:
            x = _widened(rival.linear.x, problem.measurement.states, wider.measurement.states)
            linears[rival.linear] = wider.linearise(x, rival.nodes, rival.sizes, ranking.onset)
        around = linears[rival.linear]
        own = around.confirmed(rival.nodes, rival.sizes, ranking.onset)
        error, signatures = own[:, 0] - own[:, 1:] @ rival.sizes, own[:, 1:] * rival.sizes
        covariance = around.covariance(problem.scales[rival.scale]) + signatures @ signatures.T
        across = covariance[np.ix_(~new, new)]
        gain = np.linalg.solve(covariance[np.ix_(~new, ~new)], across)
        means.append(error[~new] @ gain - error[new])
        own_variance = np.diag(covariance)[new]
        variances.append(np.maximum(own_variance - (across * gain).sum(axis=0), 1e-12 * own_variance))
    entropy, chance = _after_reading(np.array(means), np.sqrt(variances), weights / weights.sum())
    added = [sensors[name] for name in names if name in sensors]
    best: dict[str, Suggestion] = {}
    for index in np.argsort(entropy, kind="stable"):
        sensor, now = added[index], float(weights[0])
        expected = max(float(chance[index] * weights.sum()), now)
        best.setdefault(sensor.measures, Suggestion(sensor.measures, sensor.node or sensor.link or "", expected))
    return tuple(best.values())


def _shortlist(ranking: Ranking, rivals: list[Candidate], weights: Floats, snapshot: int) -> dict[str, Sensor]:
    """The free places where the rivals' predictions differ most, under names that no site can use."""
    problem = ranking.linear.problem
    measurement, network, inputs = problem.measurement, problem.network, problem.snapshots[snapshot].inputs
    predictions = [measurement.predict(r.linear.x, inputs, problem.faults(r.nodes, r.sizes)) for r in rivals]
    flows = np.array([each.state.flow for each in predictions])
    fields = {
        "pressure": (np.array([each.state.head for each in predictions]), network.junctions),
        "flow": (flows / (np.abs(weights @ flows) + problem.typical), network.pipes),
    }
    salt = np.array([salt_pattern(measurement, each) for each in predictions])
    if np.ptp(salt[0]) > 1e-9:
        fields["tds"] = salt, network.junctions
    sensors = {}
    for measures, (values, places) in fields.items():
        taken = [
            gauge.element
            for gauge in measurement.model.gauges.values()
            if {"pressure": gauge.is_head, "flow": gauge.sensor.measures == "flow", "tds": gauge.is_salt}[measures]
        ]
        free = np.setdiff1d(places, taken)
        spread = weights @ np.abs(values[:, free] - weights @ values[:, free])
        for element in free[np.argsort(-spread, kind="stable")[:_SHORTLIST]].tolist():
            sensors[f"\n{measures}{element}"] = spare_sensor(measurement.model, measures, element)
    return sensors


def _with_sensors(problem: Problem, sensors: Mapping[str, Sensor], chosen: int) -> Problem:
    """The same problem, in which the new sensors read what the model expects in one snapshot."""
    states = StateVector(with_sensors(problem.measurement.model, sensors))
    wider = MeasurementModel(states, problem.measurement.solver)
    is_old = np.array([gauge.name not in sensors for gauge in states.gauges])
    snapshots = []
    for index, snapshot in enumerate(problem.snapshots):
        values, sigma = np.full(len(states.rows), np.nan), np.full(len(states.gauges), np.nan)
        if index == chosen:
            values[:] = wider.predict(np.zeros(len(states)), snapshot.inputs).z
            sigma[: len(values)] = [sigma_at(*pair) for pair in zip(states.rows, values.tolist(), strict=True)]
        values[is_old[: len(values)]] = snapshot.values
        sigma[is_old] = snapshot.sigma
        snapshots.append(replace(snapshot, values=values, sigma=sigma))
    return replace(problem, measurement=wider, snapshots=snapshots)


def _widened(x: Floats, narrow: StateVector, wide: StateVector) -> Floats:
    """`x` for a site with more sensors, whose offsets and gains are not known."""
    names = {gauge.name for gauge in narrow.gauges}
    is_old = np.ones(len(wide), dtype=bool)
    is_old[wide[Block.OFFSET]] = is_old[wide[Block.GAIN]] = [gauge.name in names for gauge in wide.gauges]
    widened = np.zeros(len(wide))
    for block in Block:
        widened[wide[block]][is_old[wide[block]]] = x[narrow[block]]
    return widened


def _after_reading(means: Floats, deviations: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each sensor, the expected entropy and the expected top probability. Inputs are (rivals, sensors)."""
    readings = means + deviations * _NORMALS[:, None, None]  # (draws, true rival, sensors)
    logs = np.log(weights[:, None] / deviations) - ((readings[:, :, None] - means) / deviations) ** 2 / 2
    posterior = np.exp(logs - logs.max(axis=2, keepdims=True))
    posterior /= posterior.sum(axis=2, keepdims=True)
    return weights @ entr(posterior).sum(axis=2).mean(axis=0), weights @ posterior.max(axis=2).mean(axis=0)
