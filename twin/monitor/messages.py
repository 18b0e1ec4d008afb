"""What alerts and the status say, in an operator's terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from twin.arrays import Floats
from twin.faults.kinds import AnyFault, Leak, SensorDrift, Swapped, Unexplained
from twin.faults.leak_courses import Course
from twin.faults.ranking import Action, Explanation
from twin.faults.register import Entry
from twin.model.gauges import Gauge
from twin.model.state_vector import StateVector
from twin.monitor.alerts import Account, Alerts
from twin.monitor.drift import Drift
from twin.monitor.intrusions import Intrusion
from twin.monitor.isolation import Isolation
from twin.monitor.results import AlertKind, Candidate, StandingFault

_MOST_CANDIDATES, _LEAST_CANDIDATES, _LEAST_PROBABILITY = 10, 3, 0.005
_MOST_NAMED = 3
_UNITS = ((31_557_600, "years"), (86400, "days"), (3600, "hours"), (60, "minutes"), (1, "s"))
_LEAST_OF_DRIFT = 0.02  # the probability from which a cause of drift is listed
_SURELY_THE_SENSOR = 0.9  # on a rig, a change at one probe may be the first sign of a fault in the network
_SENSOR_FAULTS = {
    "stuck": "has repeated {value} for too long. Check the sensor and its logger.",
    "silent": "has stopped reporting. Check its power and its connection.",
    "out_of_range": "reads {value}, which is out of its range. Check its wiring, or correct its `range` or `unit`.",
    "spiking": "keeps jumping away and straight back. Check its wiring, and look for bubbles.",
    "clock": "sends times that are {value} the other sensors'. Set its clock, or its `clock_offset`.",
}


def fault_account(states: StateVector, isolation: Isolation, explanations: Sequence[Explanation]) -> Account:
    """`explanations` are rivals for one fault, most probable first. Their probabilities are scaled to sum to one."""
    total = sum(each.probability for each in explanations) or 1.0
    ranked = [replace(each, probability=each.probability / total) for each in explanations]
    best, rows = ranked[0], isolation.rows
    leak = sum(each.probability for each in ranked if _is_new(each, Leak))
    kind: AlertKind = "flow_split" if states.is_probe[rows].any() else "hydraulic_mismatch"
    if _is_new(best, Leak):
        kind = "leak"
    elif isinstance(best.fault, SensorDrift | Swapped) and (best.probability > _SURELY_THE_SENSOR or states.is_town):
        kind = "sensor_fault"

    onset = datetime.fromtimestamp(isolation.onset, states.model.site.zone)
    quoted = {row: text for row in rows[:2] if (text := _comparison(states, isolation, row))}
    unquoted = [states.rows[row].name for row in rows if row not in quoted]
    first, *others = quoted.values() or [f"The readings together do not fit the model, {listed(unquoted)} least"]
    sentences = [f"{first}, since {onset:{'%Y-%m-%d %H:%M' if states.is_town else '%H:%M:%S'}}."]
    sentences += [f"{other}." for other in others]
    if quoted and unquoted:
        sentences.append(f"{listed(unquoted)} disagree{'s' * (len(unquoted) == 1)} too.")
    if kind != "leak":
        sentences.append(_normal(states, isolation))
    sentences.append(_verdict(states, best, leak))
    places = np.zeros(len(states.model.network.nodes))
    for each in ranked:
        if _is_new(each, Leak):
            places[each.fault.element] += each.probability
    return Account(
        kind,
        tuple(states.rows[row].name for row in rows),
        " ".join(filter(None, sentences)),
        _candidates(states, ranked, places),
        isolation.onset,
    )


def leak_account(states: StateVector, course: Course, rows: Sequence[int]) -> Account:
    """Of a town's leak in the slow test. `rows` show it best."""
    nodes = np.argsort(-course.places, kind="stable")[:_MOST_CANDIDATES].tolist()
    ranked = [Explanation(Leak(node, float(course.sizes[-1])), float(course.places[node])) for node in nodes]
    sensors, zone = tuple(states.rows[row].name for row in rows), _zone(states, ranked[0].fault)
    since = f"{datetime.fromtimestamp(course.jumps[0], states.model.site.zone):%Y-%m-%d %H:%M}"
    where = f"Zone {zone}" if zone and len(states.zones) > 1 else "The network"
    message = f"{where} has been losing water since about {since}, as {listed(sensors)} show{'s' * (len(rows) == 1)}."
    verdict = _verdict(states, ranked[0], float(course.places.sum()))
    return Account("leak", sensors, f"{message} {verdict}", _candidates(states, ranked, course.places), course.jumps[0])


