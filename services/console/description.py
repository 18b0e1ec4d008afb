"""A site's network and sensors as the page draws them, and the twin's results on that drawing."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from services.console.wire import json_bytes, packed
from twin.arrays import Floats
from twin.model import Model
from twin.model.gauges import Gauge, is_rig
from twin.monitor.results import Step
from twin.network.drawing import positions
from twin.network.layout import LinkKind, NodeKind
from twin.readings.messages import sensor_topic
from twin.site.sensor import ON_LINK
from twin.units import Unit, unit_of

_LINK_KINDS = {LinkKind.CHECK_VALVE_PIPE: "one-way pipe", LinkKind.PIPE: "pipe", LinkKind.PUMP: "pump"}


class Units(NamedTuple):
    """Those in which the page shows the network."""

    flow: Unit
    pressure: Unit


class Field(NamedTuple):
    """The arrays of a `Step`."""

    head: Floats
    flow: Floats
    salt: Floats | None
    link_salt: Floats | None


def describe(model: Model) -> dict[str, Any]:
    """What does not change while a site runs. Its `edition` differs whenever anything else in it does."""
    site, network, units = model.site, model.network, units_of(model)
    x, y = positions(network).T
    has_salt = any(gauge.is_salt for gauge in model.gauges.values()) or bool(site.tracer.sources)
    description = {
        "name": site.name,
        "timezone": site.timezone,
        "is_rig": bool(is_rig(network)),
        "units": {"flow": units.flow.name, "pressure": units.pressure.name, "salt": has_salt and site.tracer.unit},
        "background": site.tracer.background or 0.0,
        "sources": list(site.tracer.sources or {}),
        "nodes": {
            "id": network.nodes,
            "kind": [NodeKind(kind).name.lower() for kind in network.node_kind],
            "x": x.tolist(),
            "y": y.tolist(),
            "elevation": network.elevation.round(4).tolist(),
        },
        "links": {
            "id": network.links,
            "kind": [_LINK_KINDS.get(kind, f"valve ({kind.name})") for kind in map(LinkKind, network.link_kind)],
            "start": network.start.tolist(),
            "end": network.end.tolist(),
            "length": network.length.round(3).tolist(),
            "diameter": (1000 * network.properties.diameter).round(2).tolist(),
            "bends": _bends(model) if network.coordinates.any() else {},
        },
        "sensors": [_sensor(model, gauge) for gauge in model.gauges.values()],
        "parameters": [
            {"name": each.name, "unit": each.unit, "initial": each.initial} for each in model.unknowns.items
        ],
    }
    return description | {"edition": hashlib.sha256(json_bytes(description)).hexdigest()}


def field_of(model: Model, step: Step | Field) -> dict[str, str | None]:
    """Every node's and link's values, in the units of `describe`."""
    network, units, per_salt = model.network, units_of(model), 1 / model.site.tracer.factor
    pressure = np.where(network.node_kind == NodeKind.RESERVOIR, np.nan, step.head - network.elevation)
    return {
        "head": packed(step.head),
        "pressure": packed(pressure / units.pressure.factor),
        "flow": packed(step.flow / units.flow.factor),
        "salt": None if step.salt is None else packed(step.salt * per_salt),
        "link_salt": None if step.link_salt is None else packed(step.link_salt * per_salt),
    }


def units_of(model: Model) -> Units:
    """The units of the site's first flow meter and pressure gauge, or L/s and m."""
    gauges = model.gauges.values()
    flows = (gauge.sensor.scale_unit for gauge in gauges if gauge.is_flow)
    pressures = (gauge.sensor.scale_unit for gauge in gauges if gauge.sensor.measures == "pressure")
    return Units(next(flows, unit_of("L/s", ("flow",))), next(pressures, unit_of("m", ("length",))))


def _bends(model: Model) -> dict[int, list[tuple[float, float]]]:
    links = (model.wn.get_link(name) for name in model.network.links)
    return {index: link.vertices for index, link in enumerate(links) if link.vertices}


def _sensor(model: Model, gauge: Gauge) -> dict[str, Any]:
    sensor = gauge.sensor
    return {
        "name": gauge.name,
        "measures": sensor.measures,
        "unit": sensor.unit,
        "link" if sensor.measures in ON_LINK else "node": gauge.element if gauge.element >= 0 else None,
        "boundary": sensor.boundary,
        "salt": gauge.is_salt,
        "noise": gauge.noise,
        "per_litre_a_second": gauge.from_si(1e-3) if gauge.is_flow else None,
        "topics": list(dict.fromkeys(filter(None, (sensor_topic(model.site, gauge.name), sensor.topic)))),
    }
