"""`pipetwin check`: what a site file says, what is wrong with it, and how readings compare with the model."""

import math
from typing import Any

import pandas as pd
from rich import box
from rich.table import Table

from services.cli.options.start import CheckOptions
from services.cli.terminal import out, print_json, warn
from twin.comparison import Comparison, compare
from twin.comparison.sample import hydraulic_values
from twin.errors import InputError
from twin.model import Model, load_model
from twin.model.review import review
from twin.model.visibility import expected_smallest_leaks
from twin.readings.messages import sensor_topic
from twin.readings.table import is_recording, read_table
from twin.tracer import tracer_warnings

_MOST_UNKNOWNS = 20


def run(options: CheckOptions) -> None:
    model = load_model(options.site)
    try:
        doubts = tracer_warnings(model)
    except InputError as error:
        raise InputError(f"{options.site}: {error}") from None
    reviewed = review(model)
    table = read_table(options.readings, model) if options.readings else None
    comparison = None if table is None else compare(model, table)
    values = hydraulic_values(model, reviewed.state)
    at_zero = {name: model.gauges[name].from_si(value) for name, value in values.items()}
    found = (*reviewed.warnings, *doubts, *(comparison.warnings if comparison else ()))
    warnings = [text[0].upper() + text[1:] for text in found]
    smallest = expected_smallest_leaks(model)
    if options.as_json:
        sensors = _sensors_json(model, at_zero, table, comparison)
        litres = {zone: float(f"{1000 * size:.2g}") if size < math.inf else None for zone, size in smallest.items()}
        print_json({"site": model.site.name, "sensors": sensors, "smallest_leaks": litres, "warnings": warnings})
        return
    expected = {name: _number(value) for name, value in at_zero.items()}
    _show_network(model)
    _show_sensors(model, expected)
    _show_parameters(model)
    _show_zones(smallest)
    if comparison is not None:
        _show_readings(model, table, expected)
        _show_comparison(model, comparison)
    for text in warnings:
        warn(text)
    out.print(f"{options.site.name} can be used.", soft_wrap=True)


def _sensors_json(
    model: Model, at_zero: dict[str, float], readings: pd.DataFrame, comparison: Comparison | None
) -> dict[str, dict[str, Any]]:
    sensors: dict[str, dict[str, Any]] = {}
    for name, sensor in model.site.sensors.items():
        sensors[name] = sensor.model_dump(include={"measures", "unit", "boundary"}) | {"time_zero": at_zero.get(name)}
        if comparison is not None:
            compared = comparison.sensors[name]
            sensors[name] |= {
                "readings": int(readings[name].count()) if name in readings else 0,
                "reading": compared.reading,
                "model": compared.modelled,
                "cause": compared.gross.cause if compared.gross else None,
            }
    return sensors


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{round(value, 7) + 0.0:.5g}"


def _show_network(model: Model) -> None:
    wn, hydraulic = model.wn, model.wn.options.hydraulic
    counts = {
        "junction": wn.num_junctions, "reservoir": wn.num_reservoirs, "tank": wn.num_tanks,
        "pipe": wn.num_pipes, "pump": wn.num_pumps, "valve": wn.num_valves,
    }  # fmt: skip
    parts = ", ".join(f"{count:,} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count)
    out.print(
        f"Site {model.site.name}, in {model.site.timezone}\n"
        f"{model.site.network.name}: {parts}; {hydraulic.inpfile_units}, {hydraulic.headloss}",
        soft_wrap=True,
    )


def _show_sensors(model: Model, expected: dict[str, str]) -> None:
    table = _table("Sensor", "Measures", "At", "Model", "Unit", "Topic", numbers=("Model",))
    for name, sensor in model.site.sensors.items():
        measures = sensor.measures + " (boundary)" * sensor.boundary
        topic = sensor.topic or sensor_topic(model.site, name)
        table.add_row(name, measures, sensor.node or sensor.link, expected.get(name), sensor.unit, topic)
    if table.rows:
        out.print(table)


def _show_parameters(model: Model) -> None:
    table = _table("Parameter", "Property", "Elements", "Start", "Bounds", "Unit", numbers=("Elements", "Start"))
    for item in model.unknowns.items[:_MOST_UNKNOWNS]:
        bounds = f"{item.low:g} to {item.high:g}"
        table.add_row(item.name, item.property, str(len(item.elements)), f"{item.initial:.4g}", bounds, item.unit)
    if len(model.unknowns) > _MOST_UNKNOWNS:
        table.add_row(f"{len(model.unknowns) - _MOST_UNKNOWNS:,} more")
    if table.rows:
        out.print(table)


def _show_zones(smallest: dict[str, float]) -> None:
    heading = "Smallest leak noticed in a day"
    table = _table("Zone", heading, numbers=(heading,))
    for zone, size in smallest.items():
        table.add_row(zone, f"{float(f'{1000 * size:.2g}'):g} L/s" if size < math.inf else "none")
    if table.rows:
        out.print(table)


def _show_readings(model: Model, readings: pd.DataFrame, expected: dict[str, str]) -> None:
    if is_recording(readings):
        first, last = (time.tz_convert(model.site.zone).isoformat(" ") for time in readings.index[[0, -1]])
        out.print(f"A recording of {len(readings):,} moments, from {first} to {last}", soft_wrap=True)
    else:
        out.print(f"{len(readings):,} steady experiments, without times")
    numbers = ("Readings", "Lowest", "Mean", "Highest", "Time zero")
    table = _table("Sensor", *numbers, "Unit", numbers=numbers)
    for name, sensor in model.site.sensors.items():
        values = readings.get(name, pd.Series()).dropna()
        figures = [f"{values.agg(figure):.6g}" if len(values) else "" for figure in ("min", "mean", "max")]
        table.add_row(name, f"{len(values):,}", *figures, expected.get(name), sensor.unit)
    out.print(table)


def _show_comparison(model: Model, comparison: Comparison) -> None:
    out.print(f"Medians at {comparison.moments:,} moments, with the boundary readings imposed", soft_wrap=True)
    numbers = ("Reading", "Model", "Difference")
    table = _table("Sensor", *numbers, "Unit", "Remark", numbers=numbers)
    for name, compared in comparison.sensors.items():
        sensor = model.site.sensors[name]
        figures = (compared.reading, compared.modelled, compared.reading - compared.modelled)
        remark = compared.gross.cause.replace("_", " ") if compared.gross else "boundary" if sensor.boundary else ""
        table.add_row(name, *map(_number, figures), sensor.unit, remark)
    out.print(table)


def _table(*headers: str, numbers: tuple[str, ...]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(header, justify="right" if header in numbers else "left", overflow="fold")
    return table
