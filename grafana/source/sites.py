"""Sites: every site's verdict at a glance."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.source.operations import VERDICTS
from grafana.source.page import overview
from grafana.source.panels import MOMENT, PROSE, listing, named

_TO_OPERATIONS = {"title": "Operations", "url": "/d/pipetwin-operations?var-site=${__value.raw:percentencode}"}


def sites() -> Dashboard:
    table = listing(
        "Sites",
        "Each site as its service last reported it. Click a name for its Operations.",
        (24, 12),
        'SELECT last("code") AS "verdict", "open_alerts" AS "open alerts", "age" AS "last reading", "reason" '
        'FROM "pipeline" WHERE time > now() - 1m GROUP BY "site"',
        {
            "site": {"links": [_TO_OPERATIONS]},
            "verdict": {"mappings": named(VERDICTS), "custom.cellOptions": {"type": "color-background"}},
            "open alerts": {},
            "last reading": {"unit": "s"},
            "reason": PROSE,
        },
        empty="NO SERVICE REPORTS",
    )
    heard = listing(
        "Last heard",
        "When each site's service last reported. One that is missing above has been silent for over a minute.",
        (24, 8),
        'SELECT last("readings") AS "readings" FROM "pipeline" WHERE $timeFilter GROUP BY "site"',
        {"site": {}, "Time": MOMENT, "readings": {}},
    )
    return overview("Sites", "Every site's verdict.", [table, heard], since="7d")
