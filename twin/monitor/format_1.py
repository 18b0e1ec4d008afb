"""Reads a twin's state of format 1, whose state vector held only slow states, and which had one network alert."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from twin.arrays import Floats
from twin.estimation.kalman import Gaussian
from twin.faults.kinds import AnyFault, Blockage, Leak, Opening, SensorDrift, SourceStrength, Throttle, Unexplained
from twin.faults.register import Entry
from twin.model.gauges import Gauge, is_rig
from twin.model.measurement import Inputs
from twin.model.state_vector import Block, StateVector
from twin.monitor.alerts import Alerts
from twin.monitor.boundaries import BoundaryRecord, Course
from twin.monitor.checkpoint import Checkpoint, blank, check_fingerprint, fingerprint_of
from twin.monitor.ordering import Timeline
from twin.monitor.results import Status
from twin.monitor.salt_forecast import SaltRecord
from twin.monitor.smoothing import Smoother
from twin.monitor.validation import SensorRecord
from twin.network.state import Moment
from twin.site.sensor import split_spread
from twin.stored import Array

_MOST_TRACKED = 150
_ARRAY: TypeAdapter[Any] = TypeAdapter(Array)
_ACCEPTED_SIZE = 0.1  # the standard deviation of a fault's extent
_RIG_EPOCHS = 8  # a rig that had a calibration has been learned


def migrate(body: bytes, states: StateVector) -> Checkpoint:
    """Time, readings that wait, estimates, salt, faults and alerts carry over. A town learns its demand anew."""
    old = json.loads(body)
    state = blank(states, _basis(old, states))
    record, hearing, course = old["record"], old["hearing"], old["course"]
    scene = course["scene"]
    state.timeline, state.alerts = _as(Timeline, old["timeline"]), _as(Alerts, old["alerts"])
    health = {name: each | {"last_seen": each["heard"]} for name, each in hearing["health"].items()}
    state.sensors, state.status = _as(SensorRecord, hearing | {"health": health}), _as(Status, old["status"])
    levels = {gauge.name for gauge in states.rows}
    values = {name: value for name, value in hearing["values"].items() if name not in levels}
    courses = {
        name: Course(hearing["reported"][name], value, smoother=_as(Smoother, hearing["smoothers"].get(name, {})))
        for name, value in values.items()
    }
    state.boundaries = BoundaryRecord(values, hearing["temperatures"], courses)

    x, P = _estimate(old, states, state.filter.first)
    moment = _as(Moment, scene["moment"])
    heads = moment.tank_heads | {
        g.element: hearing["values"][g.name] + g.datum for g in states.rows if g.name in hearing["values"]
    }
    for index, (tank, initial) in enumerate(states.initial_heads.items(), start=states[Block.LEVELS].start):
        x[index] = (heads.get(tank, initial) - initial) / (states.sd[index] or 1.0)
    for slot in _enter_faults(record, states, state):
        P[states[Block.FAULTS].start + slot, states[Block.FAULTS].start + slot] = _ACCEPTED_SIZE**2
    state.filter = replace(state.filter, first=Gaussian(x, P))

    salt = _as(SaltRecord, course | {"sensed": course["felt"]})
    if salt.lanes and states.is_town and not states.model.network.timeless:  # its lanes hold the background already
        salt.background = float(x[states[Block.BACKGROUND]] @ states.sd[states[Block.BACKGROUND]])
        salt.plain = {**salt.lanes[0], "nodes": 0 * salt.lanes[0]["nodes"], "salt": 0 * salt.lanes[0]["salt"]}
    inputs = Inputs(values, moment=replace(moment, tank_heads={}))
    state.forecast = replace(
        state.forecast, x=x, time=course["time"], inputs=inputs, residence=course["residence"], salt=salt
    )
    state.supervisor.began = None if course["time"] is None else -math.inf
    state.epochs.time = state.recalibrated = record["learned"]
    state.drift.size, state.drift.needs_contrast = old["drift"]["size"], old["drift"]["needs_contrast"]
    if record["learned"] is not None and not states.is_town:
        state.supervisor.epochs = _RIG_EPOCHS
        reference = _coordinates(states, _ARRAY.validate_python(record["reference"]), len(x))
        state.drift.reference = Gaussian(reference, P)
        subspace = states.subspace(state.filter.basis)
        wear = states.wear_direction(subspace.expand(x))
        state.drift.shown = float(subspace.expand(x - reference) @ wear / (wear @ wear))
    return state


def _as(kind: type, fields: object) -> Any:
    return TypeAdapter(kind).validate_python(fields)


def _estimate(old: dict[str, Any], states: StateVector, prior: Gaussian) -> tuple[Floats, Floats]:
    """x and P. States that format 1 did not have keep their prior."""
    mean, covariance = (_ARRAY.validate_python(old["record"]["belief"][key]) for key in ("mean", "covariance"))
    M = _mapping(states, len(prior.x), len(mean))
    is_new = ~M.any(axis=1)
    P = M @ covariance @ M.T + prior.P * np.outer(is_new, is_new)
    demand = states[Block.PATTERN if states.is_town else Block.DEMAND]
    if len(states.zones) > 1:  # there was one factor for all zones
        P[demand, demand] += 0.25 * np.eye(len(states.zones))
    return M @ mean, P


def _basis(old: dict[str, Any], states: StateVector) -> Floats:
    """Format 1's had no rows for states without a prior. This checks that the state is this site's."""
    check_fingerprint(old["fingerprint"], fingerprint_of(states.model, *_places(states)))
    basis = _ARRAY.validate_python(old["record"]["belief"]["basis"])
    long = np.zeros((len(states) - states.tracked, basis.shape[1]), np.float32)
    long[states.sd[states.tracked :] > 0] = basis
    return long


def _places(states: StateVector) -> tuple[list[int], list[int]]:
    """In `_layout`, of the states that format 1 tracked and of those that it projected."""
    used = [(k, is_long) for k, (_, sd, is_long) in enumerate(_layout(states)) if sd > 0]
    return [k for k, is_long in used if not is_long], [k for k, is_long in used if is_long]


def _coordinates(states: StateVector, point: Floats, size: int) -> Floats:
    return _mapping(states, size, len(point)) @ point


def _mapping(states: StateVector, size: int, old_size: int) -> Floats:
    """The matrix that turns format 1's coordinates into today's."""
    entries, tracked = list(_layout(states)), _places(states)[0]
    M = np.zeros((size, old_size))
    for column, (places, sd, _) in enumerate(entries[k] for k in tracked):
        for place in places:
            M[place, column] = sd / states.sd[place] if states.sd[place] else 0.0
    directions = np.arange(old_size - len(tracked))
    M[states.tracked + directions, len(tracked) + directions] = 1.0
    return M


def _layout(states: StateVector) -> Iterator[tuple[list[int], float, bool]]:
    """For each state of format 1: the states that it has become, its prior, and whether its block was long."""
    model, tracer = states.model, states.tracer

    def block(which: Block, sd: Floats | None = None) -> Iterator[tuple[list[int], float, bool]]:
        own = states.sd[states[which]]
        is_long = len(own) > _MOST_TRACKED
        return (([states[which].start + k], float(each), is_long) for k, each in enumerate(own if sd is None else sd))

    yield from block(Block.PARAMETERS)
    yield from block(Block.LOSS)
    yield (
        np.r_[states[Block.PATTERN if states.is_town else Block.DEMAND]].tolist(),
        0.2 * bool(len(states.consumers)),
        False,
    )
    for column, which in enumerate((Block.OFFSET, Block.GAIN)):
        for gauge in _gauges(states):
            yield [states[which].start + states.gauges.index(gauge)], _bias(gauge, states)[column], False
    yield from block(Block.SOURCES)
    background = 0.0
    if tracer:
        settings = model.site.tracer
        is_unstated = settings.background is None and not tracer.initial.any()
        background = (
            0.2 * (settings.sources is not None or bool(tracer.probes)) if is_unstated else 0.1 * tracer.background
        )
    yield from block(Block.BACKGROUND, np.array([background]))
    yield from block(Block.MIXING, states.sd[states[Block.MIXING]] * bool(tracer and tracer.fits_mixing))
    yield from block(Block.PIPES)
    yield from block(Block.CONSUMERS)


def _gauges(states: StateVector) -> list[Gauge]:
    gauges = states.model.gauges
    return [*gauges.hydraulic, *gauges.salt, *(g for g in gauges.boundaries if g.is_head or g.is_flow or g.is_salt)]


def _bias(gauge: Gauge, states: StateVector) -> tuple[float, float]:
    """Format 1's priors of a sensor's offset and gain."""
    sensor, network, noise = gauge.sensor, states.model.network, gauge.sigma(0.0)
    if sensor.accuracy is not None:
        absolute, gain = split_spread(sensor.accuracy)
        offset = max(gauge.to_si(absolute) - gauge.to_si(0.0), 0.2 * noise)
    elif gauge.is_head and sensor.boundary and gauge.element in network.level_limits:
        offset, gain = 0.0, 0.0
    elif gauge.is_head:
        offset, gain = max(1.5 * noise, 0.0 if is_rig(network) else 0.2), 0.0
    else:
        offset, gain = noise, 0.025
    if sensor.fit_offset:
        offset = max(10 * offset, 0.05 * gauge.is_head)
    return (0.0 if sensor.boundary and gauge.is_flow else offset), gain


def _enter_faults(record: dict[str, Any], states: StateVector, state: Checkpoint) -> list[int]:
    """The accepted faults, and that of the open alert. Returns the slots that their sizes have."""
    register, entries = state.supervisor.register, list[Entry]()
    entries += [Entry(_fault(fault, states), None) for fault in record["adopted"]]
    if (case := record["case"]) and (alert := state.alerts.open.pop("network", None)):
        if case["besides"] and case["besides"]["fault"]:
            entries.append(Entry(_fault(case["besides"]["fault"], states), None))
        best = case["explanations"][0]
        step = tuple(_ARRAY.validate_python(case["residual"]).tolist())
        fault = _fault(best["fault"], states) if best["fault"] else Unexplained(-1, 1.0, step=step)
        entries.append(Entry(fault, "network", 1 - best["probability"]))
        state.alerts.open["network"] = replace(alert, onset=case["onset"])
    slots = [register.enter(register.take_number(), entry) for entry in entries]
    return [slot for slot in slots if slot is not None]


def _fault(old: dict[str, Any], states: StateVector) -> AnyFault:
    element, size = old["element"], old["size"]
    if old["cause"] == "sensor_drift":
        return SensorDrift(states.gauges.index(_gauges(states)[element]), size)
    if old["cause"] == "source_strength" and states.tracer:
        return SourceStrength(states.tracer.source_nodes.tolist().index(element), size)
    kinds = {"blockage": Blockage, "opened": Opening, "throttle": Throttle, "leak": Leak}
    return kinds[old["cause"]](element, size)
