"""How often healthy towns with tanks raise an alert, and whether they still see a leak. All data is synthetic."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.measure import table
from tests.support.errors import town_errors
from tests.support.rig_runs import readings
from tests.support.town_runs import gauged, leak, town_run
from twin.monitor.replay import replay
from twin.network.solver import Solver

FIRST_SEED, DAYS, DAY = 31100, 10, 86400
DEADLINE, LEAK = 6 * 3600, 0.15  # of the town's demand at its time zero
RUNS = {("Net3", False): 10, ("Net3", True): 3, ("Net1", False): 3, ("Net1", True): 3}


def figures() -> dict[str, str]:
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for (name, telemetry), runs in RUNS.items():
            false, found = np.sum(list(pool.map(partial(run, name, telemetry), FIRST_SEED + np.arange(runs))), axis=0)
            sensors = "Pressures, levels and pump flows" if telemetry else "Pressures alone"
            rows.append([name, sensors, f"{false} in {runs * DAYS} days", f"{found} of {runs}"])
    return {"quiet-towns": table(["Network", "Sensors", "False alerts", "Leaks raised in 6 h"], rows)}


def run(name: str, telemetry: bool, seed: int) -> tuple[int, int]:
    """The alerts of the healthy days, and whether the leak that follows them gets one."""
    model, start = gauged(name, int(seed), telemetry=telemetry), DAYS * DAY
    consumption = Solver(model.network).solve().consumption
    node = model.network.nodes[np.random.default_rng(seed).choice(np.flatnonzero(consumption > 0))]
    fault = leak(node, LEAK * 3600 * consumption.sum(), start)
    recorded = readings(model, town_run(start + DEADLINE, fault, errors=town_errors(int(seed))), int(seed))
    raised = [alert.raised - recorded[0].time for alert in replay(model, recorded).alerts]
    return sum(time < start for time in raised), any(time >= start for time in raised)
