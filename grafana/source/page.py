"""What every dashboard has: the choice of site, links to the others, and alerts as annotations."""

from collections.abc import Sequence
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models import dashboard as model

from grafana.source.queries import IN_RANGE, INFLUX, SITE, Query

_CONSOLE = "http://localhost:8000"


def page(
    title: str, description: str, panels: Sequence[Any], variables: Sequence[Any] = (), since: str = "1h"
) -> model.Dashboard:
    """Of one site."""
    site = _variable("site", "Site", 'SHOW TAG VALUES FROM "pipeline" WITH KEY = "site"')
    address = dashboard.TextBoxVariable("console").label("Console at").default_value(_CONSOLE)
    address.current(model.VariableOption(selected=True, text=_CONSOLE, value=_CONSOLE))
    console = dashboard.DashboardLink("Console").type(model.DashboardLinkType.LINK).icon("external link")
    board = _board(title, description, panels, since).variables([site, *variables, address])
    board.link(console.url("${console:raw}/?site=${site:percentencode}").target_blank(True))
    return _in_view(board.annotations([*_annotations()]).build())


def overview(title: str, description: str, panels: Sequence[Any], since: str) -> model.Dashboard:
    """Of all sites."""
    return _in_view(_board(title, description, panels, since).build())


def _board(title: str, description: str, panels: Sequence[Any], since: str) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("pipetwin").type(model.DashboardLinkType.DASHBOARDS).tags(["pipetwin"])
    board = dashboard.Dashboard(title).uid(f"pipetwin-{title.lower()}").description(description).tags(["pipetwin"])
    board.time(f"now-{since}", "now").refresh("10s").tooltip(model.DashboardCursorSync.CROSSHAIR)
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board.link(others.keep_time(True).include_vars(True))


def _in_view(board: model.Dashboard) -> model.Dashboard:
    """The SDK puts every link into a menu, and has no way to say otherwise."""
    for link in board.links or ():
        vars(link)["placement"] = None
    return board


def several(name: str, label: str, measurement: str, tag: str, where: str = "") -> dashboard.QueryVariable:
    """A choice among the site's values of a tag, which starts with all of them."""
    query = f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" WHERE {" AND ".join(filter(None, [SITE, where]))}'
    everything = model.VariableOption(selected=True, text=["All"], value=["$__all"])
    return _variable(name, label, query).multi(True).include_all(True).current(everything)


def _variable(name: str, label: str, query: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(label).datasource(INFLUX).query(query)
    return variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.NATURAL_ASC)


def _annotations() -> list[dashboard.AnnotationQuery]:
    """Grafana names an annotation's columns MEASUREMENT.FIELD. All points of an alert lie at the time it was raised."""
    alert = {"textColumn": "alert.message", "tagsColumn": "alert.kind"}
    alerts = f'FROM "alert" WHERE {IN_RANGE} AND "change"'
    return [
        _annotation("Alerts raised", "red", f"""SELECT "message", "kind" {alerts} = 'opened'""", alert),
        _annotation(
            "Alerts that ended",
            "orange",
            f"""SELECT "message", "kind", "ended_ms" {alerts} = 'ended'""",
            alert | {"timeEndColumn": "alert.ended_ms"},
        ),
        _annotation("Notes", "blue", f'SELECT "text" FROM "note" WHERE {IN_RANGE}', {"textColumn": "note.text"}),
        _annotation("Told", "purple", f'SELECT "text" FROM "event" WHERE {IN_RANGE}', {"textColumn": "event.text"}),
    ]


def _annotation(name: str, colour: str, text: str, columns: dict[str, str]) -> dashboard.AnnotationQuery:
    target = Query(text, fromAnnotations=True, **columns)
    return dashboard.AnnotationQuery().name(name).datasource(INFLUX).enable(True).icon_color(colour).target(target)
