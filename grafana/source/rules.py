"""Grafana's alert rules. They read only points that carry the wall clock's time."""

from typing import Any, NamedTuple

from grafana.source.queries import INFLUX, Query


class _Rule(NamedTuple):
    uid: str
    title: str
    summary: str
    query: str
    seconds: int  # of history that the query sees
    test: tuple[str, float]  # fires where the series' last value is "gt" or "lt" the number
    pending: str = "0s"
    no_data: str = "OK"


_BY_SITE = 'WHERE $timeFilter GROUP BY "site"'
_RULES = (
    _Rule(
        "pipetwin-alert",
        "The twin has an open alert",
        "{{ $labels.site }}, {{ $labels.kind }}: {{ $labels.message }} First cause: {{ $labels.cause }}.",
        f'SELECT max("open") FROM "open_alert" {_BY_SITE}, "kind", "cause", "message"',
        60,
        ("gt", 0),
    ),
    # A site that falls silent must keep its series while others report: hence the long history, filled with zeros.
    _Rule(
        "pipetwin-silent",
        "The twin is silent",
        "The twin has not reported for over two minutes, or InfluxDB is down. Nothing is being watched.",
        'SELECT moving_average(count("accepting"), 3) FROM "pipeline" '
        'WHERE $timeFilter GROUP BY time(1m), "site" fill(0)',
        86_400,
        ("lt", 0.1),
        pending="1m",
        no_data="Alerting",
    ),
    _Rule(
        "pipetwin-failing",
        "The twin cannot work",
        "The service does not accept readings, or cannot judge them. See the Pipeline dashboard and its log.",
        f'SELECT last("failing") + 1 - last("accepting") FROM "pipeline" {_BY_SITE}',
        60,
        ("gt", 0),
        pending="2m",
    ),
    _Rule(
        "pipetwin-blind",
        "The twin is blind",
        "No reading is being judged at {{ $labels.site }}. The Operations dashboard says why.",
        f'SELECT last("blind") FROM "pipeline" {_BY_SITE}',
        60,
        ("gt", 0),
        pending="2m",
    ),
    _Rule(
        "pipetwin-no-readings",
        "No sensor reports",
        "No reading has arrived from any sensor for 30 minutes.",
        f'SELECT min("age") FROM "sensor" {_BY_SITE}',
        60,
        ("gt", 1800),
    ),
)


def rules() -> dict[str, Any]:
    """A provisioning file."""
    group = {"orgId": 1, "name": "pipetwin", "folder": "pipetwin", "interval": "30s", "rules": list(map(_rule, _RULES))}
    return {"apiVersion": 1, "groups": [group]}


def _rule(rule: _Rule) -> dict[str, Any]:
    comparison, number = rule.test
    last = {"type": "reduce", "expression": "A", "reducer": "last", "settings": {"mode": "dropNN"}}
    test = {
        "type": "threshold",
        "expression": "B",
        "conditions": [{"evaluator": {"type": comparison, "params": [number]}}],
    }
    span = {"from": rule.seconds, "to": 0}
    return {
        "uid": rule.uid,
        "title": rule.title,
        "condition": "C",
        "data": [
            {"refId": "A", "datasourceUid": INFLUX.uid, "relativeTimeRange": span, "model": Query(rule.query).data},
            {"refId": "B", "datasourceUid": "__expr__", "model": {"refId": "B"} | last},
            {"refId": "C", "datasourceUid": "__expr__", "model": {"refId": "C"} | test},
        ],
        "for": rule.pending,
        "noDataState": rule.no_data,
        "execErrState": rule.no_data,
        "annotations": {"summary": rule.summary},
    }
