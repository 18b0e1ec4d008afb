"""Rank no leak and up to three leaks by their probability."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.errors import SolverError
from twin.leaks.candidate import Candidate
from twin.leaks.closure import closed_pipe
from twin.leaks.dimensions import pipe_distances, typical_leak
from twin.leaks.evidence import size_quantiles
from twin.leaks.findings import CREDIBLE, Findings, Hypothesis, ListedLeak, credible_count, marginals
from twin.leaks.next_sensor import suggest_sensors
from twin.leaks.problem import Problem
from twin.leaks.ranking import Ranking
from twin.leaks.recording import follow_leaks, is_long_recording
from twin.leaks.snapshot import Snapshot
from twin.leaks.tables import snapshots_of
from twin.model import Model
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import StateVector
from twin.readings.table import epoch_seconds, is_recording

_ROUNDS, _FOLLOWINGS = 4, 2
# Work is counted in nodes solved, not in seconds, so that every machine gives the same answer.
_CONFIRMING, _REFITTING, _OVERHEAD = 30_000, 100_000, 150
_QUANTILES = np.array([0.025, 0.5, 0.975])


def find_leaks(
    model: Model,
    readings: pd.DataFrame,
    baseline: pd.DataFrame | None = None,
    *,
    typical: float | None = None,
    advise: bool = True,
) -> Findings:
    """The tables are as `read_table` gives them, and `baseline` is free of leaks.

    `typical` is the size of leak to expect, in m3/s. `advise` also looks for a sensor that would settle any doubt,
    and for a closed pipe that would explain the readings better.
    """
    if baseline is None and is_long_recording(model, readings):
        return follow_leaks(model, readings)
    measurement, network = MeasurementModel(StateVector(model)), model.network
    x = np.zeros(len(measurement.states))
    snapshots = snapshots_of(measurement, x, readings, baseline)
    if typical is None:
        typical = typical_leak(network, [measurement.predict(x, each.inputs).state for each in snapshots])
    problem = Problem(measurement, snapshots, typical)
    if not network.timeless and any(each.start is not None for each in snapshots):
        problem, x = _followed_again(problem, x, lambda at: snapshots_of(measurement, at, readings, baseline))
    ranking, snapshots = _settled(problem, x), list(problem.snapshots)
    ranking.pool_leaders()
    count = credible_count(ranking.probabilities)
    sets = [tuple(network.nodes[node] for node in each.nodes) for each in ranking.candidates]
    by_node, by_count = marginals(sets, ranking.probabilities)
    starts = [each.start for each in snapshots if each.phase == ranking.onset and each.start is not None]
    began_within = ranking.candidates[0].nodes and any(0 <= each.phase < ranking.onset for each in snapshots)
    explained, closed = ranking.candidates[0].explains, None
    if advise and (ranking.candidates[0].nodes or not explained):
        closed = closed_pipe(ranking, _affordable(problem, _REFITTING, 64))
    findings = Findings(
        hypotheses=_hypotheses(ranking, count),
        node_probabilities=by_node,
        count_probabilities=by_count,
        ambiguous=count > 1 or closed is not None,
        explained=explained and closed is None,
        closed_pipe=None if closed is None else network.links[closed],
        since=min(starts) if began_within else None,
        reach=_reach(ranking),
        suggestions=suggest_sensors(ranking) if advise and count > 1 else (),
        solves=measurement.solver.solves,
    )
    return (
        replace(findings, leaks=_listed(model, findings, epoch_seconds(readings)))
        if is_recording(readings)
        else findings
    )


def _listed(model: Model, findings: Findings, times: Floats) -> tuple[ListedLeak, ...]:
    """The first hypothesis's leaks."""
    network, chances = model.network, findings.node_probabilities
    places = np.array([chances.get(node, 0.0) for node in network.nodes])
    seconds = float(times[-1] - (findings.since or times[0]))
    return tuple(
        ListedLeak(
            node,
            chances[node],
            size,
            findings.since,
            size * seconds,
            pipe=network.likeliest_pipe(network.node_index[node], places),
        )
        for node, size in findings.hypotheses[0].leaks.items()
    )


