"""Sites with a known truth, and readings of them, for the tests and benchmarks of calibration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.support.zoo import model_from
from twin.model import Model
from twin.network.solver import Solver
from twin.network.state import Moment
from twin.site.file import Site
from twin.tracer import build_tracer, steady_salt

MIDNIGHT = pd.Timestamp("2026-03-02", tz="UTC")

DISTRICT = """
[JUNCTIONS]
A 10 0
B 12 4 DAY
C 11 3 DAY
D 14 3 DAY
E 9 2 DAY
F 8 3 DAY
[RESERVOIRS]
R 70
[PIPES]
INLET R A 500 200 110
AB A B 600 125 110
AC A C 800 125 110
BD B D 500 100 110
CD C D 400 100 110
LINK D E 300 100 110
EF E F 700 80 110
[PATTERNS]
DAY 0.4 0.3 0.5 1.6 1.4 1.1 1.1 1 1.2 1.5 1.2 0.7
[TIMES]
Pattern Timestep 2:00
[OPTIONS]
Units LPS
"""


def site_of(wn, sensors, parameters, **more):
    return Model(Site(name="test", network="test.inp", sensors=sensors, parameters=parameters, **more), wn)


def altered(model, parameters=None, **sensors):
    """The same site with other parameters, or with some keys of some sensors changed."""
    site = model.site.model_dump(exclude_unset=True)
    site["parameters"] = site["parameters"] if parameters is None else parameters
    for name, keys in sensors.items():
        site["sensors"][name] |= keys
    return Model(Site(**site), model.wn)


def town(wn, groups, pressures, levels="boundary", statuses=False, sigma=0.05):
    """Roughness in `groups` groups by diameter, a demand factor, pressure loggers, and a meter on each pump."""
    nodes = wn.junction_name_list[:: max(wn.num_junctions // pressures, 1)][:pressures]
    sensors = {f"P{node}": {"measures": "pressure", "node": node, "unit": "m", "sigma": sigma} for node in nodes}
    for pump in wn.pump_name_list[:3]:
        sensors[f"Q{pump}"] = {"measures": "flow", "link": pump, "unit": "L/s", "sigma": "1%"}
    for pump in wn.pump_name_list if statuses else ():
        sensors[f"S{pump}"] = {"measures": "status", "link": pump, "boundary": True}
    for tank in wn.tank_name_list if levels else ():
        level = {"measures": "level", "node": tank, "unit": "m", "sigma": 0.01}
        sensors[f"L{tank}"] = level | {"boundary": levels == "boundary"}
    demand = {"property": "demand_factor", "nodes": "all", "bounds": (0.5, 1.5)}
    return site_of(wn, sensors, roughness_groups(wn, groups) | {"demand": demand})


def district(parameters=("wall", "demand"), **logger):
    """Two metered zones in series, with four pressure loggers that get the keys `logger`."""
    sensors = {f"P{node}": {"measures": "pressure", "node": node, "unit": "m"} | logger for node in "BDEF"}
    sensors |= {link: {"measures": "flow", "link": link, "unit": "L/s", "sigma": "1%"} for link in ("INLET", "LINK")}
    tables = {
        "wall": {"property": "roughness", "pipes": "all", "relative": True, "bounds": (0.5, 1.5)},
        "demand": {"property": "demand_factor", "nodes": "all", "bounds": (0.5, 1.5)},
    }
    return site_of(model_from(DISTRICT), sensors, {name: tables[name] for name in parameters})


def roughness_groups(wn, count):
    pipes = sorted(wn.pipe_name_list, key=lambda name: wn.get_link(name).diameter)
    relative = {"property": "roughness", "relative": True, "bounds": (0.5, 1.5)}
    return {f"g{n}": relative | {"pipes": group.tolist()} for n, group in enumerate(np.array_split(pipes, count))}


def true_properties(model, values, random=None, scatter=0.0):
    """`scatter` is the standard deviation of each pipe's loss and each node's demand about its group's."""
    properties, network = model.unknowns.apply(np.asarray(values, dtype=float)), model.network
    if not scatter:
        return properties
    return replace(
        properties,
        loss_factor=1 + scatter * random.standard_normal(len(network.links)) * network.is_pipe,
        demand_factor=properties.demand_factor * (1 + scatter * random.standard_normal(len(network.nodes))),
    )


