"""A saved state, made to fit a site that was edited or a clock that has gone back. What still applies is kept."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.estimation.kalman import Gaussian
from twin.faults.kinds import AnyFault, Leak, SensorDrift, SourceStrength, Swapped, Unexplained
from twin.faults.ranking import Action
from twin.faults.register import Entry, subject_of
from twin.model.state_vector import Block, StateVector
from twin.monitor.checkpoint import Checkpoint, blank
from twin.monitor.labels import Labels
from twin.monitor.ordering import Timeline
from twin.monitor.salt_forecast import SaltRecord
from twin.monitor.slow_leaks import SlowRecord

_ADAPTIVE = ("NOISE", "SWING", "SUPPLY", "LEVELS", "PUMPS")  # the blocks of `TransitionModel.adaptive`
_RELEARNING = 30.0  # steps that the learned noise counts for, where there is a new source of it


class Match(NamedTuple):
    """The places, in the new list and in the old, of the labels that both have."""

    new: Ints
    old: Ints
    size: int  # of the new list

    @classmethod
    def of(cls, new: Sequence[str], old: Sequence[str]) -> "Match":
        known = {label: k for k, label in enumerate(old)}
        pairs = np.array([(k, known[label]) for k, label in enumerate(new) if label in known], np.int64).reshape(-1, 2)
        return cls(pairs[:, 0], pairs[:, 1], len(new))

    def carry(self, old: Floats, onto: Floats | None = None) -> Floats:
        """Along the first axis. Without `onto`, a new entry is zero."""
        new = np.zeros((self.size, *old.shape[1:]), old.dtype) if onto is None else onto.copy()
        new[self.new] = old[self.old]
        return new

    def place_of(self, old: int) -> int | None:
        return next(iter(self.new[self.old == old].tolist()), None)


def carry_over(old: Checkpoint, states: StateVector) -> Checkpoint:
    """For an edited site. The filter's last few steps are dropped, and a change under isolation joins as it stands."""
    was, now = old.labels, blank(states).labels
    assert was and now
    basis, M = _mapping(was, now, old.filter.basis, len(old.filter.first.x), states)
    state = blank(states, basis)
    state.filter.first = _estimate(old, was, now, M, state.filter.first)
    state.filter.judged = Match.of(now.gauges, was.gauges).carry(old.filter.judged)
    _carry_noise(old, state, was, now)

    names = {name: now.sensors[label][0] for label, (name, _) in was.sensors.items() if label in now.sensors}
    same_unit = {
        was.sensors[label][0] for label in now.sensors if was.sensors.get(label, "  ")[1] == now.sensors[label][1]
    }
    health = {names[name]: own for name, own in old.sensors.health.items() if name in same_unit}
    state.sensors = replace(old.sensors, health=health)
    state.timeline = _timeline(old.timeline, {name: names[name] for name in same_unit})
    for item in fields(state.boundaries):
        given = getattr(old.boundaries, item.name).items()
        kept = {names[name]: own for name, own in given if name in names and _drives(states, names[name])}
        setattr(state.boundaries, item.name, kept)

    inputs, salt = replace(old.forecast.inputs, boundaries=dict(state.boundaries.values), stale=()), SaltRecord()
    if (was.nodes, was.links) == (now.nodes, now.links):
        kept_salt, has_same_rows = old.forecast.salt, was.gauges[: was.rows] == now.gauges[: now.rows]
        lanes = SaltRecord(background=kept_salt.background, lanes=kept_salt.lanes, plain=kept_salt.plain)
        salt = kept_salt if has_same_rows else lanes
        state.steering = old.steering
    else:
        inputs = replace(inputs, status={}, idle=(), moment=replace(inputs.moment, commands={}))
    x = state.filter.first.x.copy()
    moving = np.r_[states[Block.LEVELS], states[Block.SUPPLY]]
    x[moving] = (M @ old.forecast.x)[moving]
    inputs = inputs if states.is_town else replace(inputs, clock=None)
    state.forecast = replace(state.forecast, x=x, time=old.forecast.time, inputs=inputs, salt=salt)
    state.standby = replace(state.standby, is_paused=old.standby.is_paused, until=old.forecast.time)
    state.recalibrated, state.status, state.alerts = old.recalibrated, old.status, old.alerts
    if old.status.verdict == "agrees":
        state.status = replace(old.status, verdict="unknown", reason="No reading has been judged since the change.")
    state.drift = replace(old.drift, reference=None)
    state.intrusions.open = old.intrusions.open
    state.operator = old.operator
    _carry_register(old, state, was, now, M, states)
    return state


