"""Seeded days of a town that differs from its model."""

from pathlib import Path

import networkx as nx
import numpy as np

from simulator import Scenario
from tests.support.networks import library
from tests.support.rig_runs import readings
from twin.model import Model, load_model
from twin.network.inp import read_inp
from twin.site.file import Site

# The spreads of errors that are uniform within 10%, 5% and 10%. Every demand is also 10% off anew at each reading.
ERRORS = {"roughness": 0.058, "diameter": 0.029, "demand": 0.058, "demand_noise": 0.1}


DISTRICT, DAY = Path(__file__).parents[1] / "cases" / "late-weekend-peak" / "site.toml", 86400


def town_run(seconds, *faults, errors=ERRORS, interval=300):
    return Scenario.model_validate({"duration": seconds, "interval": interval, "errors": errors, "faults": faults})


def district(days, *faults, seed=0, wander=0.02, real=None):
    """A metered district of two streets that draws 10 L/s, and its hourly readings, or those of a `real` one."""
    model, errors = load_model(DISTRICT), {"roughness": 0.058, "demand_noise": 0.03, "demand_wander": wander}
    return model, readings(real or model, town_run(days * DAY, *faults, errors=errors, interval=3600), seed)


def gauged(name, seed, *, telemetry):
    """A network of WNTR's with up to eight gauges at random. `telemetry` adds each tank's level and pump's flow."""
    wn = read_inp(path := library(name))
    nodes = np.random.default_rng(seed).choice(wn.junction_name_list, min(8, wn.num_junctions // 2), replace=False)
    pressure = {"measures": "pressure", "unit": "m", "sigma": 0.05}
    sensors = {f"P{k}": {**pressure, "node": node} for k, node in enumerate(nodes.tolist())}
    if telemetry:
        level = {"measures": "level", "unit": "m", "sigma": 0.03, "boundary": True}
        flow = {"measures": "flow", "unit": "L/s", "sigma": "2%"}
        sensors |= {f"L{k}": {**level, "node": tank} for k, tank in enumerate(wn.tank_name_list)}
        sensors |= {f"Q{k}": {**flow, "link": pump} for k, pump in enumerate(wn.pump_name_list)}
    return Model(Site.model_validate({"name": "town", "network": path, "sensors": sensors}), wn)


def leak(node, cubic_metres_an_hour, start):
    return {"kind": "leak", "node": node, "flow": cubic_metres_an_hour, "unit": "m3/h", "start": start, "emitter": True}


def pipe_distance(network, first, second):
    """m along the pipes between two named nodes."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(network.start.tolist(), network.end.tolist(), network.length, strict=True))
    return nx.shortest_path_length(graph, network.node_index[first], network.node_index[second], weight="weight")
