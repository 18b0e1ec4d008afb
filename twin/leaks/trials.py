"""Simulated leaks, to learn how well a site's sensors place them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from twin.errors import SolverError
from twin.leaks.bayes import find_leaks
from twin.leaks.dimensions import pipe_distances
from twin.leaks.findings import Findings
from twin.leaks.spare import working_inputs
from twin.model import Model
from twin.model.measurement import Inputs, MeasurementModel
from twin.model.state_vector import Block, StateVector
from twin.network.layout import Properties

_CHUNK = 4


@dataclass(frozen=True, eq=False)
class Trial:
    truth: Properties
    leaks: dict[int, float]  # m3/s by node; empty for a trial without a leak
    seed: int  # of the sensors' noise
    rows: int = 1  # of readings, and as many of the baseline


@dataclass(frozen=True)
class Outcome:
    leaks: dict[str, float]  # the true ones, m3/s
    found: dict[str, float]  # the likeliest hypothesis
    distance: float | None  # m along the pipes to the largest leak found; None if either is no leak
    in_set: bool  # whether the 95% set holds the truth
    set_size: int


@dataclass(frozen=True)
class Score:
    """Counts of trials, but for the distance."""

    leaks: int
    found: int  # in which the likeliest hypothesis is some leak
    exact: int
    median_distance: float | None  # m, of those found
    in_set: int
    leak_free: int
    false_alarms: int


def draw_trials(model: Model, count: int, seed: int, typical: float, rows: int = 1) -> list[Trial]:
    """`count` leaks of half to twice the `typical` m3/s, and as many trials without a leak.

    Each is on a network whose pipes and demands differ from the model's as much as the site says they may.
    """
    states, network, random = StateVector(model), model.network, np.random.default_rng(seed)
    trials = []
    for index in range(2 * count):
        x = np.zeros(len(states))
        for block in (Block.PIPES, Block.CONSUMERS):
            x[states[block]] = random.normal(0, states.sd[states[block]])
        truth = states.decode(x).properties
        leak = {int(random.choice(network.junctions)): typical * 2 ** random.uniform(-1, 1)}
        trials.append(Trial(truth, leak if index < count else {}, int(random.integers(2**63)), rows))
    return trials


def run_trials(
    model: Model,
    trials: Sequence[Trial],
    typical: float | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> list[Outcome]:
    """Search each trial, given noisy readings and a noisy baseline. Unsolvable ones are left out."""
    chunks = [trials[first : first + _CHUNK] for first in range(0, len(trials), _CHUNK)]
    outcomes = []
    for done, own in enumerate((executor.map if executor else map)(partial(_run, model, typical), chunks), start=1):
        outcomes += own
        progress(done / len(chunks))
    return outcomes


def scored(outcomes: Sequence[Outcome]) -> Score:
    leaking = [each for each in outcomes if each.leaks]
    distances = [each.distance for each in leaking if each.distance is not None]
    return Score(
        leaks=len(leaking),
        found=len(distances),
        exact=sum(each.found.keys() == each.leaks.keys() for each in leaking),
        median_distance=float(np.median(distances)) if distances else None,
        in_set=sum(each.in_set for each in leaking),
        leak_free=len(outcomes) - len(leaking),
        false_alarms=sum(bool(each.found) for each in outcomes if not each.leaks),
    )


def _run(model: Model, typical: float | None, trials: Sequence[Trial]) -> list[Outcome]:
    measurement, outcomes = MeasurementModel(StateVector(model)), []
    inputs = working_inputs(measurement)
    for trial in trials:
        random = np.random.default_rng(trial.seed)
        try:
            baseline, readings = (_read(measurement, inputs, trial, each, random) for each in ({}, trial.leaks))
        except SolverError:
            continue
        findings = find_leaks(model, readings, baseline, typical=typical, advise=False)
        outcomes.append(outcome_of(model, trial.leaks, findings))
    return outcomes


def _read(
    measurement: MeasurementModel, inputs: Inputs, trial: Trial, leaks: dict[int, float], random: np.random.Generator
) -> pd.DataFrame:
    truth = replace(measurement.values(np.zeros(len(measurement.states))), properties=trial.truth, leaks=leaks)
    names = [gauge.name for gauge in measurement.states.rows]
    predicted = dict(zip(names, measurement.predict_from(truth, inputs).z.tolist(), strict=True))
    columns = {}
    for name, value in (inputs.boundaries | predicted).items():
        gauge = measurement.model.gauges[name]
        reading = gauge.from_si(value)
        columns[name] = random.normal(reading, np.hypot(gauge.noise[0], gauge.noise[1] * reading), trial.rows)
    return pd.DataFrame(columns)


def outcome_of(model: Model, true_leaks: dict[int, float], findings: Findings) -> Outcome:
    """How some findings compare with the true leaks, which are in m3/s by node."""
    network, found, distance = model.network, dict(findings.hypotheses[0].leaks), None
    leaks = {network.nodes[node]: flow for node, flow in true_leaks.items()}
    if leaks and found:
        largest = network.node_index[max(found, key=found.__getitem__)]
        distance = float(pipe_distances(network, list(true_leaks))[largest])
    in_set = any(set(each.leaks) == set(leaks) for each in findings.hypotheses)
    return Outcome(leaks, found, distance, in_set, len(findings.hypotheses))