def set_back(state: Checkpoint, states: StateVector, time: float) -> Checkpoint:
    """For readings that go on from an earlier `time`. All that was learned stays."""
    shift, late = time - (state.forecast.time or time), state.timeline.late
    state = carry_over(state, states)
    fresh = blank(states)
    state.timeline, state.boundaries, state.steering = Timeline(late=late), fresh.boundaries, fresh.steering
    state.forecast = replace(state.forecast, time=None, inputs=fresh.forecast.inputs)
    state.epochs.time = state.recalibrated = state.standby.until = None
    state.intrusions.open = dict.fromkeys(state.intrusions.open, time)
    if signatures := state.supervisor.slow.signatures:
        signatures.edges = [edge + shift for edge in signatures.edges]
    for entry in state.supervisor.register.entries.values():
        if entry.course:
            entry.course.jumps = [jump + shift for jump in entry.course.jumps]
    return state


def _mapping(was: Labels, now: Labels, basis: Floats, size: int, states: StateVector) -> tuple[Floats, Floats]:
    """The new basis, and the matrix that turns the old coordinates into the new."""
    long = Match.of(now.states[now.tracked :], was.states[was.tracked :])
    turned = np.zeros((0, basis.shape[1]))
    spanned = long.carry(basis * was.sd[was.tracked :, None]) * _per(now.sd[now.tracked :])[:, None]
    if len(long.new) and basis.shape[1]:
        spanned, turned = np.linalg.qr(spanned)
    new_basis: Floats = spanned[:, : len(turned)].astype(np.float32)
    M = np.zeros((len(states.subspace(new_basis)), size))
    tracked = Match.of(now.states[: now.tracked], was.states[: was.tracked])
    M[tracked.new, tracked.old] = was.sd[tracked.old] * _per(now.sd[tracked.new])
    M[now.tracked : now.tracked + len(turned), was.tracked : was.tracked + basis.shape[1]] = turned
    return new_basis, M


def _estimate(old: Checkpoint, was: Labels, now: Labels, M: Floats, prior: Gaussian) -> Gaussian:
    """A new state keeps its prior, and a parameter its value, wherever its bounds now centre it."""
    is_new = ~M.any(axis=1)
    x = M @ old.filter.first.x
    P = M @ old.filter.first.P @ M.T + prior.P * np.outer(is_new, is_new)
    new, before = ([k for k, label in enumerate(each.states) if label.startswith("PARAMETERS")] for each in (now, was))
    match = Match.of([now.states[k] for k in new], [was.states[k] for k in before])
    for j, i in zip(match.new.tolist(), match.old.tolist(), strict=True):
        if new[j] < now.tracked and before[i] < was.tracked:
            value = (was.centre[i] + was.shift[i]) * np.exp(x[new[j]] * now.sd[new[j]]) - was.shift[i]
            x[new[j]] = np.log(max(value + now.shift[j], 1e-12) / (now.centre[j] + now.shift[j])) / now.sd[new[j]]
    return Gaussian(x, P)


def _carry_noise(old: Checkpoint, state: Checkpoint, was: Labels, now: Labels) -> None:
    rows = Match.of(now.gauges[: now.rows], was.gauges[: was.rows])
    epochs, noise = state.epochs, old.epochs.noise
    for name in ("ratio", "steps", "besides", "punctuality"):
        setattr(epochs.scatter, name, rows.carry(getattr(old.epochs.scatter, name), getattr(epochs.scatter, name)))
    epochs.sigma, epochs.time = rows.carry(old.epochs.sigma, epochs.sigma), old.epochs.time
    epochs.first_read = old.epochs.first_read
    state.bands.widening = rows.carry(old.bands.widening, state.bands.widening)
    if old.forecast.features.shape[1:] == state.forecast.features.shape[1:]:
        state.forecast.features = rows.carry(old.forecast.features)

    sources = Match.of(*([s for block in _ADAPTIVE for s in each.states if s.startswith(block)] for each in (now, was)))
    moment, excess = epochs.noise.moment.copy(), epochs.noise.excess.copy()
    moment[np.ix_(sources.new, sources.new)] = noise.moment[np.ix_(sources.old, sources.old)]
    excess[np.ix_(sources.new, sources.new)] = noise.excess[np.ix_(sources.old, sources.old)]
    epochs.noise = replace(
        noise,
        moment=moment,
        excess=excess,
        persistent=sources.carry(noise.persistent, epochs.noise.persistent),
        last=epochs.noise.last,
        count=noise.count if len(sources.new) == sources.size else min(noise.count, _RELEARNING),
    )


