"""How long calibration takes, beside what WNTR's users do today, and how that grows with the network."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import wntr
from scipy.optimize import differential_evolution, least_squares
from threadpoolctl import threadpool_limits

from benchmarks.measure import cpu_seconds, peak_megabytes, table, third_party
from simulator.examples import RIG
from tests.support import synthetic
from tests.support.errors import town_errors
from tests.support.ltown import ltown
from tests.support.zoo import path_of
from twin.arrays import Floats
from twin.calibration import Method, calibrate
from twin.calibration.equation import equation_one
from twin.model import load_model
from twin.network.export import calibrated_model
from twin.network.inp import read_inp
from twin.readings.table import read_table

_SEED = 72_000  # no test uses it, and nothing was tuned on it
_SAMPLE = 15  # evaluations of the slow peer that are timed


def figures() -> dict[str, str]:
    return {"calibration-rig-speed": _rig(), "calibration-town-speed": _town(), "calibration-scale": _scale()}


def _rig() -> str:
    model = load_model(RIG / "site.toml")
    readings = read_table(RIG / "table1-calibration.csv", model)
    problem, unknowns = calibrate(model, readings).problem, model.unknowns
    # The peer's search is run in memory to count its evaluations. A sample of them is then timed as it would run.
    tried: list[Floats] = []

    def objective(values: Floats) -> float | None:
        tried.append(values.copy())
        return equation_one(problem.snapshots, problem.predict(values))

    found = differential_evolution(objective, list(zip(unknowns.low, unknowns.high, strict=True)), rng=0)
    theirs: list[float] = []
    ours: dict[Method, list[float]] = {"eq1": [], "fast": []}
    with tempfile.TemporaryDirectory() as folder:
        for values in tried[:: len(tried) // _SAMPLE][:_SAMPLE]:  # in turns, so that all meet the same machine
            wn = calibrated_model(model, unknowns.apply(values))
            theirs.append(cpu_seconds(partial(_simulate, wn, readings, Path(folder)), 1))
            for method, times in ours.items():
                times.append(cpu_seconds(partial(calibrate, model, readings, method=method), 1))
    peer, solves = np.median(theirs) * len(tried), len(tried) * len(readings)
    rows = [("`EpanetSimulator` with SciPy's DE", f"{solves:,}", f"{peer:.0f} s", f"{found.fun:.5f}", "1")]
    for method, times in ours.items():
        result, seconds = calibrate(model, readings, method=method), np.median(times)
        figures = f"{result.solves}", f"{1000 * seconds:.0f} ms", f"{result.objective:.5f}", f"{peer / seconds:,.0f}"
        rows.append((f"`{method}`, intervals included", *figures))
    return table(("Method", "Solves", "Time", "Eq. 1", "Speed"), rows)


def _simulate(wn: wntr.network.WaterNetworkModel, readings: pd.DataFrame, folder: Path) -> None:
    for row in readings.itertuples():
        wn.get_node("IN").base_head, wn.get_node("OUT").base_head = row.PZ1, row.PZ4
        wntr.sim.EpanetSimulator(wn).run_sim(file_prefix=str(folder / "run"))


def _town() -> str:
    site = ltown(third_party)
    sensors = site.site.sensors | {
        "T1": {"measures": "level", "node": "T1", "unit": "m", "sigma": 0.005, "boundary": True},
        "pump": {"measures": "status", "link": "PUMP_1", "boundary": True},
    }
    exactly = {"pipe_error": 0, "demand_error": 0}  # as the peer assumes, and as the truth is
    model = synthetic.site_of(site.wn, sensors, synthetic.roughness_groups(site.wn, 100), twin=exactly)
    random = np.random.default_rng(_SEED)
    truth = random.uniform(0.8, 1.2, 100)
    recorded = synthetic.recording(model, synthetic.true_properties(model, truth), count=12, seconds=7200)
    readings = synthetic.with_errors(model, recorded, random, town_errors(_SEED, interval=1) | {"offset": 0, "gain": 0})
    result = calibrate(model, readings)
    fast = cpu_seconds(lambda: calibrate(model, readings), 1)
    problem, variables = result.problem, result.problem.variables
    measured, sigma = (part[:, : problem.compared] for part in (problem.snapshots.values, problem.snapshots.sigma))

    def residuals(values: Floats) -> Floats:
        return ((problem.predict(values) - measured) / sigma).ravel()

    # The peer gets the same solver, the same priors, and a step that is above the solver's round-off.
    solves, started = problem.solver.solves, time.process_time()
    found = least_squares(
        lambda values: np.concatenate([residuals(values), (values - variables.mean) / variables.sd]),
        variables.mean,
        bounds=(variables.low, variables.high),
        diff_step=1e-3,
        ftol=1e-4,
    )
    peer, solves = time.process_time() - started, problem.solver.solves - solves
    exact = problem.predict(truth)

    def fit(values: Floats) -> tuple[str, str]:
        return f"{_rms(residuals(values)):.3f}", f"{_rms((problem.predict(values) - exact) / sigma):.3f}"

    rows = [
        ("`least_squares`, finite differences", f"{solves:,}", f"{peer:.1f} s", *fit(found.x), "1"),
        ("`fast`, intervals included", result.solves, f"{fast:.2f} s", *fit(result.values), f"{peer / fast:.0f}"),
    ]
    return table(("Method", "Solves", "Time", "RMS residual, sigmas", "RMS off the truth, sigmas", "Speed"), rows)


def _scale() -> str:
    third_party("networks/ky17.inp")
    rows = []
    for name in ("rig", "Net3", "C-Town", "L-Town", "ky4", "Net6", "KY17"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append(fresh.submit(_one_size, name).result())
    return table(("Network", "Junctions", "Solves", "Time", "For each solve and junction", "Peak memory"), rows)


def _one_size(name: str) -> tuple[object, ...]:
    threadpool_limits(1)
    wn, random = read_inp(path_of(name)), np.random.default_rng(_SEED)
    model = synthetic.town(wn, groups=10, pressures=20, statuses=True, sigma=0.001 if name == "rig" else 0.05)
    truth = synthetic.true_properties(model, random.uniform(0.85, 1.15, len(model.unknowns)))
    readings = synthetic.with_errors(model, synthetic.recording(model, truth), random, town_errors(_SEED, interval=1))
    started = time.process_time()
    solves = calibrate(model, readings).solves
    seconds = time.process_time() - started
    memory = peak_megabytes()
    each = 1e6 * seconds / solves / wn.num_junctions
    return name, f"{wn.num_junctions:,}", f"{solves:,}", f"{seconds:.2f} s", f"{each:.1f} us", f"{memory:.0f} MB"


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
