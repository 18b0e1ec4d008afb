"""Seeded, synthetic benches with a pump, a sump, taps and a doser, and the nuisances that a real one has."""

import networkx as nx
import numpy as np

from simulator import Scenario
from tests.support.grids import looped
from twin.model import load_model

SITE = """\
name = "bench"
network = "bench.inp"

[sensors]
P0 = {{ measures = "pressure", node = "out", unit = "kPa", sigma = 0.1 }}
Q = {{ measures = "flow", link = "main", unit = "L/min", sigma = "1.5%" }}
Q1 = {{ measures = "flow", link = "to1", unit = "L/min", sigma = "1.5%" }}
{sensors}

[parameters]
fittings = {{ property = "minor_loss", pipes = "all", relative = true, bounds = [0.3, 3.0] }}

[tracer]
unit = "ppm"
background = 300
sources = {{ {source} = 25000 }}
"""
DOSE = 0.25  # L/min
BRINE_FROM, FAULT_FROM = 150, 720  # s


def bench(folder, seed, *, metered=None):
    """9 to 20 junctions, two or three taps, three gauges besides the pump's, and three probes.

    One in five has a doser without a meter, unless `metered` says which.
    """
    random = np.random.default_rng([seed, 11])
    rows, columns = int(random.integers(3, 5)), int(random.integers(3, 6))
    graph, spacing = looped(random, rows, columns), random.uniform(1.5, 3.5)
    far = [node for node in graph if node[1] >= columns - 2]
    taps = [far[k] for k in random.permutation(len(far))[: random.integers(2, 4)]]
    source = [(0, 1), (1, 0), (1, 1)][random.integers(3)]
    metered = random.random() > 0.2 if metered is None else metered
    flow, head = random.uniform(22, 40), random.uniform(3, 7)

    lines = ["[JUNCTIONS]", "out 0.8 0", *(f"{name(n)} 0.8 {-DOSE * (n == source and not metered)}" for n in graph)]
    lines += [f"t{k} 0.8 0" for k in range(len(taps))]
    lines += ["[RESERVOIRS]", "sump 0.3", *(f"o{k} 0.9" for k in range(len(taps))), "[PIPES]"]
    lines += ["main out n00 2 25 0.0015 3", *(f"to{k} {name(n)} t{k} 1 16 0.0015 1" for k, n in enumerate(taps))]
    for a, b in graph.edges:
        bore = 20 if a[1] == 0 else random.choice([16, 16, 20])
        lines.append(f"{name(a)}-{name(b)} {name(a)} {name(b)} {spacing:.1f} {bore} 0.0015 2")
    lines += ["[PUMPS]", "pump sump out HEAD curve", "[CURVES]", f"curve {flow:.1f} {head:.2f}", "[VALVES]"]
    lines += [f"tap{k} t{k} o{k} 16 TCV {random.uniform(20, 100):.0f} 0" for k in range(len(taps))]
    lines += ["[COORDINATES]", "sump -2 0", "out -1 0", *(f"{name(n)} {n[1]} {-n[0]}" for n in graph)]
    for k, (row, column) in enumerate(taps):
        lines += [f"t{k} {column + 0.3} {-row - 0.3}", f"o{k} {column + 0.55} {-row - 0.55}"]
    lines += ["[OPTIONS]", "Units LPM", "Headloss D-W", "[END]", ""]

    inner = [node for node in graph if node not in (source, (0, 0))]
    downstream = [node for node in inner if node[1] >= 1 and nx.shortest_path_length(graph, (0, 0), node) > 1]
    sensors = [
        f'{measures[0].upper()}{k} = {{ measures = "{measures}", node = "{name(nodes[index])}", {scale} }}'
        for measures, nodes, scale in (
            ("pressure", inner, 'unit = "kPa", sigma = 0.1'),
            ("tds", downstream, 'unit = "ppm", sigma = "1%"'),
        )
        for k, index in enumerate(random.permutation(len(nodes))[:3], start=1)
    ]
    if metered:
        sensors.append(
            f'QD = {{ measures = "inflow", node = "{name(source)}", unit = "mL/min", sigma = 2, boundary = true }}'
        )
    (folder / "bench.inp").write_text("\n".join(lines))
    (folder / "site.toml").write_text(SITE.format(source=name(source), sensors="\n".join(sensors)))
    return load_model(folder / "site.toml")


def bench_run(model, seed, duration, *faults, **more):
    """Each nuisance is there in about half of the runs. A run of over half an hour may have a break."""
    random = np.random.default_rng([seed, 12])

    def sometimes(low, high):
        return float(random.uniform(low, high) * (random.random() < 0.5))

    errors = {"loss": random.uniform(0.05, 0.2), "offset": 1.5, "gain": random.uniform(0.005, 0.03)}
    errors |= {"pump": 0.06, "valve": 0.3, "pump_wander": sometimes(0.001, 0.006), "pump_wander_time": 60}
    errors |= {"correlated_noise": sometimes(0.3, 1.5), "correlated_noise_time": int(random.integers(10, 200))}
    probes = [gauge.name for gauge in model.gauges.salt]
    sensors = {probe: {"lag": random.uniform(2, 10), "tail": sometimes(0.05, 0.25)} for probe in probes}
    sensors[probes[0]]["lag"] += sometimes(0, 1) ** 3 * 90
    tables = {"errors": errors, "sensors": sensors, "mixing": 1 - sometimes(0.1, 0.7)}
    tables["brine"] = [{"start": BRINE_FROM, "flow": DOSE, "unit": "L/min"}]
    if litres := sometimes(600, 3000):
        tables["sump"] = {"node": "sump", "litres": litres}
    if depth := sometimes(0.05, 0.3):
        tables["pulsing"] = {"depth": depth, "period": random.uniform(5, 25)}
    bubbles = {"kind": "spike", "sensor": probes[1], "size": -random.uniform(40, 150), "start": 300}
    faults = [*faults, *([bubbles | {"chance": chance}] if (chance := sometimes(0.002, 0.012)) else [])]
    if (start := int(sometimes(900, 1800))) and duration > 1800:
        tables["off"] = [{"start": start, "end": start + int(random.integers(120, 600))}]
    return Scenario.model_validate({"duration": duration, "interval": 3, "faults": faults, **tables, **more})


def name(node):
    return f"n{node[0]}{node[1]}"
