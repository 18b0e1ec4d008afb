"""What alerts and the status say, in an operator's terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from twin.faults.kinds import Leak, SensorDrift, Unexplained
from twin.arrays import Floats
from twin.faults.leak_courses import Course
from twin.faults.ranking import Action, Explanation
from twin.model.gauges import Gauge
from twin.model.state_vector import StateVector
from twin.monitor.alerts import Account
from twin.monitor.drift import Drift
from twin.monitor.isolation import Isolation
from twin.monitor.results import AlertKind, Candidate

_MOST_CANDIDATES, _LEAST_CANDIDATES, _LEAST_PROBABILITY = 10, 3, 0.005
_MOST_NAMED = 3
_SURELY_THE_SENSOR = 0.9  # on a rig, a change at one probe may be the first sign of a fault in the network
_SENSOR_FAULTS = {
    "stuck": "has repeated {value} for too long. Check the sensor and its logger.",
    "silent": "has stopped reporting. Check its power and its connection.",
    "out_of_range": "reads {value}, which is out of its range. Check its wiring, or correct its `range` or `unit`.",
    "spiking": "keeps jumping away and straight back. Check its wiring, and look for bubbles.",
    "clock": "sends times that are far ahead of the other sensors'. Set its clock, or its `clock_offset`.",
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
    elif isinstance(best.fault, SensorDrift) and (best.probability > _SURELY_THE_SENSOR or states.is_town):
        kind = "sensor_fault"

    onset = datetime.fromtimestamp(isolation.onset, states.model.site.zone)
    first, *others = (_comparison(states, isolation, row) for row in rows[:2])
    sentences = [f"{first}, since {onset:{'%Y-%m-%d %H:%M' if states.is_town else '%H:%M:%S'}}."]
    sentences += [f"{other}." for other in others]
    if len(rows) > 2:
        sentences.append(f"{listed([states.rows[row].name for row in rows[2:]])} disagree{'s' * (len(rows) == 3)} too.")
    if kind != "leak":
        sentences.append(_normal(states, isolation))
    sentences.append(_verdict(states, best, leak))
    told = [each for k, each in enumerate(ranked) if k < _LEAST_CANDIDATES or each.probability >= _LEAST_PROBABILITY]
    return Account(
        kind,
        tuple(states.rows[row].name for row in rows),
        " ".join(filter(None, sentences)),
        tuple(_candidate(states, each) for each in told[:_MOST_CANDIDATES]),
        isolation.onset,
    )


def leak_account(states: StateVector, course: Course, places: Floats) -> Account:
    """Of a town's leak. `places` is each node's probability."""
    ranked = [Explanation(Leak(n, course.sizes[-1]), places[n]) for n in np.argsort(-places)[:10].tolist()]
    return Account("leak", (), _verdict(states, ranked[0], 1.0), tuple(_candidate(states, e) for e in ranked), course.jumps[0])


def sensor_account(gauge: Gauge, fault: str, reading: float, is_estimated: bool) -> Account:
    what = _SENSOR_FAULTS[fault].format(value=f"{reading:g} {gauge.sensor.unit}".strip())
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
    causes = [("parameter_drift", names[k], changes[k]) for k in moved if drift.wear != 1]
    causes += [("sensor_drift", name, 0.3) for name in sensors]
    total = sum(share for _, _, share in causes)
    ranked = sorted(causes, key=lambda cause: -cause[2])[:_MOST_CANDIDATES]
    candidates = tuple(Candidate(cause, element, round(float(share / total), 2)) for cause, element, share in ranked)
    return Account("parameter_drift", tuple(sensors), " ".join(sentences), candidates)


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} others"]
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else names[0]


def _is_new(explanation: Explanation, kind: type) -> bool:
    return isinstance(explanation.fault, kind) and explanation.action != Action.REMOVE


def _comparison(states: StateVector, isolation: Isolation, row: int) -> str:
    assert isolation.reading is not None and isolation.residual is not None and isolation.sd is not None
    gauge, centre = states.rows[row], isolation.reading[row] - isolation.residual[row]
    reading, expected = gauge.from_si(isolation.reading[row]), gauge.from_si(centre)
    reach = abs(gauge.from_si(centre + 1.96 * isolation.sd[row]) - expected)
    digits = min(max(-math.floor(math.log10(reach / 2)), 0), 9)
    unit = gauge.sensor.unit
    return f"{gauge.name} reads {reading:.{digits}f} {unit}, expected {expected:.{digits}f} +- {reach:.{digits}f}"


def _normal(states: StateVector, isolation: Isolation) -> str:
    """Names the kinds of sensor that all agree."""
    kinds: dict[str, bool] = {}
    for row, gauge in enumerate(states.rows):
        if isolation.residual is not None and isolation.residual[row]:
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


def _candidate(states: StateVector, explanation: Explanation) -> Candidate:
    fault, probability = explanation.fault, min(math.floor(1000 * explanation.probability), 999) / 1000
    if explanation.action == Action.REMOVE:
        return Candidate(fault.undone(states)[0], fault.name(states), probability)
    size = None if fault.reported_size is None else float(f"{fault.size * fault.reported_size:.3g}")
    return Candidate(
        fault.cause, fault.name(states), probability, size, tuple(_alike(states, explanation)[:_MOST_CANDIDATES])
    )
