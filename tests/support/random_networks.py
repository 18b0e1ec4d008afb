"""Seeded random networks with every kind of device, and their run in plain EPANET 2.3."""

import os

import epanet
import networkx as nx
import numpy as np
from epanet_plus import EpanetConstants as EN

from twin.network.inp import read_inp
from twin.network.layout import lay_out
from twin.network.solver import Solver
from twin.network.state import LinkStatus

HEADS, FLOWS = 0.05, 0.01  # m, and of the peak flow


def random_inp(seed):
    """A pumped zone with a tank, and a lower one behind one to three PRVs, for 12 hours."""
    random = np.random.default_rng([seed, 21])
    uniform, chance = random.uniform, lambda p: random.random() < p
    lines = {name: [] for name in ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "CONTROLS", "RULES")}

    def junction(name, elevation, demand=0.0):
        lines["JUNCTIONS"].append(f"{name} {elevation:.1f} {demand:.2f} day")
        return name

    def pipe(a, b, end="", diameter=None):
        size = diameter or random.choice([100, 150, 200, 250])
        lines["PIPES"].append(
            f"p{len(lines['PIPES'])} {a} {b} {uniform(5, 900):.0f} {size} {uniform(90, 140):.0f} 0 {end}"
        )

    def zone(prefix, elevation):
        nodes = [
            junction(f"{prefix}{k}", elevation + uniform(0, 10), uniform(0, 4)) for k in range(random.integers(3, 8))
        ]
        for k, node in enumerate(nodes[1:], 1):
            pipe(nodes[random.integers(k)], node)
        for _ in range(random.integers(3)):
            pipe(*random.choice(nodes, 2, replace=False), "CV" if chance(0.3) else "")
        return nodes

    high, low = zone("h", 30), zone("l", 0)
    lines["RESERVOIRS"].append(f"well {uniform(0, 20):.1f}")
    lines["TANKS"].append(f"tank {uniform(65, 75):.1f} {uniform(2, 4):.2f} 0 7 {uniform(10, 20):.1f} 0")
    pipe("tank", random.choice(high), diameter=250)
    pipe(junction("out", 10), high[0], "CV" if chance(0.5) else "", 250)
    for k in range(random.integers(1, 4)):
        lines["PUMPS"].append(f"u{k} well out HEAD c{k}" + (" PATTERN speed" if chance(0.25) else ""))
        on, off = uniform(1.5, 3), uniform(3.5, 5.5)
        if chance(0.6):
            lines["CONTROLS"] += [f"LINK u{k} OPEN IF NODE tank BELOW {on:.2f}"]
            lines["CONTROLS"] += [f"LINK u{k} CLOSED IF NODE tank ABOVE {off:.2f}"]
        elif chance(0.7):
            for name, test, state in (("a", f"BELOW {on:.2f}", "OPEN"), ("b", f"ABOVE {off:.2f}", "CLOSED")):
                lines["RULES"].append(f"RULE {name}{k}\nIF TANK tank LEVEL {test}\nTHEN PUMP u{k} STATUS IS {state}")
    grade = uniform(40, 50)
    for k in range(random.integers(1, 4)):
        before, after = junction(f"v{k}a", 5), junction(f"v{k}b", 5)
        pipe(random.choice(high), before)
        pipe(after, random.choice(low))
        is_flow = k > 0 and chance(0.3)
        setting = f"FCV {uniform(0.2, 2):.2f}" if is_flow else f"PRV {grade - 5 + uniform(-0.5, 0.5):.2f}"
        lines["VALVES"].append(f"v{k} {before} {after} 100 {setting} 0")
        if not is_flow and chance(0.2):
            lines["CONTROLS"].append(f"LINK v{k} {grade - 8:.1f} AT TIME {random.integers(1, 12)}")
    if chance(0.3):
        lines["RESERVOIRS"].append(f"lake {grade + uniform(-1, 2):.1f}")
        pipe("lake", random.choice(low), "CV" if chance(0.5) else "", 100)
    lines["CURVES"] = [f"c{k} {uniform(12, 30):.1f} {uniform(60, 75):.1f}" for k in range(3)]
    lines["PATTERNS"] = [
        f"{name} {' '.join(f'{value:.2f}' for value in uniform(low, high, 6))}"
        for name, low, high in (("day", 0.3, 1.8), ("speed", 0.95, 1.1))
    ]
    lines["TIMES"] = ["DURATION 12", "HYDRAULIC TIMESTEP 0:30", "PATTERN TIMESTEP 2", "REPORT TIMESTEP 1"]
    lines["OPTIONS"] = ["UNITS LPS", "ACCURACY 0.00001"]
    order = ["PATTERNS", "CURVES", *lines]
    return "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines[name]) for name in dict.fromkeys(order))


