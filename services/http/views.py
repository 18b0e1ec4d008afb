"""A site's state as JSON. A number that is unknown or not finite is null."""

import math
import time
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from services.live.site import LiveSite
from twin.model import Model
from twin.monitor.results import Alert, Recalibration, Status, Step
from twin.readings.reading import iso_time

_BEFORE_THE_FIRST_STEP = Status(
    "unknown", "The twin has not judged any reading yet.", False, 0.0, False, (), "learning"
)


def state_of(site: LiveSite, network: bool = False) -> dict[str, Any]:
    step, units = site.step, {unknown.name: unknown.unit for unknown in site.model.unknowns.items}
    state = {
        "site": site.name,
        "time": step and iso_time(step.time),
        "status": asdict(site.status or _BEFORE_THE_FIRST_STEP),
        "alerts": alerts_of(site, site.journal.alerts.open()),
        "parameters": {name: each._asdict() | {"unit": units.get(name, "")} for name, each in site.parameters.items()},
        "sensors": _sensors(site),
        "smallest_leaks": {zone: float(f"{1000 * size:.2g}") for zone, size in site.smallest_leaks.items()},
        "faults": [fault._asdict() | {"onset": fault.onset and iso_time(fault.onset)} for fault in site.register],
        "pipeline": asdict(site.pipeline()),
    }
    if network:
        state |= _network(site.model, step) if step else {"nodes": {}, "links": {}}
    return plain(state)


def alerts_of(site: LiveSite, alerts: Iterable[Alert]) -> list[dict[str, Any]]:
    seen = {alert: iso_time(when) for alert, when in site.journal.alerts.acknowledged().items()}
    return plain([alert.to_json() | {"acknowledged": seen.get(alert.id)} for alert in alerts])


def calibration_of(calibration: Recalibration) -> dict[str, Any]:
    parameters = {name: estimate._asdict() for name, estimate in calibration.parameters.items()}
    return plain({"time": iso_time(calibration.time), "parameters": parameters, "errors": dict(calibration.errors)})


def plain(value: Any) -> Any:
    """With Python's own types in place of NumPy's, and `None` for what is not finite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _sensors(site: LiveSite) -> dict[str, Any]:
    latest, comparisons, now = site.journal.readings.latest(), site.comparisons, time.time()
    sensors = {}
    for name, sensor in site.model.site.sensors.items():
        last = latest.get(name)
        sensors[name] = {
            "measures": sensor.measures,
            "unit": sensor.unit,
            "boundary": sensor.boundary,
            "time": last and iso_time(last.time),
            "value": last and last.value,
            "age": last and max(now - last.received, 0.0),
        } | {field: getattr(comparisons.get(name), field, None) for field in ("predicted", "low", "high", "score")}
    return sensors


def _network(model: Model, step: Step) -> dict[str, Any]:
    network, unit = model.network, model.site.tracer.factor

    def by_id(ids: tuple[str, ...], **columns: Any) -> dict[str, Any]:
        lists = {key: [None] * len(ids) if array is None else array.tolist() for key, array in columns.items()}
        return {name: {key: values[index] for key, values in lists.items()} for index, name in enumerate(ids)}

    salt, link_salt = (None if array is None else array / unit for array in (step.salt, step.link_salt))
    return {
        "nodes": by_id(network.nodes, head=step.head, pressure=step.head - network.elevation, salt=salt),
        "links": by_id(network.links, flow=step.flow * 1000, salt=link_salt),
    }
