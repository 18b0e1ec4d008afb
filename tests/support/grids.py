"""Seeded, synthetic laboratory grids, each with its own shape, bores, loss law and sensor places."""

import networkx as nx
import numpy as np

from tests.support.rig_runs import Bench
from twin.model import load_model

SITE = """\
name = "grid"
network = "grid.inp"

[sensors]
supply = {{ measures = "head", node = "top", unit = "m", sigma = 0.001, boundary = true }}
dose = {{ measures = "inflow", node = "{source}", unit = "L/min", sigma = "2%", boundary = true }}
q = {{ measures = "flow", link = "drain", unit = "L/min", sigma = "2%" }}
{sensors}

[parameters]
c = {{ property = "roughness", pipes = "all", bounds = {bounds} }}
k = {{ property = "minor_loss", pipes = "all", bounds = [0, 10] }}

[tracer]
unit = "g/L"
background = 0.2
sources = {{ {source} = 3.0 }}
"""


def grid(folder, seed):
    """The model and its bench: 12 to 30 junctions, two piezometers, and two or three probes."""
    random = np.random.default_rng([seed, 1])
    rows, columns = int(random.integers(3, 6)), int(random.integers(4, 7))
    graph = looped(random, rows, columns)
    is_darcy = bool(random.integers(2))
    roughness = 0.01 if is_darcy else 140
    xs, ys = (np.cumsum(random.uniform(0.5, 2, count)) for count in (columns, rows))
    inlet, outlet = (int(random.integers(rows)), 0), (int(random.integers(rows)), columns - 1)
    inner = [node for node in graph if node not in (inlet, outlet)]
    upstream = [node for node in inner if node[1] <= 1]
    source = upstream[random.integers(len(upstream))]
    tap = inner[random.integers(len(inner))] if random.random() < 0.4 else None
    lines = ["[JUNCTIONS]", *(f"{_name(node)} 0 {0.04 * (node == tap != source)}" for node in graph)]
    lines += ["[RESERVOIRS]", "top 1.4", "sump 0.9", "[PIPES]"]
    lines += [f"feed top {_name(inlet)} 1 32 {roughness} 0.5", f"drain {_name(outlet)} sump 1 32 {roughness} 0.5"]
    for a, b in graph.edges:
        length, bore = abs(xs[a[1]] - xs[b[1]]) + abs(ys[a[0]] - ys[b[0]]), random.choice([16, 20, 20, 25])
        lines.append(f"{_name(a)}-{_name(b)} {_name(a)} {_name(b)} {length:.2f} {bore} {roughness} 1")
    lines += ["[OPTIONS]", "Units LPS", f"Headloss {'D-W' if is_darcy else 'H-W'}", "[END]", ""]

    downstream = [node for node in inner if node[1] >= 1 and node != source]
    probes = [downstream[k] for k in random.permutation(len(downstream))[: random.integers(2, 4)]]
    gauges = [inner[k] for k in random.permutation(len(inner))[:2]]
    sensors = [
        f'{measures[0]}{k} = {{ measures = "{measures}", node = "{_name(node)}", {scale} }}'
        for measures, nodes, scale in (
            ("head", gauges, 'unit = "m", sigma = 0.001'),
            ("tds", probes, 'unit = "ppm", sigma = "2.3%"'),
        )
        for k, node in enumerate(nodes)
    ]
    bounds = [0.001, 1.0] if is_darcy else [60, 160]
    (folder / "grid.inp").write_text("\n".join(lines))
    (folder / "site.toml").write_text(SITE.format(source=_name(source), sensors="\n".join(sensors), bounds=bounds))
    truth = {"c": 0.03 if is_darcy else 125.0, "k": float(random.uniform(0.6, 2))}
    return load_model(folder / "site.toml"), Bench("supply", (1.25, 1.6), (1.0, 2.0), truth)


def looped(random, rows, columns):
    """A full grid less some pipes. Every pipe that stays is in a loop."""
    graph = nx.grid_2d_graph(rows, columns)
    edges = list(graph.edges)
    for k in random.permutation(len(edges))[: len(edges) // 6]:
        thinner = graph.copy()
        thinner.remove_edge(*edges[k])
        if not nx.has_bridges(thinner):
            graph = thinner
    return graph


def _name(node):
    return f"n{node[0]}{node[1]}"