def plain_run(path, hours):
    """The ids; heads in m, flows in m3/s and open links by time, up to any warning; and whether there was none."""
    handle = epanet.EN_createproject()[1]
    epanet.EN_open(handle, str(path), os.devnull, "")
    is_us = epanet.EN_getflowunits(handle)[1] <= EN.EN_AFD
    per_unit = (
        0.028317,
        6.30902e-5,
        0.0438126,
        0.0526168,
        0.0142764,
        1e-3,
        1e-3 / 60,
        1 / 86.4,
        1 / 3600,
        1 / 86400,
        1,
    )
    per_flow = per_unit[epanet.EN_getflowunits(handle)[1]]
    nodes, links = (range(1, epanet.EN_getcount(handle, code)[1] + 1) for code in (EN.EN_NODECOUNT, EN.EN_LINKCOUNT))
    ids = [epanet.EN_getnodeid(handle, n)[1] for n in nodes], [epanet.EN_getlinkid(handle, k)[1] for k in links]
    epanet.EN_settimeparam(handle, EN.EN_DURATION, hours * 3600)
    epanet.EN_setoption(handle, EN.EN_ACCURACY, min(epanet.EN_getoption(handle, EN.EN_ACCURACY)[1], 1e-5))
    epanet.EN_openH(handle)
    epanet.EN_initH(handle, 0)
    results = {}
    while not (code := (solved := epanet.EN_runH(handle))[0]):
        heads = np.array([epanet.EN_getnodevalue(handle, n, EN.EN_HEAD)[1] for n in nodes]) * (0.3048 if is_us else 1)
        results[solved[1]] = (
            heads,
            np.array([epanet.EN_getlinkvalue(handle, k, EN.EN_FLOW)[1] for k in links]) * per_flow,
            np.array([epanet.EN_getlinkvalue(handle, k, EN.EN_STATUS)[1] > 0 for k in links]),
        )
        if not epanet.EN_nextH(handle)[1]:
            break
    epanet.EN_deleteproject(handle)
    return ids, results, not code


def differences(path, hours):
    """At each whole hour: of the heads at connected nodes, in m, and of the flows, over the peak flow.

    None where plain EPANET warns, or loses water in a tank that is full or empty and does not say so.
    """
    (nodes, links), plain, is_clean = plain_run(path, hours)
    if not is_clean:
        return None
    network = lay_out(read_inp(path))
    nodes, links = [nodes.index(name) for name in network.nodes], [links.index(name) for name in network.links]
    if any(_loses_water(network, tank, nodes, links, plain) for tank in network.tanks):
        return None
    peak, found = max(np.abs(flows).max() for _, flows, _ in plain.values()), {}
    for state, _ in Solver(network).run(hours * 3600):
        if state.time % 3600 == 0 and state.time in plain:
            heads, flows, are_open = plain[state.time]
            is_open = (state.status > LinkStatus.CLOSED) & are_open[links]  # an idle check valve may be either
            graph = nx.Graph(zip(network.start[is_open].tolist(), network.end[is_open].tolist(), strict=True))
            fed = [n for part in nx.connected_components(graph) if not network.is_junction[[*part]].all() for n in part]
            found[state.time] = (
                np.abs(state.head - heads[nodes])[fed].max(),
                np.abs(state.flow - flows[links]).max() / peak,
            )
    return found


def _loses_water(network, tank, nodes, links, plain):
    into = (network.end == tank) * 1.0 - (network.start == tank)
    return any(
        abs(into @ flows[links]) > 1e-4 and heads[nodes[tank]] == plain[later][0][nodes[tank]] and later - time > 60
        for (time, (heads, flows, _)), later in zip(plain.items(), list(plain)[1:], strict=False)
    )


def agrees(found):
    return bool(found) and all(heads <= HEADS and flows <= FLOWS for heads, flows in found.values())
