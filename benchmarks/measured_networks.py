"""The twin on measured networks, with their site files as they stand, beside a linear regression."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby

import numpy as np
import pandas as pd

from benchmarks.measure import table, third_party
from twin.model import Model, load_model
from twin.monitor import Twin
from twin.monitor.results import Alert, Comparison
from twin.network.solver import Solver
from twin.network.state import Conditions, Moment
from twin.readings.reading import Reading
from twin.readings.table import epoch_seconds, read_table, readings_of

DAY, HOUR = 86400, 3600
# The recording, the days before the score begins, and its inlet meters, for the regression.
RECORDINGS = {
    "Bristol 02": ("bristol/02", 4, ["Q_inlet_2296", "Q_inlet_2005"]),
    "Bristol 14": ("bristol/14", 4, ["Q_inlet_2296", "Q_inlet_2005"]),
    "Bristol 26": ("bristol/26", 4, ["Q_inlet_2296", "Q_inlet_2005"]),
    "Stoke Lane": ("districts/stkl", 2, ["Q_inlet"]),
}
LEAKS, LEAK_FLOW, DEADLINE, SEED = 5, 0.005, 4 * HOUR, 7000


def figures() -> dict[str, str]:
    third_party("bristol/26.toml")
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(score, RECORDINGS))
    header = ["Recording", "Heads, m", "Regression, m", "Last reading, m", "Inside the band", "`agrees`"]
    header += ["Network alerts", "Median probe, uS/cm", f"Added leaks raised, of {LEAKS}"]
    return {"measured-networks": table(header, rows)}


def score(name: str) -> list[str]:
    path, skipped, inlets = RECORDINGS[name]
    model = load_model(third_party(f"{path}.toml"))
    measured = read_table(third_party(f"{path}.csv"), model)
    times, recorded = epoch_seconds(measured), list(readings_of(measured))
    start, random = times[0] + skipped * DAY, np.random.default_rng(SEED)
    onsets = random.choice(times[(times >= start) & (times < times[-1] - DEADLINE)], LEAKS, replace=False)
    twin, comparisons, verdicts, alerts, raised = Twin(model), list[Comparison](), [], dict[str, Alert](), 0
    for time, readings in groupby(recorded, lambda reading: reading.time):
        if time in onsets:
            coming = [reading for reading in recorded if time <= reading.time <= time + DEADLINE]
            raised += is_raised(Twin(model, twin.save()), with_leak(model, twin, coming, random, times[0]))
        for step in twin.feed(readings):
            alerts |= {event.alert.id: event.alert for event in step.events}
            if step.time >= start:
                comparisons += step.comparisons
                verdicts.append(step.status.verdict == "agrees")

    compared = pd.DataFrame(comparisons)
    rmse = (compared.value - compared.predicted).pow(2).groupby(compared.sensor).mean() ** 0.5
    loggers = [gauge.name for gauge in model.gauges.hydraulic if gauge.is_head and gauge.name in rmse]
    probes = [gauge.name for gauge in model.gauges.salt if gauge.name in rmse]
    heads = compared[compared.sensor.isin(loggers)]
    network = sum(alert.kind != "sensor_fault" and alert.raised >= start for alert in alerts.values())
    days = round((times[-1] - start) / DAY)
    return [
        name,
        f"{np.sqrt(rmse[loggers].pow(2).mean()):.2f}",
        f"{regression(model, measured, loggers, inlets, times < start):.2f}",
        f"{np.sqrt(measured[loggers].diff()[times >= start].pow(2).mean().mean()):.2f}",
        f"{heads.value.between(heads.low, heads.high).mean():.1%}",
        f"{np.mean(verdicts):.0%}",
        f"{network} in {days} days",
        f"{rmse[probes].median():.1f}" if probes else "",
        str(raised),
    ]


def regression(
    model: Model, measured: pd.DataFrame, loggers: list[str], inlets: list[str], fitted: np.ndarray
) -> float:
    """Each logger on the boundaries, the inlet flows and their squares. Gaps in those are bridged by straight lines."""
    boundaries = [gauge.name for gauge in model.gauges.boundaries if not gauge.is_salt]
    given = measured[boundaries + inlets].dropna(axis=1, how="all").interpolate(limit_direction="both")
    X = np.column_stack([np.ones(len(given)), given, given[inlets] ** 2])
    squares = []
    for logger in loggers:
        y = measured[logger].to_numpy()
        if (rows := fitted & ~np.isnan(y)).any():
            squares.append(np.nanmean((X @ np.linalg.lstsq(X[rows], y[rows])[0] - y)[~fitted] ** 2))
    return float(np.sqrt(np.mean(squares)))


def with_leak(
    model: Model, twin: Twin, readings: list[Reading], random: np.random.Generator, first: float
) -> Iterator[Reading]:
    """The readings, plus what EPANET says that a leak at a random consumer does to them."""
    solver, gauges, properties, settings = Solver(model.network), model.gauges, None, {}
    leak = {int(random.choice(np.flatnonzero(solver.solve().consumption > 0))): LEAK_FLOW}
    for time, group in groupby(readings, lambda reading: reading.time):
        together = list(group)
        settings = settings | dict(gauges.conditions({r.sensor: gauges[r.sensor].to_si(r.value) for r in together}).settings)
        moment = Moment(round(time - model.origin(first)))
        before, after = (solver.solve(Conditions(settings=settings, leaks=q), properties, moment) for q in ({}, leak))
        changes = zip(gauges.hydraulic, gauges.observe(after) - gauges.observe(before), strict=True)
        effect = {gauge.name: change / gauge.sensor.scale_unit.factor for gauge, change in changes}
        yield from (reading._replace(value=reading.value + effect.get(reading.sensor, 0.0)) for reading in together)


def is_raised(twin: Twin, readings: Iterator[Reading]) -> bool:
    events = (event for reading in readings for step in twin.feed([reading]) for event in step.events)
    return any(change == "opened" and alert.kind != "sensor_fault" for change, alert in events)
