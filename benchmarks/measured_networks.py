"""The twin on measured networks, with their site files as they stand, beside a linear regression."""

from concurrent.futures import ProcessPoolExecutor
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.added_leaks import DAY, HealthyTwin, Outcome, Trial, night_flow_alarms, outcome, zone_inflows
from benchmarks.measure import table, third_party
from twin.model import Model, load_model
from twin.model.zones import cut_zones
from twin.monitor.results import Alert, Comparison
from twin.readings.table import epoch_seconds, read_table, readings_of

# The recording, the days before the score begins, and its inlet meters, for the regression.
RECORDINGS = {
    "Bristol 02": ("bristol/02", 4, ["Q_inlet_2296", "Q_inlet_2005"]),
    "Bristol 14": ("bristol/14", 4, ["Q_inlet_2296", "Q_inlet_2005"]),
    "Bristol 26": ("bristol/26", 4, ["Q_inlet_2296", "Q_inlet_2005"]),
    "Stoke Lane": ("districts/stkl", 2, ["Q_inlet"]),
}
LEAKS = {"Bristol 02": 10, "Bristol 14": 10, "Bristol 26": 3, "Stoke Lane": 5}
FIRST_LEAK, SEED = 5 * DAY, 7100


class Score(NamedTuple):
    row: list[str]
    leaks: list[Outcome]
    false_of_rule: int


def figures() -> dict[str, str]:
    third_party("bristol/26.toml")
    with ProcessPoolExecutor(2) as pool:
        scores = dict(zip(RECORDINGS, pool.map(score, RECORDINGS), strict=True))
    header = ["Recording", "Heads, m", "Regression, m", "Last reading, m", "Inside the band", "`agrees`"]
    header += ["Network alerts", "Median probe, uS/cm", "Set aside at the end"]
    of_leaks = ["Recording", "Leaks", "Raised", "Median delay", "Median distance"]
    of_leaks += ["By night flow", "Its median delay", "Its alarms without a leak"]
    return {
        "measured-networks": table(header, [each.row for each in scores.values()]),
        "added-leaks": table(of_leaks, [leaks_row(name, each) for name, each in scores.items()]),
    }


def leaks_row(name: str, score: Score) -> list[str]:
    delays, distances, of_rule = (own[own < np.inf] for own in np.array(score.leaks).T)

    def median(values: np.ndarray, unit: str) -> str:
        return f"{np.median(values):.0f} {unit}" if len(values) else ""

    twin = [str(len(delays)), median(delays, "h"), median(distances, "m")]
    return [name, str(len(score.leaks)), *twin, str(len(of_rule)), median(of_rule, "h"), str(score.false_of_rule)]


def score(name: str) -> Score:
    path, skipped, inlets = RECORDINGS[name]
    model = load_model(third_party(f"{path}.toml"))
    measured, zones = read_table(third_party(f"{path}.csv"), model), cut_zones(model)
    times, random = epoch_seconds(measured), np.random.default_rng([SEED, list(RECORDINGS).index(name)])
    start, possible = times[0] + skipped * DAY, times[(times >= times[0] + FIRST_LEAK) & (times <= times[-1] - DAY)]
    nodes = np.flatnonzero((zones.of_node >= 0) & model.network.is_junction)
    trials = [Trial(int(random.choice(nodes)), float(random.choice(possible))) for _ in range(LEAKS[name])]
    twin, comparisons, verdicts, alerts = HealthyTwin(model), list[Comparison](), [], dict[str, Alert]()
    for _, group in groupby(readings_of(measured), lambda reading: reading.time):
        readings = list(group)
        for trial in trials:
            trial.record(twin, readings)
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
    row = [
        name,
        f"{np.sqrt(rmse[loggers].pow(2).mean()):.2f}",
        f"{regression(model, measured, loggers, inlets, times < start):.2f}",
        f"{np.sqrt(measured[loggers].diff()[times >= start].pow(2).mean().mean()):.2f}",
        f"{heads.value.between(heads.low, heads.high).mean():.1%}",
        f"{np.mean(verdicts):.0%}",
        f"{network} in {days} days",
        f"{rmse[probes].median():.1f}" if probes else "",
        ", ".join(f"`{sensor}`" for sensor in twin.status.set_aside),
    ]
    alarms = [time for _, inflow in zone_inflows(model, zones, measured).items() for time in night_flow_alarms(inflow)]
    return Score(row, [outcome(model, measured, trial) for trial in trials], sum(time >= start for time in alarms))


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