def intrusion_account(states: StateVector, intrusion: Intrusion) -> Account:
    nodes, best = states.model.network.nodes, intrusion.origins[0]
    candidates = tuple(
        Candidate(
            "intrusion",
            nodes[origin.node],
            min(math.floor(1000 * origin.probability), 999) / 1000,
            float(f"{1000 * origin.mass:.3g}"),
            tuple(nodes[node] for node in origin.alike[:_MOST_CANDIDATES]),
        )
        for k, origin in enumerate(intrusion.origins)
        if k < _LEAST_CANDIDATES or origin.probability >= _LEAST_PROBABILITY
    )
    sensors = [states.rows[row].name for row in intrusion.peaks]
    onset = min(best.time, intrusion.began)
    when = datetime.fromtimestamp(onset, states.model.site.zone)
    message = (
        f"A pulse of salt has passed {listed(sensors)}, while heads and flows were normal. Most likely: about "
        f"{float(f'{1000 * best.mass:.2g}'):g} g came in at {nodes[best.node]} at {when:%H:%M:%S} "
        f"({_percent(best.probability)})."
    )
    if best.alike:
        message += f" These probes cannot tell it from {listed(candidates[0].alike, 'or')}."
    return Account("flow_split", tuple(sensors), message, candidates, onset)


def standing_fault(states: StateVector, number: int, entry: Entry, fault: AnyFault, alerts: Alerts) -> StandingFault:
    """`fault` is the entry's, with its present size."""
    alert = alerts.open.get(entry.subject or "")
    onset = entry.course.jumps[0] if entry.course else entry.onset
    words, name = fault.words(states), fault.name(states)
    return StandingFault(
        number, entry.origin, words, fault.cause, name, _size(fault), onset, alert.id if alert else None
    )


def duration(seconds: float) -> str:
    """Roughly, in the largest unit of which it has two."""
    size, unit = next((pair for pair in _UNITS if abs(seconds) >= 2 * pair[0]), _UNITS[-1])
    return f"{abs(seconds) / size:.0f} {unit}"


def sensor_account(gauge: Gauge, fault: str, reading: float, is_estimated: bool) -> Account:
    """For a wrong clock, `reading` is the seconds by which it is ahead."""
    value = f"{reading:g} {gauge.sensor.unit}".strip()
    if fault == "clock":
        value = f"about {duration(reading)} {'ahead of' if reading > 0 else 'behind'}"
    what = _SENSOR_FAULTS[fault].format(value=value)
    effect = "Its value is estimated from the other sensors." if is_estimated else "It is set aside."
    return Account("sensor_fault", (gauge.name,), f"{gauge.name} {what} {effect}", (Candidate(fault, gauge.name, 1.0),))


def drift_account(states: StateVector, drift: Drift) -> Account:
    names, shift, sentences = states.model.unknowns.names, states.parameter_prior.shift, []
    sensors = [states.gauges[index].name for index in drift.sensors]
    changes = np.abs(np.log((drift.after + shift) / (drift.before + shift))) * (drift.known > 0.5)
    moved = [k for k in np.argsort(-changes, kind="stable")[:_MOST_NAMED].tolist() if changes[k] > 0.03]
    if drift.wear != 1:
        way = "grown" if drift.wear > 1 else "fallen"
        sentences.append(f"Head losses have slowly {way} by about {5 * round(abs(drift.wear - 1) * 20)}%.")
    if sensors:
        sentences.append(
            f"{listed(sensors)} slowly left the calibrated model: a sensor may be drifting, or a pipe closing."
        )
    if moved:
        sentences.append(
            ", ".join(f"{names[k]} went from {drift.before[k]:.3g} to {drift.after[k]:.3g}" for k in moved) + "."
        )
    sentences.append("The calibration has followed. Accept the new state to measure drift from here.")
    causes = [*(("parameter_drift", name) for name in names), *(("sensor_drift", g.name) for g in states.gauges)]
    candidates = tuple(
        Candidate(causes[k][0], causes[k][1], math.floor(1000 * drift.chances[k]) / 1000)
        for k in np.argsort(-drift.chances, kind="stable")[:_MOST_CANDIDATES].tolist()
        if drift.chances[k] >= _LEAST_OF_DRIFT
    )
    return Account("parameter_drift", tuple(sensors), " ".join(sentences), candidates)


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} others"]
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else names[0]


