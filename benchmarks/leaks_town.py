"""Single leaks on an L-Town that differs from its model, and the speed of the leak signatures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import cpu_seconds, table, third_party
from tests.support.errors import town_errors
from tests.support.ltown import ltown
from twin.leaks import find_leaks
from twin.leaks.dimensions import pipe_distances
from twin.leaks.trials import outcome_of
from twin.model import Model
from twin.network.derivatives import Linearisation
from twin.network.solver import Solver
from twin.network.state import Conditions

LEAKS, LEAK_FREE, NEAR = 30, 10, 300.0
FIRST_SEED = 7400


class Case(NamedTuple):
    leaks: dict[int, float]  # m3/s by node
    baseline: np.ndarray  # the hydraulic gauges' readings, SI
    readings: np.ndarray


def figures() -> dict[str, str]:
    model = ltown(third_party)
    steady, changing = (_placing(model, changing) for changing in (False, True))
    rows = [(label, steady[label], changing[label]) for label in steady]
    header = ("", "The same demands in both snapshots", "Demands change between them")
    return {"leak-signatures": _signatures(model), "leaks-ltown": table(header, rows)}


def _case(model: Model, solver: Solver, number: int, changing: bool) -> Case:
    """From EPANET alone. The network, the leak and the sensors' errors do not depend on `changing`."""
    network, gauges, seed = model.network, model.gauges.hydraulic, FIRST_SEED + number
    is_head, sigma = np.array([gauge.is_head for gauge in gauges]), np.array([gauge.sigma(0.0) for gauge in gauges])
    errors, random = town_errors(seed, sigma=float(np.median(sigma[is_head]))), np.random.default_rng(seed)

    def factors(name: str, count: int) -> np.ndarray:
        return np.exp(random.normal(0, errors[name], count))

    losses = factors("loss", len(network.links)) ** network.is_pipe
    demands = factors("demand", len(network.nodes))
    offsets = random.normal(0, errors["offset"] * sigma) * is_head
    gains = factors("gain", len(gauges)) ** ~is_head
    leaks = {int(random.choice(network.junctions)): random.uniform(5, 25) / 3600} if number < LEAKS else {}
    read = []
    for open_leaks in ({}, leaks):
        change = factors("demand_noise", len(network.nodes)) * factors("demand_wander", 1)
        truth = replace(network.properties, loss_factor=losses, demand_factor=demands * (change if changing else 1))
        state = solver.solve(Conditions(leaks=open_leaks), truth)
        read.append(model.gauges.observe(state) * gains + offsets + random.normal(0, errors["noise"] * sigma))
    return Case(leaks, *read)


def _placing(model: Model, changing: bool) -> dict[str, str]:
    solver, outcomes = Solver(model.network), []
    cases = [_case(model, solver, number, changing) for number in range(LEAKS + LEAK_FREE)]

    def row(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame([{g.name: g.from_si(v) for g, v in zip(model.gauges.hydraulic, values, strict=True)}])

    def search() -> None:
        for case in cases:
            findings = find_leaks(model, row(case.readings), row(case.baseline), advise=False)
            outcomes.append(outcome_of(model, case.leaks, findings))

    seconds = cpu_seconds(search, 1)
    leaking, healthy = outcomes[:LEAKS], outcomes[LEAKS:]
    found = [each for each in leaking if each.found]
    distances = np.array([each.distance for each in found], dtype=float)
    errors = [abs(sum(each.found.values()) / sum(each.leaks.values()) - 1) for each in found]
    return {
        "A leak is the first answer": f"{len(found)} of {LEAKS}",
        f"It is within {NEAR:g} m along the pipes": f"{np.sum(distances <= NEAR)} of {LEAKS}",
        "The same, by the best match of linear signatures, told that there is a leak": (
            f"{np.sum(_matched(model, cases[:LEAKS]) <= NEAR)} of {LEAKS}"
        ),
        "Median distance of those found": f"{np.median(distances):.0f} m",
        "Median error of their size": f"{np.median(errors):.1%}",
        "The 95% set holds the true node": f"{sum(each.in_set for each in leaking)} of {LEAKS}",
        "Median size of that set": f"{np.median([each.set_size for each in leaking]):.0f}",
        'Leak-free readings give "no leak"': f"{sum(not each.found for each in healthy)} of {LEAK_FREE}",
        "Processor time for one search": f"{seconds / len(cases):.1f} s",
    }


def _matched(model: Model, cases: list[Case]) -> np.ndarray:
    """The peer: the node whose signature has the smallest angle to the change from the baseline."""
    network, gauges, solver = model.network, model.gauges, Solver(model.network)
    sigma = np.array([gauge.sigma(0.0) for gauge in gauges.hydraulic])
    signatures = gauges.gradients(Linearisation(network, solver.solve())).outflow[:, network.junctions] / sigma[:, None]
    signatures /= np.linalg.norm(signatures, axis=0)
    best = [network.junctions[((case.readings - case.baseline) / sigma @ signatures).argmax()] for case in cases]
    return np.array([pipe_distances(network, list(case.leaks))[node] for case, node in zip(cases, best, strict=True)])


def _signatures(model: Model) -> str:
    network, solver = model.network, Solver(model.network)

    def exact() -> None:
        for _ in range(20):
            model.gauges.gradients(Linearisation(network, solver.solve()))

    def by_solves() -> None:
        for node in network.junctions.tolist():
            model.gauges.observe(solver.solve(Conditions(leaks={node: 1e-3})))

    ours, peer = cpu_seconds(exact, 5) / 20, cpu_seconds(by_solves)
    return (
        f"The signatures of all {len(network.junctions)} junctions at {len(model.gauges.hydraulic)} sensors take "
        f"{1000 * ours:.1f} ms, their one solve included. One in-memory EPANET solve a node takes "
        f"{1000 * peer:.0f} ms: {peer / ours:.0f} times as long."
    )
