"""A sample of the readings' moments, and what the model gives at them."""

from bisect import bisect_right
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.model import Model
from twin.network.solver import Solver
from twin.network.state import Moment, State
from twin.readings.table import is_recording
from twin.site.sensor import ON_LINK
from twin.tracer import build_tracer, steady_salt

_MOMENTS = 40
_LEAST_MOMENTS = 5  # of each sensor, however seldom it reports
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Sample:
    """Values by sensor are (moments,) in the sensor's unit, and NaN where there is none."""

    moments: list[Moment]
    read: dict[str, Floats]
    held: dict[str, Floats]  # the latest reading, which stands until the next


def sample_of(solver: Solver, model: Model, table: pd.DataFrame) -> Sample:
    """Some rows of a recording or of steady experiments, from all over it."""
    table = table.reindex(columns=list(model.gauges))
    rows = _evenly_spaced(np.arange(len(table)), _MOMENTS)
    for name in table:
        observed = np.flatnonzero(table[name].notna())
        if np.isin(rows, observed).sum() < _LEAST_MOMENTS:
            rows = np.union1d(rows, _evenly_spaced(observed, _LEAST_MOMENTS))
    read = {name: table[name].to_numpy(float)[rows] for name in model.gauges}
    if not is_recording(table):
        return Sample([Moment()] * len(rows), read, read)
    held = {name: table[name].ffill().bfill().to_numpy(float)[rows] for name in model.gauges}
    origin = model.origin(table.index[0].timestamp())
    times = [round(time.timestamp() - origin) for time in table.index[rows]]
    # Before the site's `start`, the model has no time but that of the week.
    return Sample(_moments(solver, [time if time >= 0 else time % (7 * _DAY) for time in times]), read, held)


def predict(solver: Solver, model: Model, sample: Sample, driving: Collection[str]) -> dict[str, Floats]:
    """What each sensor would read, with the boundary sensors in `driving` imposed. NaN where there is no solution.

    Salt is the steady pattern of each moment's flows, so it leaves out travel times.
    """
    gauges, tracer = model.gauges, build_tracer(model)
    predicted = {name: np.full(len(sample.moments), np.nan) for name in gauges}
    for row, moment in enumerate(sample.moments):
        given = {
            name: gauges[name].to_si(sample.held[name][row], _temperature(model, sample, name, row))
            for name in driving
            if not np.isnan(sample.held[name][row])
        }
        try:
            state = solver.solve(gauges.conditions(given), moment=moment)
        except SolverError:
            continue
        values = hydraulic_values(model, state)
        if tracer is not None:
            salt = steady_salt(tracer, state, tracer.sources(moment.time, given), tracer.mixing).nodes
            values |= {name: salt[gauge.element] for name, gauge in gauges.items() if gauge.is_salt}
        for name, value in values.items():
            predicted[name][row] = gauges[name].from_si(value, _temperature(model, sample, name, row))
    return predicted


def hydraulic_values(model: Model, state: State) -> dict[str, float]:
    """What every sensor but the probes and thermometers would read, boundaries too, in SI."""
    gauges = model.gauges
    values = {gauge.name: float(value) for gauge, value in zip(gauges.hydraulic, gauges.observe(state), strict=True)}
    for name, gauge in gauges.items():
        if gauge.sensor.boundary and gauge.is_head:
            values[name] = state.head[gauge.element] - gauge.datum
        elif gauge.sensor.boundary and gauge.is_flow:
            values[name] = state.requested[gauge.element] * (1 if gauge.sensor.measures == "demand" else -1)
        elif gauge.sensor.measures in ON_LINK and not gauge.is_flow:
            values[name] = gauges.link_state(gauge, state)
    return values


def _evenly_spaced(rows: Ints, count: int) -> Ints:
    """At most `count` of `rows`. Even steps could all fall at one time of day, and golden-ratio steps do not."""
    if len(rows) <= count:
        return rows
    fractions = (0.5 + _GOLDEN_RATIO * np.arange(count)) % 1
    return np.unique(rows[(fractions * len(rows)).astype(int)])


def _moments(solver: Solver, times: list[int]) -> list[Moment]:
    """Tanks and controlled links are as at that time of the model's own first day."""
    course = [Moment()]
    if len(solver.network.tanks) or solver.network.controlled:
        with suppress(SolverError):  # the last moment with a solution then stands
            for _, moment in solver.run(max(time % _DAY for time in times)):
                course.append(moment)
    starts = [moment.time for moment in course]
    return [replace(course[bisect_right(starts, time % _DAY) - 1], time=time) for time in times]


def _temperature(model: Model, sample: Sample, name: str, row: int) -> float | None:
    """What the thermometer that compensates a probe reads, in C."""
    thermometer = model.gauges[name].sensor.temperature
    if thermometer is None or np.isnan(sample.held[thermometer][row]):
        return None
    return model.gauges[thermometer].to_si(sample.held[thermometer][row])
