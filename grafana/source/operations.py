"""Operations: whether the network agrees with its model, and if not, why."""

from typing import Any

from grafana_foundation_sdk.builders import statetimeline
from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.source.maps import pipes, points
from grafana.source.page import page, several
from grafana.source.panels import (
    MOMENT,
    PROSE,
    SHARE,
    against_prediction,
    chart,
    figure,
    framed,
    latest,
    listing,
    named,
    settings_of,
    state,
)
from grafana.source.queries import IN_RANGE, JUST_NOW, SITE, Query, chosen, over_time

VERDICTS = {0: ("Agrees", "green"), 1: ("Unknown", "yellow"), 2: ("Diverges", "red")}
_LONGEST_GAP = 90 * 60_000  # ms that a verdict is drawn across; a town's readings may be hourly
# An alert that is open shows however long ago it was raised, so these have no time filter.
_CANDIDATES = (
    'SELECT last("probability") AS "probability", "kind", "cause", "element", "size", "open" '
    f'FROM "candidate" WHERE {SITE} GROUP BY "id", "rank"'
)
_ALERTS = 'SELECT last("revision"), "open", "kind", "message", "sensors", "raised_ms", "ended_ms" FROM "alert"'


def operations() -> Dashboard:
    return page(
        "Operations",
        "The twin's verdict, its alerts, the network, and each hydraulic sensor against its prediction.",
        [*_status(), *_alerts(), points(), against_prediction("sensor"), _inputs(), pipes()],
        [
            several("sensor", "Sensors", "prediction", "sensor", "\"group\" = 'hydraulic'"),
            several("input", "Inputs", "sensor", "sensor", '"group" =~ /^(boundary|other)$/'),
        ],
    )


def service_state() -> Any:
    return state(
        "Service",
        "Whether it has reported in the last minute, and accepts readings. While it is silent, the rest is old.",
        latest("accepting", "pipeline", JUST_NOW),
        {1: ("Running", "green"), 0: ("Not accepting", "red")},
        missing="SILENT",
    )


def _status() -> list[Any]:
    """The tiles read the service's own report, which knows of silence. The last judged reading does not."""
    live = f'SELECT max("code") FROM "pipeline" WHERE {IN_RANGE} GROUP BY time($__interval) fill(null)'
    history = framed(
        statetimeline.Panel(),
        "Verdict over time",
        "The worst verdict in each interval: as the service reported it then, and at the readings' own times. A gap "
        "is a time of which nothing is known.",
        "none",
        (24, 4),
        Query(live, alias="live"),
        over_time('max("code")', "status", "by the readings", ref="B"),
    )
    history.override_by_query("B", settings_of({"custom.insertNulls": _LONGEST_GAP}))
    verdict, age = (latest(field, "pipeline", JUST_NOW) for field in ("code", "age"))
    return [
        service_state().span(3),
        state("Verdict", "Whether the latest readings agree with the model.", verdict, VERDICTS, "SILENT").span(3),
        figure("Last reading", "The time since any sensor's reading arrived.", age, "s", width=3),
        figure(
            "Open alerts", "How many are open now.", latest("open_alerts", "pipeline", JUST_NOW), red_from=1, width=3
        ),
        listing(
            "Why",
            "The reason for the latest verdict, and the sensors that are set aside as faulty.",
            (12, 4),
            f'SELECT "reason", "set_aside" AS "set aside" FROM "status" WHERE {IN_RANGE} ORDER BY time DESC LIMIT 1',
            {"Time": MOMENT, "reason": {}, "set aside": {"custom.width": 120}},
        ),
        history.mappings(named(VERDICTS)).merge_values(True).interval("20s"),
    ]


def _inputs() -> Any:
    description = "A sensor that drives the model, or a thermometer. It has no prediction."
    readings = over_time('mean("value")', "reading", "reading", chosen("sensor", "input"))
    panel = chart("Input $input", description, "none", [readings], (24, 6), "the sensor's unit")
    return panel.repeat("input").repeat_direction("h").max_per_row(3)


def _alerts() -> list[Any]:
    columns = '"raised_ms" AS "raised", "kind", "sensors", "message"'
    return [
        listing(
            "Alerts that are open",
            "Each in its latest wording, whenever it was raised.",
            (24, 6),
            f'SELECT {columns} FROM ({_ALERTS} WHERE {SITE} GROUP BY "id") WHERE "open" = 1',
            {"raised": MOMENT, "kind": {}, "sensors": {}, "message": PROSE},
        ),
        listing(
            "Likely causes",
            "The five most likely causes of each open alert.",
            (12, 7),
            f'SELECT "kind", "cause", "element", "probability" FROM ({_CANDIDATES}) '
            'WHERE "open" = 1 AND "probability" > 0 GROUP BY "id", "rank"',
            {"kind": {}, "rank": {}, "cause": {}, "element": {}, "probability": SHARE},
        ),
        listing(
            "Likely places of a leak",
            "The nodes that an open alert suspects, with the flow that a leak at each would have.",
            (12, 7),
            f'SELECT "element" AS "node", "size" AS "flow", "probability" FROM ({_CANDIDATES}) '
            """WHERE "open" = 1 AND "cause" = 'leak' GROUP BY "id", "rank\"""",
            {"rank": {}, "node": {}, "flow": {"unit": "suffix: L/s"}, "probability": SHARE},
        ),
        listing(
            "Alerts that ended",
            "Those that were raised in the time range.",
            (24, 6),
            f"""SELECT {columns}, "ended_ms" AS "ended" FROM "alert" WHERE {IN_RANGE} AND "change" = 'ended' """
            "ORDER BY time DESC LIMIT 200",
            {"raised": MOMENT, "ended": MOMENT, "kind": {}, "sensors": {}, "message": PROSE},
        ),
    ]