def _is_new(explanation: Explanation, kind: type) -> bool:
    return isinstance(explanation.fault, kind) and explanation.action != Action.REMOVE


def _comparison(states: StateVector, isolation: Isolation, row: int) -> str | None:
    """A reading that is outside its band: the model's own, or else the narrower one that the other sensors leave."""
    assert isolation.reading is not None and isolation.finding is not None
    gauge, finding = states.rows[row], isolation.finding
    reading = gauge.from_si(isolation.reading[row])
    bands = [(finding.residual[row], finding.sd[row], "")]
    bands += [(finding.alone[row] * finding.sd_alone[row], finding.sd_alone[row], " from the other sensors")]
    for residual, sd, source in bands:
        centre = isolation.reading[row] - residual
        expected = gauge.from_si(centre)
        reach = abs(gauge.from_si(centre + 1.96 * sd) - expected)
        digits = min(max(-math.floor(math.log10(reach / 2)), 0), 9)
        if abs(round(reading, digits) - round(expected, digits)) > 1.001 * round(reach, digits):
            band = f"{expected:.{digits}f} +- {reach:.{digits}f}"
            return f"{gauge.name} reads {reading:.{digits}f} {gauge.sensor.unit}, expected {band}{source}"
    return None


def _normal(states: StateVector, isolation: Isolation) -> str:
    """Names the kinds of sensor that all agree."""
    kinds: dict[str, bool] = {}
    for row, gauge in enumerate(states.rows):
        if isolation.finding and isolation.finding.residual[row]:
            kind = "salt readings" if gauge.is_salt else "flows" if gauge.is_flow else "heads"
            kinds[kind] = kinds.get(kind, True) and row not in isolation.rows
    normal = [kind for kind, is_normal in kinds.items() if is_normal]
    return f"{listed(normal).capitalize()} are normal." if normal else ""


def _verdict(states: StateVector, best: Explanation, leak: float) -> str:
    if _is_new(best, Unexplained):
        return "No single fault explains this. Look for two at once, or for an error in the model."
    chance = _percent(best.probability)
    if _is_new(best, Leak) and best.probability < 0.9 * leak:
        chance = f"{chance}; {_percent(leak)} for a leak anywhere"
    words = best.fault.undone(states)[1] if best.action == Action.REMOVE else best.fault.words(states)
    alike = f" These sensors cannot tell it from {listed(_alike(states, best), 'or')}." if best.alike else ""
    return f"Most likely: {words} ({chance}).{alike}"


def _percent(probability: float) -> str:
    return f"{min(max(round(100 * probability), 1), 99)}%"


def _alike(states: StateVector, explanation: Explanation) -> list[str]:
    return [replace(explanation.fault, element=element).name(states) for element in explanation.alike]


def _candidates(states: StateVector, ranked: Sequence[Explanation], places: Floats) -> tuple[Candidate, ...]:
    """`places` is each node's probability of a leak."""
    told = [each for k, each in enumerate(ranked) if k < _LEAST_CANDIDATES or each.probability >= _LEAST_PROBABILITY]
    return tuple(_candidate(states, each, places) for each in told[:_MOST_CANDIDATES])


def _candidate(states: StateVector, explanation: Explanation, places: Floats) -> Candidate:
    fault, probability = explanation.fault, min(math.floor(1000 * explanation.probability), 999) / 1000
    zone = _zone(states, fault)
    if explanation.action == Action.REMOVE:
        return Candidate(fault.undone(states)[0], fault.name(states), probability, zone=zone)
    size, alike = _size(fault), tuple(_alike(states, explanation)[:_MOST_CANDIDATES])
    if isinstance(fault, Swapped):
        alike = (states.rows[fault.other].name,)
    pipe = states.model.network.likeliest_pipe(fault.element, places) if isinstance(fault, Leak) else None
    return Candidate(fault.cause, fault.name(states), probability, size, alike, pipe, zone)


def _size(fault: AnyFault) -> float | None:
    return None if fault.reported_size is None else float(f"{fault.size * fault.reported_size:.3g}")


def _zone(states: StateVector, fault: AnyFault) -> str | None:
    node, zones = fault.node(states), states.zones
    is_metered = states.is_town and (len(zones) > 1 or states.is_meter.any())
    return zones.names[zones.of_node[node]] if is_metered and node is not None and zones.of_node[node] >= 0 else None
