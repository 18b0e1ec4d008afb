"""Whether a town's twin costs as much in its tenth week as in its first. All data is synthetic."""

import gc
import time
from bisect import bisect_left

import networkx as nx
import numpy as np
import psutil

from benchmarks.measure import table
from simulator.examples import TOWN
from tests.support.rig_runs import readings
from tests.support.town_runs import DAY, town_run
from twin.model import Model, load_model
from twin.monitor import Twin
from twin.monitor.events import Event
from twin.network.solver import Solver

SEED, WEEKS, FAULTS = 44000, 10, 20
WEEK = 7 * DAY


def figures() -> dict[str, str]:
    model = load_model(TOWN / "metered.toml")
    pipes = _spare_pipes(model)
    closures = ({"kind": "blockage", "pipe": pipe, "start": 0} for pipe in pipes)
    recorded = readings(model, town_run(WEEKS * WEEK, *closures, interval=3600), SEED)
    twin, zero, seconds, memory = Twin(model), recorded[0].time, [], []
    for number, pipe in enumerate(pipes, start=1):
        twin.tell(Event(number, zero, "closed", pipe))
    ends = [bisect_left(recorded, zero + week * WEEK, key=lambda reading: reading.time) for week in range(WEEKS + 1)]
    for week in range(WEEKS):
        started = time.process_time()
        twin.feed(recorded[ends[week] : ends[week + 1]])
        seconds.append(time.process_time() - started)
        gc.collect()
        memory.append(psutil.Process().memory_info().rss / 1e6)
    header = ["Standing faults", "One week", "Ten weeks", "Ratio", "Memory gained after the first week"]
    times = f"{seconds[0]:.1f} s", f"{sum(seconds):.0f} s", f"{sum(seconds) / seconds[0]:.1f}"
    return {"long-runs": table(header, [[len(twin.register), *times, f"{max(memory) - memory[0]:.0f} MB"]])}


def _spare_pipes(model: Model) -> list[str]:
    """Those with the least flow that can all be closed without cutting a junction off."""
    network, graph, spare = model.network, nx.MultiGraph(), list[str]()
    graph.add_edges_from(zip(network.start.tolist(), network.end.tolist(), network.links, strict=True))
    flows = np.abs(Solver(network).solve().flow)
    for link in sorted(network.pipes.tolist(), key=lambda pipe: flows[pipe]):
        edge = int(network.start[link]), int(network.end[link]), network.links[link]
        graph.remove_edge(*edge)
        if flows[link] > 1e-6 and len(spare) < FAULTS and nx.has_path(graph, *edge[:2]):
            spare.append(network.links[link])
        else:
            graph.add_edge(*edge)
    return spare
