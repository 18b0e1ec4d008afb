"""The network at a past moment, for the page's slider."""

from typing import Any

import numpy as np
from fastapi import APIRouter, HTTPException
from fastapi.responses import Response
from pydantic import FiniteFloat

from services.console.description import Field, field_of
from services.console.wire import json_response
from services.http.parameters import SiteOfPath
from services.journal.snapshots import Snapshot, snapshot_at
from twin.arrays import Floats
from twin.model import Model

_LOOK_BACK = (60.0, 2 * 3600.0)  # s, tried in turn, for each sensor's last reading

router = APIRouter()


@router.get("/moment")
def moment(site: SiteOfPath, time: FiniteFloat) -> Response:
    """The last stored moment up to `time`, or else the first after it."""
    snapshot = snapshot_at(site.journal.database, time)
    if snapshot is None:
        raise HTTPException(404, "Nothing of the past is stored yet.")
    sensors: dict[str, Any] = {}
    for span in _LOOK_BACK:
        if len(sensors) < len(site.model.gauges):
            sensors = site.journal.results.last_values(snapshot.time - span, snapshot.time)
    return json_response(
        {"time": snapshot.time, "field": field_of(site.model, _fitted(snapshot, site.model)), "sensors": sensors}
    )


def _fitted(snapshot: Snapshot, model: Model) -> Field:
    """On today's network, which an edit may have changed since. What was not there then has no value."""

    def along(values: Floats, kind: str) -> Floats:
        then, now = snapshot.layout[kind], getattr(model.network, kind)
        if tuple(then) == now:
            return values
        known = dict(zip(then, values.tolist(), strict=True))
        return np.array([known.get(name, np.nan) for name in now])

    salt = None if snapshot.salt is None else along(snapshot.salt, "nodes")
    link_salt = None if snapshot.link_salt is None else along(snapshot.link_salt, "links")
    return Field(along(snapshot.head, "nodes"), along(snapshot.flow, "links"), salt, link_salt)
