"""The kinds of panel that the dashboards are made of. Widths are in Grafana's 24 columns."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.builders import dashboard, stat, table, timeseries
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model

from grafana.source.queries import IN_RANGE, INFLUX, Query, chosen, over_time, rows

States = Mapping[int, tuple[str, str]]  # value -> text and colour
Settings = Mapping[str, Any]  # Grafana's id of a field setting -> its value

MOMENT: Settings = {"unit": "dateTimeAsIso", "custom.width": 170}
SHARE: Settings = {"unit": "percentunit", "min": 0, "max": 1, "custom.cellOptions": {"type": "gauge", "mode": "basic"}}
PROSE: Settings = {"custom.minWidth": 480, "custom.cellOptions": {"type": "auto", "wrapText": True}}


def framed(panel: Any, title: str, description: str, unit: str, size: tuple[int, int], *queries: Query) -> Any:
    panel.title(title).description(description).unit(unit).span(size[0]).height(size[1])
    return panel.datasource(INFLUX).targets(list(queries))


def named(states: States) -> list[Any]:
    return [model.ValueMap({str(value): model.ValueMappingResult(*state) for value, state in states.items()})]


def yes_no(yes: str, no: str) -> Settings:
    """A column of ones and zeros."""
    return {"mappings": named({1: (yes, "text"), 0: (no, "text")})}


def limit(above: float | None, fine: str = "green") -> dashboard.ThresholdsConfig:
    """Red from `above` on."""
    steps = [model.Threshold(None, fine), *([] if above is None else [model.Threshold(above, "red")])]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def figure(
    title: str, description: str, query: str, unit: str = "none", red_from: float | None = None, width: int = 4
) -> stat.Panel:
    """The latest value of the query's column `value`."""
    panel = framed(stat.Panel(), title, description, unit, (width, 4), rows(query))
    panel.reduce_options(options.ReduceDataOptions().calcs(["lastNotNull"]).fields("/^value$/"))
    panel.graph_mode(common.BigValueGraphMode.NONE).no_value("no data")
    return panel.thresholds(limit(red_from, "text"))


def state(title: str, description: str, query: str, states: States, missing: str = "no data") -> stat.Panel:
    """The latest value of the query's column `value`, as a word. No value at all is never green."""
    return figure(title, description, query).mappings(named(states)).no_value(missing)


def listing(
    title: str,
    description: str,
    size: tuple[int, int],
    query: str,
    columns: Mapping[str, Settings],
    empty: str = "none",
) -> table.Panel:
    """A table that shows `columns` and no others, in that order."""
    panel = framed(table.Panel(), title, description, "none", size, rows(query)).no_value(empty)
    keep = {"include": {"names": list(columns)}}
    order = {"indexByName": {name: place for place, name in enumerate(columns)}}
    panel.with_transformation(model.DataTransformerConfig(id_val="filterFieldsByName", options=keep))
    panel.with_transformation(model.DataTransformerConfig(id_val="organize", options=order))
    for name, settings in columns.items():
        if settings:
            panel.override_by_name(name, settings_of(settings))
    return panel.thresholds(limit(None, "blue"))


def chart(
    title: str, description: str, unit: str, queries: Sequence[Query], size: tuple[int, int] = (12, 8), axis: str = ""
) -> timeseries.Panel:
    panel = framed(timeseries.Panel(), title, description, unit, size, *queries).axis_label(axis)
    panel.legend(options.VizLegendOptions().show_legend(True).display_mode(common.LegendDisplayMode.LIST))
    return panel.tooltip(options.VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI))


def banded(panel: timeseries.Panel, middle: str, variable: str) -> timeseries.Panel:
    """Shade the area between the series `low` and `high`, and repeat the panel for each value of `variable`."""
    blue = {"color": {"mode": "fixed", "fixedColor": "blue"}}
    edge = blue | {"custom.lineWidth": 0, "custom.showPoints": "never"}
    panel.override_by_name(middle, settings_of(blue | {"custom.lineWidth": 2}))
    panel.override_by_name("low", settings_of(edge))
    panel.override_by_name("high", settings_of(edge | {"custom.fillBelowTo": "low", "custom.fillOpacity": 20}))
    return panel.repeat(variable).repeat_direction("h").max_per_row(2).span(24)


def against_prediction(variable: str) -> timeseries.Panel:
    """One panel for each sensor of a variable."""
    sensor = chosen("sensor", variable)
    band = 'mean("predicted") AS "predicted", mean("low") AS "low", mean("high") AS "high"'
    panel = chart(
        f"${variable}",
        "What the sensor read, and what the twin predicted before seeing it. The band holds 95% of healthy readings.",
        "none",
        [
            over_time('mean("observed")', "prediction", "observed, $tag_unit", sensor, '"unit"'),
            over_time(band, "prediction", where=sensor, ref="B"),
        ],
        axis="the sensor's unit",
    )
    panel.override_by_query("A", settings_of({"color": {"mode": "fixed", "fixedColor": "orange"}}))
    return banded(panel, "predicted", variable)


def latest(field: str, measurement: str, where: str = IN_RANGE) -> str:
    """The query of a `figure` or `state`."""
    return f'SELECT last("{field}") AS "value" FROM "{measurement}" WHERE {where}'


def settings_of(settings: Settings) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(name, value) for name, value in settings.items()]
