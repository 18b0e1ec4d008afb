"""The page's "what if": changes that are tried on a copy of the twin's present."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Body, HTTPException
from fastapi.responses import Response
from pydantic import BaseModel
from pydantic import Field as Limits

from services.console.description import Field, field_of, units_of
from services.console.wire import json_response
from services.http.parameters import SiteOfPath
from twin.arrays import Floats
from twin.model import Model
from twin.model.measurement import Prediction
from twin.monitor.what_if import Trial, what_if
from twin.network.layout import Network

_MOST_LISTED = 6
_LEAST_SHARE, _LEAST_FLOW = 0.005, 0.01  # of a split; and of the largest flow, for a split to be listed

router = APIRouter()


class Change(BaseModel):
    kind: Literal["close", "open", "leak", "speed"]
    element: str = Limits(max_length=200)
    size: float = Limits(default=0.0, ge=0, lt=1e9)  # a leak in the page's unit of flow, or a pump's speed


@router.post("/what-if")
def try_changes(site: SiteOfPath, changes: Annotated[list[Change], Body(embed=True, max_length=20)]) -> Response:
    present = site.present
    if present is None:
        raise HTTPException(409, "The twin has judged no reading yet, so there is no present to change.")
    model = present.states.model
    per_size = {"leak": units_of(model).flow.factor}
    before, after = what_if(present, [Trial(c.kind, c.element, c.size * per_size.get(c.kind, 1.0)) for c in changes])
    salt, link_salt = (after.salt.nodes, after.salt.balance.inlet) if after.salt else (None, None)
    return json_response(
        {
            "field": field_of(model, Field(after.state.head, after.state.flow, salt, link_salt)),
            "readings": _readings(model, before, after),
            "pressures": _pressures(model, before, after),
            "splits": _splits(model.network, before.state.flow, after.state.flow),
        }
    )


def _readings(model: Model, before: Prediction, after: Prediction) -> list[dict[str, Any]]:
    """The largest changes first, in standard deviations. A town's probes are left out, for its salt never settles."""
    rows = []
    for gauge, now, then in zip((*model.gauges.hydraulic, *model.gauges.salt), before.z, after.z, strict=False):
        if (after.salt or not gauge.is_salt) and model.site.sensors[gauge.name].measures != "volume":
            shown = gauge.from_si(now), gauge.from_si(then)
            rows.append((-abs(then - now) / gauge.sigma(shown[0]), gauge.name, *map(float, shown)))
    return [{"name": name, "now": now, "then": then} for _, name, now, then in sorted(rows)]


def _pressures(model: Model, before: Prediction, after: Prediction) -> list[dict[str, Any]]:
    network, unit = model.network, units_of(model).pressure.factor
    now, then = ((each.state.head - network.elevation) / unit for each in (before, after))
    return _largest(network.nodes, now, then, np.abs(then - now) * network.is_junction, 1e-6)


def _splits(network: Network, before: Floats, after: Floats) -> list[dict[str, Any]]:
    """Each link's share of the water that leaves its upstream node."""
    shares = []
    for flow in (before, after):
        source, size = np.where(flow >= 0, network.start, network.end), np.abs(flow)
        shares.append(size / np.maximum(np.bincount(source, size, len(network.nodes))[source], 1e-30))
    size = np.maximum(np.abs(before), np.abs(after))
    change = np.abs(shares[1] - shares[0]) * (size > _LEAST_FLOW * size.max())
    return _largest(network.links, shares[0], shares[1], change, _LEAST_SHARE)


def _largest(names: tuple[str, ...], now: Floats, then: Floats, change: Floats, least: float) -> list[dict[str, Any]]:
    chosen = [k for k in np.argsort(-change, kind="stable")[:_MOST_LISTED].tolist() if change[k] > least]
    return [{"name": names[k], "now": float(now[k]), "then": float(then[k])} for k in chosen]
