"""`pipetwin replay`."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path

from rich.table import Table

from services.cli.options.start import ReplayOptions
from services.cli.terminal import err, out, print_json, progress
from services.influx.history import read_history
from services.mqtt.address import parse_broker
from services.publish import publish
from services.times import parse_range
from twin.errors import InputError
from twin.model import Model, load_model
from twin.monitor.events import read_events
from twin.monitor.replay import Replay, replay
from twin.readings.reading import Reading
from twin.readings.table import epoch_seconds, is_recording, read_table, readings_of


def run(options: ReplayOptions) -> None:
    if bool(options.recording) == (options.influx is not None):
        raise InputError("give either a RECORDING or --influx URL, to say where the readings come from.")
    if options.speed is not None and not math.isfinite(options.speed):
        raise InputError(
            f"the speed is {options.speed:g}. Give 1 for real time, more for faster, or 0 for the fastest."
        )
    if options.events and options.mqtt:
        raise InputError("--events cannot be published over MQTT. Leave out --mqtt, or tell them to the twin there.")
    told = read_events(options.events) if options.events else []
    model, broker = load_model(options.site), None if options.mqtt is None else parse_broker(options.mqtt)
    first, last = parse_range(options.start, options.end, model.site)
    if options.influx is not None:
        readings = read_history(options.influx, model.site, first, last)
    else:
        readings, first, last = _recorded(options.recording or [], model, first, last)
    with progress("Publishing" if broker else "Replaying") as done:
        readings = _watched(readings, first, last, done)
        if broker:
            count = publish(readings, model.site, broker, 1.0 if options.speed is None else options.speed)
        else:
            result = replay(model, _paced(readings, options.speed) if options.speed else readings, events=told)
    if broker:
        err.print(f"Published {count:,} readings to {broker}", soft_wrap=True)
    if options.as_json:
        print_json({"readings": count} if broker else result.to_json())
    elif not broker:
        _show(result, model)


def _recorded(
    paths: list[Path], model: Model, first: float | None, last: float | None
) -> tuple[Iterator[Reading], float, float]:
    table, named = read_table(paths, model, totals=True), ", ".join(map(str, paths))
    if not is_recording(table):
        raise InputError(f"{named} has no times, so it cannot be replayed. Add a `time` column, or use `calibrate`.")
    times = epoch_seconds(table)
    inside = (times >= (-math.inf if first is None else first)) & (times <= (math.inf if last is None else last))
    if not inside.any():
        span = f"{_clock(times[0], model)} to {_clock(times[-1], model)}"
        raise InputError(f"{named} has no reading between --start and --end. It runs from {span}.")
    return readings_of(table if inside.all() else table[inside]), times[inside][0], times[inside][-1]


def _watched(
    readings: Iterable[Reading], first: float | None, last: float | None, done: Callable[[float], None]
) -> Iterator[Reading]:
    for count, reading in enumerate(readings):
        first, last = reading.time if first is None else first, time.time() if last is None else last
        if count % 200 == 0 and last > first:
            done((reading.time - first) / (last - first))
        yield reading


def _paced(readings: Iterable[Reading], speed: float) -> Iterator[Reading]:
    began, first = time.monotonic(), None
    for reading in readings:
        first = reading.time if first is None else first
        time.sleep(max(began + (reading.time - first) / speed - time.monotonic(), 0.0))
        yield reading


def _show(result: Replay, model: Model) -> None:
    count = len(result.alerts)
    alerts = f"{count or 'no'} alert{'' if count == 1 else 's'}"
    out.print(f"{result.readings:,} readings, {result.calibrations:,} recalibrations, {alerts}.")
    for alert in result.alerts:
        until = "still open" if alert.ended is None else f"ended {_clock(alert.ended, model)}"
        out.print(f"\n{alert.kind}, raised {_clock(alert.raised, model)}, {until}", style="bold red")
        out.print(alert.message)
        if len(alert.candidates) > 1 and alert.candidates[1].probability:
            likely = [each for each in alert.candidates[:5] if each.probability]
            causes = (f"{each.cause} {each.element}".strip() + f" {each.probability:.1%}" for each in likely)
            out.print(f"Causes: {', '.join(causes)}", style="dim")
    fits = _table("Sensor", "RMSE", "Mean error", "Inside the band")
    for name, fit in result.fit.items():
        error = f"{fit.mape:.1f}%" if fit.nonzero else ""
        fits.add_row(name, f"{fit.rmse:.3g} {model.site.sensors[name].unit}", error, f"{fit.coverage:.0%}")
    parameters = _table("Parameter", "Value", "95% interval", "")
    for name, (value, low, high, identifiable) in result.parameters.items():
        parameters.add_row(name, f"{value:.3g}", f"{low:.3g} to {high:.3g}", "" if identifiable else "not identifiable")
    for table in (fits, parameters):
        if table.row_count:
            out.print("", table, sep="\n")
    out.print("\nOf the time: " + ", ".join(f"{verdict} {share:.0%}" for verdict, share in result.verdicts.items()))
    if result.status.verdict != "diverges":
        out.print(f"At the end: {result.status.reason}")


def _table(*headers: str) -> Table:
    return Table(*headers, box=None, pad_edge=False)


def _clock(seconds: float, model: Model) -> str:
    return f"{datetime.fromtimestamp(seconds, model.site.zone):%Y-%m-%d %H:%M:%S}"
