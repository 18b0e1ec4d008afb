"""The network drawn twice: as coloured points, which suits any size, and as a graph of its pipes."""

from typing import Any

from grafana_foundation_sdk.builders import dashboard, nodegraph, xychart
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models import xychart as xy

from grafana.source.panels import framed, settings_of
from grafana.source.queries import IN_RANGE, JUST_NOW, SITE, rows


def points() -> Any:
    """Grafana drops a query without rows, which would shift the others: so the suspects come last."""
    place = '"x", 0 - "y" AS "north"'
    nodes = f'SELECT last("x") AS "x", "y", "pressure" FROM "node" WHERE {IN_RANGE} GROUP BY "node"'
    sensors = f'SELECT last("x") AS "x", "y" FROM "sensor" WHERE {JUST_NOW} GROUP BY "sensor"'
    ranked = f'SELECT last("probability") AS "probability", "x", "y", "element", "open" FROM "candidate" WHERE {SITE}'
    panel = framed(
        xychart.Panel(),
        "Map",
        "Each node at the end of the time range, coloured by its pressure in m. Squares are sensors, and red discs "
        "the likely places of open alerts. Point at one for its name.",
        "none",
        (24, 18),
        rows(f'SELECT {place}, "pressure" FROM ({nodes}) GROUP BY "node"', "nodes"),
        rows(f'SELECT {place} FROM ({sensors}) GROUP BY "sensor"', "sensors"),
        rows(
            f'SELECT {place}, "element", "probability" FROM ({ranked} GROUP BY "id", "rank") '
            'WHERE "open" = 1 AND "probability" > 0.02 AND "x" >= 0 GROUP BY "id", "rank"',
            "suspects",
        ),
    )
    panel.mapping(xy.SeriesMapping.MANUAL).axis_placement(common.AxisPlacement.HIDDEN).fill_opacity(90)
    panel.series(
        [
            _series(0, "Nodes").color(xychart.XychartXYSeriesConfigColor().matcher(_named("pressure"))),
            _series(1, "Sensors"),
            _series(2, "Suspects"),
        ]
    )
    panel.color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.CONTINUOUS_BL_PU)).field_min_max(True)
    for query, colour, more in (
        ("sensors", "text", {"custom.pointShape": "square", "custom.pointSize.fixed": 10, "custom.fillOpacity": 0}),
        ("suspects", "red", {"custom.pointSize.fixed": 24, "custom.fillOpacity": 50}),
    ):
        panel.override_by_query(query, settings_of({"color": {"mode": "fixed", "fixedColor": colour}} | more))
    return panel


def pipes() -> Any:
    """The panel goes by the columns' own names, so the queries rename the tags."""
    nodes = rows(
        'SELECT "node" AS "id", "node" AS "title", "pressure" AS "mainstat", "x" * "spread" AS "fixedx", '
        '"y" * "spread" AS "fixedy", "x" * 0 + 24 AS "noderadius" '
        f'FROM (SELECT last("x") AS "x", "y", "spread", "pressure" FROM "node" WHERE {IN_RANGE} GROUP BY "node")',
        "nodes",
    )
    edges = rows(
        'SELECT "link" AS "id", "source", "target", abs("flow") AS "mainstat", "share" * 3 + 1 AS "thickness" '
        'FROM (SELECT last("flow") AS "flow", "source", "target", "share" '
        f'FROM "link" WHERE {IN_RANGE} GROUP BY "link")',
        "edges",
    )
    description = (
        "The model at the end of the time range. Nodes show pressure. Arrows follow the water and show their flow "
        "under the pointer; a thicker one takes more of what leaves its node. Grafana draws 200 nodes at a time."
    )
    panel = framed(nodegraph.Panel(), "Network", description, "none", (24, 22), nodes, edges).decimals(3)
    return panel.nodes(nodegraph.NodeOptions().main_stat_unit("m")).edges(nodegraph.EdgeOptions().main_stat_unit("L/s"))


def _series(frame: int, name: str) -> xychart.XYSeriesConfig:
    of_frame = xychart.XychartXYSeriesConfigFrame().matcher(xychart.MatcherConfig().id("byIndex").options(frame))
    series = xychart.XYSeriesConfig().name(xychart.XychartXYSeriesConfigName().fixed(name)).frame(of_frame)
    return series.x(xychart.XychartXYSeriesConfigX().matcher(_named("x"))).y(
        xychart.XychartXYSeriesConfigY().matcher(_named("north"))
    )


def _named(field: str) -> xychart.MatcherConfig:
    return xychart.MatcherConfig().id("byName").options(field)
