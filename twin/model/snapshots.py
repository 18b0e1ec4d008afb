"""A table of readings as snapshots: sets of readings that belong to one hydraulic state."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from twin.arrays import Flags, Floats, Ints
from twin.errors import InputError
from twin.model.gauges import Gauge
from twin.model.model import Model
from twin.readings.reading import iso_time
from twin.readings.table import epoch_seconds, is_recording

_LONGEST_WINDOW = 60  # s, where patterns or tanks move the network
_UNSTEADY = 0.005  # the chance that noise alone makes a window look unsteady


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Arrays are (snapshots, gauges) in SI, the `compared` gauges first. NaN is no reading."""

    compared: tuple[Gauge, ...]
    boundaries: tuple[Gauge, ...]
    index: pd.Index  # the experiments' names, or the snapshots' times
    times: Ints  # (snapshots,) s since the model's time zero
    readings: Floats  # in each sensor's own unit
    values: Floats
    sigma: Floats  # of `values`, which may be means
    temperatures: Floats  # C, for salt probes that are compensated
    # A recording's boundary and tank readings between the snapshots: name -> (2, readings) of time and value.
    series: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.times)

    @property
    def gauges(self) -> tuple[Gauge, ...]:
        return self.compared + self.boundaries

    @property
    def is_recording(self) -> bool:
        return isinstance(self.index, pd.DatetimeIndex)

    def label(self, row: int) -> str:
        return iso_time(self.index[row].timestamp()) if self.is_recording else f"experiment {self.index[row]}"


def take_snapshots(model: Model, table: pd.DataFrame, *, salt: bool, most: int, origin: float | None) -> Snapshots:
    """At most `most` snapshots. `origin` is the model's time zero for a recording, in seconds since 1970.

    A recording is cut into windows, and each window's readings are averaged. Where only the boundary readings
    move the network, the windows cover all of it. Otherwise they are short, and a sample of them is taken.
    """
    compared = model.gauges.hydraulic + (model.gauges.salt if salt else ())
    gauges = compared + model.gauges.boundaries
    raw = table.reindex(columns=[gauge.name for gauge in gauges]).to_numpy(dtype=float)
    useful = np.isfinite(raw[:, : len(compared)]).any(axis=1)
    if not useful.any():
        raise InputError(_nothing_to_compare(compared))
    if origin is None or not is_recording(table):
        rows = _sample(np.flatnonzero(useful), most)
        index, times, series = table.index[rows], np.zeros(len(rows)), {}
        readings, widening = raw[rows], np.ones((len(rows), len(gauges)))
    else:
        seconds = epoch_seconds(table) - origin
        if seconds[0] < 0:
            raise InputError(
                f"the readings begin at {iso_time(origin + seconds[0])}, before the site's `start`. "
                "Set `start` to the moment that the model's time zero stands for."
            )
        window = _windows(model, gauges, seconds, raw, useful, most)
        chosen = _sample(np.unique(window[useful]), len(window) if model.network.timeless else most)
        times = (np.bincount(window, seconds * useful) / np.maximum(np.bincount(window, useful), 1))[chosen]
        rows = np.searchsorted(window, chosen, side="right") - 1
        index = pd.to_datetime(np.round(origin + times, 3), unit="s", utc=True).round("ms").rename("time")
        readings, widening = np.empty((2, len(chosen), len(gauges)))
        for column, gauge in enumerate(gauges):
            readings[:, column], widening[:, column] = (part[chosen] for part in _means(gauge, raw[:, column], window))
            if gauge.sensor.boundary and not is_at_tank(model, gauge):
                _hold(gauge, seconds, raw[:, column], times, readings[:, column], widening[:, column])
        series = {} if model.network.timeless else _series(model, gauges, seconds, raw)
    temperatures = np.column_stack([_temperatures(model, gauge, table, rows) for gauge in gauges])
    values, sigma = np.full((2, *readings.shape), np.nan)
    for row, column in np.argwhere(np.isfinite(readings)).tolist():
        gauge, reading, warmth = gauges[column], readings[row, column], temperatures[row, column]
        values[row, column] = gauge.to_si(reading, None if math.isnan(warmth) else warmth)
        sigma[row, column] = gauge.sigma(reading) * widening[row, column]
    whole = np.floor(times + 1e-3).astype(np.int64)
    return Snapshots(compared, model.gauges.boundaries, index, whole, readings, values, sigma, temperatures, series)


def is_at_tank(model: Model, gauge: Gauge) -> bool:
    return gauge.is_head and gauge.element in model.network.level_limits


def _nothing_to_compare(compared: tuple[Gauge, ...]) -> str:
    if not compared:
        return "the site has no sensor to compare the model with. Add a head or flow sensor without `boundary = true`."
    names = ", ".join(gauge.name for gauge in compared[:8]) + (", ..." if len(compared) > 8 else "")
    return f"there are no readings to compare the model with. Give readings of at least one of: {names}."