def experiments(model, properties, settings):
    """Exact readings of steady states. Each of `settings` gives the boundary readings, in their units."""
    solver, tracer, gauges, rows = Solver(model.network), build_tracer(model), model.gauges, []
    for given in settings:
        imposed = {name: gauges[name].to_si(value) for name, value in given.items()}
        state = solver.solve(gauges.conditions(imposed), properties)
        rows.append(given | _compared(model, state))
        if tracer and any(gauges[name].sensor.measures == "inflow" for name in given):
            salt = steady_salt(tracer, state, tracer.sources(0, imposed), tracer.mixing).nodes
            rows[-1] |= {gauge.name: gauge.from_si(salt[gauge.element]) for gauge in gauges.salt}
    return pd.DataFrame(rows, pd.Index([str(number + 1) for number in range(len(rows))], name="experiment"))


def rig_experiments(model, properties, count=6, brine=False):
    """Like the published ones: the head drops by 12 to 36 mm across the rig."""
    settings = [{"PZ1": 0.64 + drop, "PZ4": 0.64} for drop in np.linspace(0.012, 0.036, count)]
    return experiments(model, properties, [given | {"QB": 3.5} for given in settings] if brine else settings)


def recording(model, properties, count=24, seconds=3600, demand=1.0):
    """Exact readings of the network left to its own patterns and controls. `demand` is a factor, (count, nodes)."""
    solver, moment, rows = Solver(model.network), Moment(), []
    for factor in np.broadcast_to(demand, (count, len(model.network.nodes))):
        now = replace(properties, demand_factor=properties.demand_factor * factor)
        state = solver.solve(properties=now, moment=moment)
        if len(rows) + 1 < count:
            *_, (_, moment) = solver.run(moment.time + seconds, properties=now, moment=moment)
        row = _compared(model, state)
        for gauge in model.gauges.boundaries:
            value = state.head[gauge.element] - gauge.datum if gauge.is_head else model.gauges.link_state(gauge, state)
            row[gauge.name] = gauge.from_si(value)
        rows.append(row)
    start = MIDNIGHT + pd.Timedelta(seconds=model.network.start_clock)
    return pd.DataFrame(rows, pd.date_range(start, periods=count, freq=f"{seconds}s", name="time"))


def noisy(model, table, random, bias=0.0):
    """Each reading with the noise that its sensor states, and each sensor with a bias of `bias` times that."""
    table = table.copy()
    for name in table:
        gauge = model.gauges[name]
        if gauge.sensor.measures != "status":
            sigma = gauge.noise[1] * table[name] if gauge.noise[1] else gauge.noise[0]
            table[name] += sigma * (random.standard_normal(len(table)) + bias * random.standard_normal())
    return table


def with_errors(model, table, random, errors):
    """As `noisy`, with the sizes in `errors` (see `errors.py`), whose time constants count in readings."""
    table = table.copy()
    for name in table:
        gauge = model.gauges[name]
        if gauge.sensor.measures == "status":
            continue
        sigma = gauge.noise[1] * table[name] if gauge.noise[1] else gauge.noise[0]
        slow = autoregression(random, len(table), errors["correlated_noise_time"])
        noise = errors["noise"] * random.standard_normal(len(table)) + errors["correlated_noise"] * slow
        if not gauge.is_head:
            table[name] *= 1 + errors["gain"] * random.standard_normal()
        elif gauge.sensor.measures != "level":
            noise += errors["offset"] * random.standard_normal()
        table[name] += sigma * noise
    return table


def autoregression(random, count, time_constant):
    """AR(1), with a standard deviation of one."""
    memory, series = np.exp(-1 / time_constant), random.standard_normal(count)
    for step in range(1, count):
        series[step] = memory * series[step - 1] + np.sqrt(1 - memory**2) * series[step]
    return series


def _compared(model, state):
    values = model.gauges.observe(state)
    return {gauge.name: gauge.from_si(value) for gauge, value in zip(model.gauges.hydraulic, values, strict=True)}