def _carry_register(
    old: Checkpoint, state: Checkpoint, was: Labels, now: Labels, M: Floats, states: StateVector
) -> None:
    """An alert whose fault is at an element that has gone is dropped."""
    record, nodes = old.supervisor, Match.of(now.nodes, was.nodes)
    register, slow = record.register, SlowRecord(smallest=record.slow.smallest)
    if (isolation := record.isolation) and subject_of(isolation.number) in old.alerts.open:
        best = next(each for each in isolation.explanations if each.action == Action.ADD)
        slot = register.enter(isolation.number, Entry(best.fault, subject_of(isolation.number), 1 - best.probability))
        if slot is not None:
            state.filter.first.x[states[Block.FAULTS].start + slot] = 0.0
    if (signatures := record.slow.signatures) and states.shows_slow_leaks:
        state.epochs.leak_basis = nodes.carry(old.epochs.leak_basis)
        inputs = len(states.leak_field(state.epochs.leak_basis))
        slow.signatures = signatures.resized(M, inputs)
        state.epochs.inflows_by_leaks = np.zeros((len(states.initial_heads), inputs))
    for number, entry in list(register.entries.items()):
        fault = entry.fault and _moved(entry.fault, was, now)
        if entry.fault and not fault:
            state.alerts.open.pop(register.entries.pop(number).subject or "", None)
            continue
        course = entry.course if slow.signatures and fault else None
        if course and fault:
            course = replace(course, node=fault.element, places=nodes.carry(course.places))
        register.entries[number] = replace(entry, fault=fault, course=course, inputs=None)
    for done in state.operator.done.values():
        moved = {number: (e, e.fault and _moved(e.fault, was, now)) for number, e in done.replaced.items()}
        done.replaced = {
            number: replace(entry, fault=fault, inputs=None) for number, (entry, fault) in moved.items() if fault
        }
    state.supervisor = replace(record, score=0.0, failed=[], accused=0, isolation=None, slow=slow)


def _moved(fault: AnyFault, was: Labels, now: Labels) -> AnyFault | None:
    """With the index that its element has now."""
    gauges = Match.of(now.gauges, was.gauges)
    if isinstance(fault, Unexplained):
        rows = Match.of(now.gauges[: now.rows], was.gauges[: was.rows])
        return replace(fault, step=tuple(rows.carry(np.array(fault.step)).tolist()))
    if isinstance(fault, Swapped):
        element, other = gauges.place_of(fault.element), gauges.place_of(fault.other)
        return None if element is None or other is None else replace(fault, element=element, other=other)
    kind = "gauges" if isinstance(fault, SensorDrift) else "sources" if isinstance(fault, SourceStrength) else "links"
    kind = "nodes" if isinstance(fault, Leak) else kind
    element = Match.of(getattr(now, kind), getattr(was, kind)).place_of(fault.element)
    return None if element is None else replace(fault, element=element)


def _timeline(old: Timeline, names: dict[str, str]) -> Timeline:
    waiting = {
        second: [reading._replace(sensor=names[reading.sensor]) for reading in readings if reading.sensor in names]
        for second, readings in old.waiting.items()
    }
    voters = {names[name]: replace(own, leaps=[], earlier=[]) for name, own in old.voters.items() if name in names}
    wrong = {names[name]: offset for name, offset in old.wrong_clocks.items() if name in names}
    return replace(
        old, waiting={k: own for k, own in waiting.items() if own}, voters=voters, wrong_clocks=wrong, strays=[]
    )


def _drives(states: StateVector, name: str) -> bool:
    gauge = states.model.gauges[name]
    return gauge.sensor.measures == "temperature" or (gauge.sensor.boundary and gauge not in states.rows)


def _per(sd: Floats) -> Floats:
    return np.divide(1.0, sd, np.zeros(len(sd)), where=sd > 0)
