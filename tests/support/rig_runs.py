"""Seeded runs of a laboratory rig whose pipes and sensors differ from their description."""

from typing import NamedTuple

import numpy as np

from simulator import Scenario, VirtualRig


class Bench(NamedTuple):
    """How one rig is run, in its sensors' units."""

    inlet: str
    heads: tuple[float, float]
    brine: tuple[float, float]  # L/min
    parameters: dict[str, float]  # true values


RIG_BENCH = Bench("PZ1", (0.655, 0.685), (3.0, 4.5), {"roughness": 0.005, "k_short": 1.2, "k_long": 1.5})
WHEEL_BENCH = Bench("supply", (120.0, 170.0), (1.5, 2.5), {"c": 120.0})


def scenario(model, bench, seed, duration, valve_times, brine_spans, faults=(), **more):
    """Each pipe's loss is 10% off its group's. Gauges have an offset of half their noise, meters and probes a gain
    error of 2%, and probes a lag of 2 to 12 s. Two valve changes in three take up to 20 s."""
    random = np.random.default_rng([seed, 99])
    changes = [
        {"sensor": bench.inlet, "value": random.uniform(*bench.heads), "start": start, "ramp": ramp * bool(start)}
        for start in (0, *valve_times)
        for ramp in [max(int(random.integers(-10, 21)), 0)]
    ]
    brine = [{"start": a, "end": b, "flow": random.uniform(*bench.brine), "unit": "L/min"} for a, b in brine_spans]
    sensors = {gauge.name: {"lag": random.uniform(2, 12)} for gauge in model.gauges.salt}
    tables = {"changes": changes, "brine": brine, "sensors": sensors, "faults": faults, "parameters": bench.parameters}
    errors = {"loss": 0.1, "offset": 0.5, "gain": 0.02}
    return Scenario.model_validate({"duration": duration, "interval": 3, "errors": errors, **tables, **more})


def healthy_hour(model, bench, seed, **more):
    """Six valve changes, and two spells of brine."""
    random = np.random.default_rng([seed, 98])
    edges = (np.array([400, 1500, 2100, 3200]) + random.integers(-280, 280, 4)).tolist()
    return scenario(
        model, bench, seed, 3600, sorted(random.integers(60, 3540, 6).tolist()), [edges[:2], edges[2:]], **more
    )


def faulty_run(model, bench, seed, *faults, after=300, **more):
    """The scenario and the second at which the faults begin: some seven minutes after the brine."""
    start = 540 + seed * 7 % 30
    faults = [{"start": start, **fault} for fault in faults]
    return scenario(model, bench, seed, start + after, [60, 300], [(120, None)], faults, **more), start


def readings(model, scenario, seed):
    return [reading for step in VirtualRig(model, scenario, seed).run() for reading in step]
