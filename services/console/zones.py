"""A town's zones: each one's inflow against its profile, its night flow, and the smallest leak that would show."""

import math
from collections import defaultdict
from datetime import date, datetime, tzinfo
from statistics import fmean

from fastapi import APIRouter
from fastapi.responses import Response

from services.console.description import units_of
from services.console.wire import json_response
from services.http.parameters import SiteOfPath
from services.journal.zones import zone_flows

_DAY = 86400
_SHOWN, _NIGHTS = 3 * _DAY, 28
_NIGHT = (2, 3)  # the hours from 02:00 to 04:00

router = APIRouter()


@router.get("/zones")
def zones(site: SiteOfPath) -> Response:
    """Flows are in the page's unit. `smallest` is null before it is known, and 0 where no leak would show."""
    now, per_flow = site.step.time if site.step else 0.0, 1 / units_of(site.model).flow.factor
    found = {}
    for zone, rows in zone_flows(site.journal.database, now - _NIGHTS * _DAY, now).items():
        shown, smallest = [row for row in rows if row[0] >= now - _SHOWN], site.smallest_leaks.get(zone)
        found[zone] = {
            "time": [row[0] for row in shown],
            "inflow": [row[1] * per_flow for row in shown],
            "profile": [row[2] * per_flow for row in shown],
            "nights": [(time, flow * per_flow) for time, flow in _night_flows(rows, site.model.site.zone)],
            "smallest": smallest and (smallest * per_flow if math.isfinite(smallest) else 0),
        }
    return json_response({"zones": found})


def _night_flows(rows: list[tuple[float, float, float]], zone: tzinfo) -> list[tuple[float, float]]:
    nights: dict[date, list[tuple[float, float]]] = defaultdict(list)
    for time, inflow, _ in rows:
        if (local := datetime.fromtimestamp(time, zone)).hour in _NIGHT:
            nights[local.date()].append((time, inflow))
    return [(night[0][0], fmean(inflow for _, inflow in night)) for night in nights.values()]