def _sample(items: Ints, most: int) -> Ints:
    """One item from each of `most` equal stretches. A fixed stride could fall in step with a day or a logger."""
    if len(items) <= most:
        return items
    edges = np.arange(most + 1) * len(items) // most
    return items[np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def _windows(model: Model, gauges: tuple[Gauge, ...], seconds: Floats, raw: Floats, useful: Flags, most: int) -> Ints:
    """The window of each row, counted from 0. None holds a change of status."""
    if model.network.timeless:
        slot = np.maximum(np.cumsum(useful) - 1, 0) * most // max(useful.sum(), most)
    else:
        clock = model.wn.options.time
        steps = (model.network.hydraulic_step, int(clock.pattern_timestep), int(clock.pattern_start))
        slot = (seconds + 1e-3) // math.gcd(_LONGEST_WINDOW, *steps)
    begins = np.diff(slot, prepend=slot[0]) > 0
    for column, gauge in enumerate(gauges):
        if gauge.sensor.measures == "status":
            read = np.flatnonzero(np.isfinite(raw[:, column]))
            begins[read[1:][np.diff(raw[read, column]) != 0]] = True
    return np.cumsum(begins)


def _means(gauge: Gauge, readings: Floats, window: Ints) -> tuple[Floats, Floats]:
    """Each window's mean, and its standard deviation as a multiple of one reading's stated one."""
    read, size = np.isfinite(readings), window[-1] + 1
    readings, window = readings[read], window[read]
    count = np.bincount(window, minlength=size)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.bincount(window, readings, size) / count
        variance = np.bincount(window, (readings - mean[window]) ** 2, size) / np.maximum(count - 1, 1)
        ratio = variance / (gauge.noise[0] ** 2 + (gauge.noise[1] * mean) ** 2)
        usual = max(1.0, float(np.median(ratio[count > 1]))) if (count > 1).any() else 1.0
        # A window that holds a change is only as sure as the change is small.
        freedom, inverse = np.unique(np.maximum(count - 1, 1), return_inverse=True)
        unsteady = ratio > usual * (chdtri(freedom, _UNSTEADY) / freedom)[inverse]
        return mean, np.sqrt(np.where(unsteady, ratio, usual / count))


def _hold(gauge: Gauge, seconds: Floats, raw: Floats, times: Floats, readings: Floats, widening: Floats) -> None:
    """Give each snapshot without a reading of this boundary the last one before it."""
    at, said = seconds[np.isfinite(raw)], raw[np.isfinite(raw)]
    if not len(at):
        return
    # Sensors that report in turn leave the first moments without a reading. Before those, the .inp stands.
    soon = 2 * np.median(np.diff(at)) if len(at) > 1 else 0.0
    empty = np.flatnonzero(np.isnan(readings) & (times >= at[0] - min(soon, _LONGEST_WINDOW)))
    last = np.maximum(np.searchsorted(at, times[empty], side="right") - 1, 0)
    readings[empty] = said[last]
    change = np.diff(said, append=said[-1])[last] * (gauge.is_head or gauge.is_flow)
    noise = np.hypot(gauge.noise[0], gauge.noise[1] * said[last])
    # Snapshots that share a reading share its error, and the next reading shows how far it may have moved.
    widening[empty] = np.sqrt(np.bincount(last)[last] + (change / 2 / noise) ** 2)


def _series(model: Model, gauges: tuple[Gauge, ...], seconds: Floats, raw: Floats) -> dict[str, Floats]:
    series = {}
    for column, gauge in enumerate(gauges):
        at, said = seconds[np.isfinite(raw[:, column])], raw[np.isfinite(raw[:, column]), column]
        drives = gauge.sensor.boundary and not gauge.is_salt and gauge.sensor.measures != "temperature"
        if not len(at) or not (drives or is_at_tank(model, gauge)):
            continue
        if not gauge.sensor.boundary:
            kept = np.arange(len(at)) == 0  # a tank that is compared starts where it was first read
        elif gauge.is_head or gauge.is_flow:
            kept = np.diff(at // (model.network.hydraulic_step / 4), prepend=-1) > 0
        else:
            kept = np.diff(said, prepend=np.nan) != 0
        series[gauge.name] = np.array([np.floor(at[kept] + 1e-3), [gauge.to_si(value) for value in said[kept]]])
    return series


def _temperatures(model: Model, gauge: Gauge, table: pd.DataFrame, rows: Ints) -> Floats:
    name = gauge.sensor.temperature
    if name is None or name not in table:
        return np.full(len(rows), np.nan)
    column = table[name].ffill().bfill() if is_recording(table) else table[name]
    return np.array([model.gauges[name].to_si(value) for value in column.to_numpy()[rows]])