def _followed_again(problem: Problem, x: Floats, follow: Callable[[Floats], list[Snapshot]]) -> tuple[Problem, Floats]:
    """Tanks, pumps and merged stretches are judged by their residuals, which a fitted model makes small."""

    def misfit(snapshots: Sequence[Snapshot]) -> float:
        return float(np.average([each.misfit for each in snapshots], weights=[each.stretches for each in snapshots]))

    for _ in range(_FOLLOWINGS):
        best = Ranking(problem.linearise(x), 2).candidates[0]
        fitted = best.linear.likeliest_x(best.error, best.scale)
        try:
            snapshots = follow(fitted)
        except SolverError:
            break
        if misfit(snapshots) > 1.5 * misfit(problem.snapshots):
            break
        problem, x = replace(problem, snapshots=snapshots), fitted
    return problem, x


def _settled(problem: Problem, x: Floats) -> Ranking:
    """Linearise again at the likeliest leaks, x and tanks, until the linear model holds all the way there."""
    solves = _affordable(problem, _CONFIRMING, 80)
    linear = problem.linearise(x)
    earlier: list[Candidate] = []
    for _ in range(_ROUNDS):
        ranking = Ranking(linear, solves, earlier)
        best = ranking.candidates[0]
        x = linear.likeliest_x(best.error, best.scale)
        problem, of_tanks = linear.with_likeliest_tanks(best.error, best.scale)
        try:
            moved = problem.linearise(x, best.nodes, best.sizes, ranking.onset)
        except SolverError:
            break
        effect = of_tanks + linear.H @ x + linear.open_signatures(best.nodes, ranking.onset) @ best.sizes
        gap = linear.whiteners[best.scale] @ (problem.observed - linear.residual + effect - moved.predicted)
        if gap @ gap < 1:
            break
        linear, earlier = moved, ranking.candidates
    if problem.measurement.states.is_probe[problem.gauge_of_row].any():
        ranking.refit(_affordable(problem, _REFITTING, 64))
        return ranking
    ranking.refit_simpler()
    if (best := ranking.candidates[0]).nodes and best.linear is not ranking.linear:
        ranking = Ranking(best.linear, solves, ranking.candidates)
        ranking.refit_simpler()
    return ranking


def _affordable(problem: Problem, work: int, most: int) -> int:
    """How many hypotheses can be solved with this much work."""
    cost = sum(each.phase >= 0 for each in problem.snapshots) * (_OVERHEAD + len(problem.network.nodes))
    return int(np.clip(work / cost, 10, most))


def _hypotheses(ranking: Ranking, count: int) -> tuple[Hypothesis, ...]:
    linear, listed = ranking.linear, ranking.candidates[:count]
    names = linear.problem.network.nodes
    sizes: dict[Candidate, list[list[float]]] = {}
    for _, group in groupby(sorted((each for each in listed if each.nodes), key=_shape), key=_shape):
        alike = list(group)
        products = np.array([each.products for each in alike])
        found = (
            size_quantiles(products, np.array([each.log_weights for each in alike]), _QUANTILES)
            * linear.problem.typical
        )
        sizes.update(zip(alike, found.tolist(), strict=True))
    hypotheses = []
    for each, probability in zip(listed, ranking.probabilities.tolist(), strict=False):
        own = dict(zip((names[node] for node in each.nodes), sizes.get(each, ()), strict=True))
        intervals = {node: (low, high) for node, (low, _, high) in own.items()}
        hypotheses.append(Hypothesis({node: middle for node, (_, middle, _) in own.items()}, probability, intervals))
    return tuple(hypotheses)


def _shape(candidate: Candidate) -> tuple[int, ...]:
    return candidate.products.shape


def _reach(ranking: Ranking) -> float | None:
    if not (likeliest := ranking.candidates[0].nodes):
        return None
    distances = pipe_distances(ranking.linear.problem.network, likeliest).tolist()
    farthest = np.array([max((distances[node] for node in each.nodes), default=0.0) for each in ranking.candidates])
    weights = ranking.probabilities * [bool(each.nodes) for each in ranking.candidates]
    return float(np.quantile(farthest, CREDIBLE, weights=weights, method="inverted_cdf"))
