"""Tables of readings, steady or recorded, as the few snapshots that the search works on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from twin.arrays import Flags, Floats
from twin.errors import InputError, warn
from twin.leaks.merging import merged
from twin.leaks.snapshot import BASELINE, Snapshot, sigma_at
from twin.leaks.stretches import flush_times, in_sigmas, steady_stretches
from twin.leaks.tracking import Tracker, trusted
from twin.model import Model
from twin.model.gauges import Gauge
from twin.model.measurement import Inputs, MeasurementModel
from twin.model.snapshots import Snapshots, take_snapshots
from twin.model.state_vector import StateVector
from twin.network.state import Moment
from twin.readings.table import epoch_seconds, is_recording

_VALUES = 200_000  # windows times sensors that are taken from a recording
_NODE_SOLVES = 500_000  # stretches times nodes
_BRIEF = 0.1  # a stretch this much shorter than the usual one is a transient or a spike
_LAGS = 4


def snapshots_of(
    measurement: MeasurementModel, x: Floats, readings: pd.DataFrame, baseline: pd.DataFrame | None = None
) -> list[Snapshot]:
    """The baseline's snapshots and then the readings', in order of phase. `x` is the best guess so far."""
    model, states = measurement.model, measurement.states
    if not states.rows or not len(model.network.junctions):
        raise InputError(
            f"site {model.site.name} has nothing that could show a leak. It needs a junction, and a "
            "pressure, flow or salt sensor that is not a boundary."
        )
    tables = {"readings": readings} if baseline is None else {"baseline": baseline, "readings": readings}
    firsts = [float(epoch_seconds(table)[0]) for table in tables.values() if is_recording(table) and len(table)]
    names, snapshots = [gauge.name for gauge in states.rows], []
    for role, table in tables.items():
        own = []
        if table.reindex(columns=names).notna().to_numpy().any():
            own = _recorded(measurement, x, table, min(firsts)) if is_recording(table) else _steady(states, table)
        if not (own := [each for each in own if each.is_read.any()]):
            listed = ", ".join(names[:8])
            raise InputError(f"there is no usable value in the {role} from a sensor that could show a leak ({listed}).")
        if role == "baseline":
            own = [replace(each, phase=BASELINE) for each in own]
        snapshots += merged(measurement, x, own, timed=is_recording(table) and role == "readings")
    return snapshots


def _steady(states: StateVector, table: pd.DataFrame) -> list[Snapshot]:
    taken = take_snapshots(states.model, table, salt=True, most=len(table), origin=None)
    return [_mean(states, taken, taken.values[[row]], taken.sigma[[row]]) for row in range(len(taken))]


def _recorded(measurement: MeasurementModel, x: Floats, table: pd.DataFrame, first: float) -> list[Snapshot]:
    """One snapshot a steady stretch. `first` is the time of the first reading of all, in seconds since 1970."""
    model, states = measurement.model, measurement.states
    origin = first if model.network.timeless else model.origin(first)
    taken = take_snapshots(model, table, salt=True, most=_VALUES // len(model.gauges), origin=origin)
    times, values, sigma = epoch_seconds(pd.DataFrame(index=taken.index)), taken.values.copy(), taken.sigma.copy()
    for part in (values, sigma):  # a tank's level sensor keeps its last reading, as the other boundaries do
        part[:, len(states.rows) :] = pd.DataFrame(part[:, len(states.rows) :]).ffill()
    salt = np.flatnonzero(states.is_probe)
    scores = _scores(taken.values, taken.gauges)
    at_probes, values[:, salt] = values[:, salt], np.nan
    best_guess = measurement.values(x)
    tracker, snapshots = Tracker(measurement, x), []
    for rows in _stretches(model, np.delete(scores, salt, axis=1), times - origin):
        snapshot = _mean(states, taken, values[rows], sigma[rows])
        inputs = replace(snapshot.inputs, moment=Moment(max(int(times[rows].mean() - origin), 0)))
        snapshot = tracker.follow(replace(snapshot, inputs=inputs, start=float(times[rows.start])))
        if len(salt):
            waits = flush_times(model.network, measurement.predict_from(best_guess, snapshot.inputs).state)[
                measurement.probes
            ]
            waits += [_LAGS * (gauge.sensor.lag or 0.0) for gauge in model.gauges.salt]
            values[rows, salt] = np.where(_settled(times[rows], waits, scores[rows, salt]), at_probes[rows], np.nan)
            with_salt = _mean(states, taken, values[rows], sigma[rows])
            snapshot = replace(snapshot, values=with_salt.values, sigma=with_salt.sigma)
        snapshots.append(snapshot)
    if not np.isnan(at_probes).all() and np.isnan(values[:, salt]).all():
        warn("the salt readings are left out: the flows never stay steady for as long as the salt takes to settle.")
    return trusted(snapshots)


def _stretches(model: Model, scores: Floats, elapsed: Floats) -> list[slice]:
    """Steady stretches, none across a step of the patterns; an even sample of them if there are too many."""
    wn, edges = model.wn, [0, len(elapsed)]
    most = int(np.clip(_NODE_SOLVES // len(model.network.nodes), 48, 600))
    if any(len(set(pattern.multipliers)) > 1 for _, pattern in wn.patterns()):
        periods = (elapsed + wn.options.time.pattern_start) // max(wn.options.time.pattern_timestep, 1)
        edges[1:1] = (np.flatnonzero(np.diff(periods)) + 1).tolist()
        if len(model.network.tanks):  # their drift hides small steps
            edges = np.union1d(edges, np.linspace(0, len(elapsed), most // 2).astype(int)).tolist()
    found = steady_stretches(scores, edges, most)
    lengths = np.array([rows.stop - rows.start for rows in found])
    usual = np.quantile(lengths, 0.25, weights=lengths, method="inverted_cdf")
    found = [rows for rows, length in zip(found, lengths, strict=True) if length >= min(_BRIEF * usual, 10)]
    return [found[index] for index in np.unique(np.linspace(0, len(found) - 1, most).round().astype(int))]


def _settled(times: Floats, waits: Floats, scores: Floats) -> Flags:
    """Which of a stretch's salt readings, (rows, probes), come after each probe's wait and after the last front."""
    settled = times[:, None] >= times[0] + waits
    if settled.any():
        last = steady_stretches(np.where(settled, scores, np.nan), [0, len(times)], 8)[-1]
        settled[: last.start] = False
    return settled


def _mean(states: StateVector, taken: Snapshots, values: Floats, sigma: Floats) -> Snapshot:
    """Of some rows, whose columns are the gauges of `taken`."""
    is_read = ~np.isnan(values)
    counts = np.where(is_read.any(axis=0), is_read.sum(axis=0), np.nan)
    means = np.nansum(values, axis=0) / counts
    noise = np.sqrt(np.nansum(sigma**2 * is_read, axis=0)) / counts
    column = {gauge.name: index for index, gauge in enumerate(taken.gauges)}
    boundaries = {g.name: float(means[column[g.name]]) for g in taken.boundaries if counts[column[g.name]] > 0}
    return Snapshot(Inputs(boundaries), means[: len(states.rows)], noise[[column[g.name] for g in states.gauges]])


def _scores(values: Floats, gauges: Sequence[Gauge]) -> Floats:
    usual = np.nansum(np.abs(values), axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return in_sigmas(values, np.array([sigma_at(*pair) for pair in zip(gauges, usual.tolist(), strict=True)]))
