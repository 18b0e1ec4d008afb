"""The ant colony of Nasirian and Faghfour Maghrebi (2014): leaks as extra demands, calibrated in steps."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, softmax

from twin.arrays import Floats
from twin.defaults import COLONIES
from twin.errors import SolverError
from twin.leaks.dimensions import supply, typical_leak
from twin.leaks.findings import Findings, Hypothesis, Tally, credible_count, marginals
from twin.leaks.snapshot import BASELINE, Snapshot, sigma_at
from twin.leaks.tables import snapshots_of
from twin.model import Model
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import StateVector, Values

ANTS = 1000
BEST = 10
_STEPS = 10
_NO_LEAK = 30 / 16  # the paper's desirability of no leak, for each of its network's junctions
_EVAPORATION, _DEPOSIT = 0.99, 0.1

Solution = tuple[tuple[int, int], ...]  # (node, steps) of each leak


class _Target(NamedTuple):
    snapshot: Snapshot
    values: Floats  # with the baseline's residual taken off
    weights: Floats  # one over sigma; zero for a silent sensor


def run_colony(
    model: Model,
    readings: pd.DataFrame,
    baseline: pd.DataFrame | None = None,
    *,
    step: float | None = None,
    runs: int = COLONIES,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Findings:
    """Pool independent `runs` of the colony. A leak is one to ten times `step`, which is in m3/s.

    A probability here is a solution's likelihood among the ten best, with the model taken as exact.
    """
    measurement, names = MeasurementModel(StateVector(model)), model.network.nodes
    x = np.zeros(len(measurement.states))
    snapshots = snapshots_of(measurement, x, readings, baseline)
    predictions = [measurement.predict(x, each.inputs) for each in snapshots]
    targets = _targets(measurement, snapshots, np.array([each.z for each in predictions]))
    states = [each.state for each in predictions]
    size = step or _round(max(fmean(map(supply, states)) / 40, typical_leak(model.network, states) / 5))
    misfits: dict[Solution, float] = {}
    solves, seeds = 0, np.random.SeedSequence(seed).spawn(runs)
    results = (executor.map if executor else map)(partial(_run, model, targets, size), seeds)
    for done, (own, own_solves) in enumerate(results, start=1):
        misfits, solves = own | misfits, solves + own_solves
        progress(done / runs)
    best = sorted(misfits, key=lambda solution: (misfits[solution], len(solution)))[:BEST]
    probabilities = softmax([-misfits[solution] / 2 for solution in best])
    flows = [{names[node]: steps * size for node, steps in solution} for solution in best]
    by_node, by_count = marginals([tuple(leaks) for leaks in flows], probabilities)
    check = {
        node: Tally(sum(node in leaks for leaks in flows), sum(leaks.get(node, 0.0) for leaks in flows) / len(flows))
        for node in by_node
    }
    count, rows = credible_count(probabilities), sum(np.count_nonzero(target.weights) for target in targets)
    return Findings(
        hypotheses=tuple(Hypothesis(*pair, {}) for pair in zip(flows[:count], probabilities.tolist(), strict=False)),
        node_probabilities=by_node,
        count_probabilities=by_count,
        ambiguous=count > 1 or any(2 * check[node].solutions < len(best) for node in flows[0]),
        explained=bool(chdtrc(rows, misfits[best[0]]) > 1e-4),
        solves=solves,
        check=dict(sorted(check.items(), key=lambda item: (-item[1].solutions, -item[1].mean_flow))),
    )


def _run(
    model: Model, targets: Sequence[_Target], step: float, seed: np.random.SeedSequence
) -> tuple[dict[Solution, float], int]:
    """One colony's best solutions with their misfits, and the number of solves."""
    measurement = MeasurementModel(StateVector(model))
    exact = measurement.values(np.zeros(len(measurement.states)))
    random, junctions = np.random.default_rng(seed), model.network.junctions
    pheromone, desirability = np.ones((len(junctions), _STEPS + 1)), np.ones(_STEPS + 1)
    desirability[0] = _NO_LEAK * len(junctions)
    cumulative, least = np.cumsum(pheromone * desirability, axis=1), np.inf
    misfits: dict[Solution, float] = {(): _misfit(measurement, targets, exact)}
    for _ in range(ANTS):
        chosen = (cumulative <= random.random((len(junctions), 1)) * cumulative[:, -1:]).sum(axis=1)
        solution = tuple(zip(junctions[chosen > 0].tolist(), chosen[chosen > 0].tolist(), strict=True))
        if solution not in misfits:
            try:
                leaking = replace(exact, leaks={node: steps * step for node, steps in solution})
                misfits[solution] = _misfit(measurement, targets, leaking)
            except SolverError:
                continue
        if misfits[solution] < least:
            least = misfits[solution]
            pheromone *= _EVAPORATION
            pheromone[np.arange(len(junctions)), chosen] += _DEPOSIT
            cumulative = np.cumsum(pheromone * desirability, axis=1)
    return dict(sorted(misfits.items(), key=lambda item: item[1])[:BEST]), measurement.solver.solves


def _misfit(measurement: MeasurementModel, targets: Sequence[_Target], values: Values) -> float:
    """The summed squared error, each in its sensor's sigmas so that heads and flows can be added."""
    errors = (
        (measurement.predict_from(values, each.snapshot.inputs).z - each.values) * each.weights for each in targets
    )
    return float(sum(error @ error for error in errors))


def _targets(measurement: MeasurementModel, snapshots: Sequence[Snapshot], expected: Floats) -> list[_Target]:
    residuals = np.array([each.values for each in snapshots]) - expected
    in_baseline = np.array([each.phase == BASELINE for each in snapshots])
    targets = []
    for index in np.flatnonzero(~in_baseline).tolist():
        snapshot = snapshots[index]
        values = np.where(np.isnan(snapshot.values), expected[index], snapshot.values)
        sigma = np.array([sigma_at(*pair) for pair in zip(measurement.states.rows, values.tolist(), strict=True)])
        if in_baseline.any():
            likest = np.linalg.norm((expected[in_baseline] - expected[index]) / sigma, axis=1).argmin()
            values, sigma = values - np.nan_to_num(residuals[in_baseline][likest]), sigma * 2**0.5
        targets.append(_Target(snapshot, values, snapshot.is_read / sigma))
    return targets


def _round(flow: float) -> float:
    """The nearest of 1, 2 or 5 times a power of ten."""
    logarithm = np.log10(flow)
    choices = np.array([1, 2, 5, 10]) * 10 ** np.floor(logarithm)
    return float(choices[np.abs(np.log10(choices) - logarithm).argmin()])
