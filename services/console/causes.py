"""Alerts and their causes in the words of the page, the report and the demo."""

from typing import Any

from services.console.description import units_of
from twin.model import Model
from twin.monitor.results import Alert, Candidate

TITLES = {
    "flow_split": "Flow split changed",
    "leak": "Leak",
    "hydraulic_mismatch": "Heads or flows are off",
    "sensor_fault": "Faulty sensor",
    "parameter_drift": "The network is drifting",
}
_SHUT = {"Pipe": "blocked", "Pump": "stopped", "Valve": "shut"}
_SENSOR_FAULTS = {"sensor_drift": "is drifting", "clock": "has a wrong clock"}


def alert_view(alert: Alert, model: Model, acknowledged: bool) -> dict[str, Any]:
    """An alert for the page. Times are in seconds since 1970."""
    candidates = [
        {
            "element": candidate.element,
            "type": candidate.place,
            "text": cause_text(candidate, model),
            "probability": candidate.probability,
            "alike": candidate.alike,
        }
        for candidate in alert.candidates
    ]
    more: dict[str, Any] = {"acknowledged": acknowledged, "evidence": [each._asdict() for each in alert.evidence]}
    more["can_accept"] = alert.kind != "sensor_fault" or alert.onset is not None  # not of a sensor that is set aside
    return vars(alert) | {"title": TITLES[alert.kind], "candidates": candidates} | more


def cause_text(candidate: Candidate, model: Model) -> str:
    """Such as "Pipe P7 blocked" or "Leak at J2, 4.1 L/min"."""
    element, size = candidate.element, candidate.size
    match candidate.cause:
        case "blockage":
            word = _link_word(element, model)
            return f"{word} {element} {_SHUT[word]}"
        case "restored":
            return f"{_link_word(element, model)} {element} opened"
        case "mended":
            return f"Leak at {element} mended"
        case "throttle":
            how = "opened further" if size and size < 1 else "throttled"
            return f"{_link_word(element, model)} {element} {how}" + (f", loss \u00d7{size:.3g}" if size else "")
        case "pump_wear":
            return f"Pump {element} changed" + (f", head \u00d7{size:.2f}" if size else "")
        case "intrusion":
            return f"Salt came in at {element}" + (f", {_plain(size)} g" if size else "")
        case "swapped":
            return f"Sensors {' and '.join((element, *candidate.alike))} swapped"
        case "leak":
            unit = units_of(model).flow
            return f"Leak at {element}" + (f", {_plain(size / 1000 / unit.factor)} {unit.name}" if size else "")
        case "source_strength":
            return f"Salt source {element} changed" + ("" if size is None else f", \u00d7{size:.2f}")
        case "parameter_drift":
            return f"{element} drifts"
        case "unexplained":
            return "None of the known causes"
    return f"Sensor {element} {_SENSOR_FAULTS.get(candidate.cause, 'is ' + candidate.cause.replace('_', ' '))}"


def _link_word(link: str, model: Model) -> str:
    return str(model.wn.get_link(link).link_type) if link in model.network.link_index else "Pipe"


def _plain(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 else f"{value:.2g}"
