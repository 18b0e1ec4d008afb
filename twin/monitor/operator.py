"""What an operator's events do to the model, the register and the alerts, and how each is undone."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from twin.errors import InputError, did_you_mean, quoted
from twin.faults.kinds import AnyFault, Blockage, Opening, PumpWear, SourceStrength, Throttle
from twin.faults.register import Entry
from twin.model.state_vector import Block, StateVector
from twin.monitor.alerts import Account, Alerts
from twin.monitor.estimator import Estimator
from twin.monitor.events import Event
from twin.monitor.results import Alert, AlertEvent
from twin.monitor.standby import TOLD, Standby
from twin.monitor.supervisor import Supervisor
from twin.monitor.validation import Validation
from twin.network.state import LinkStatus, State

DRIFT = "drift"  # the subject of that alert
# A told change is a fault of a fixed size whose extent is learned. These are the size and the extent's prior.
_TURN, _TURN_SD = math.e**2, 0.75  # a valve's loss is known to a factor of 4.5
_PUMP, _PUMP_SD = 2.0, 0.4
_BRINE, _BRINE_SD = 2.0, 0.4
_RECENT = 600.0  # s for which an alert may turn out to be what the operator did


@dataclass
class Done:
    """What it takes to undo one event."""

    event: Event
    entered: int | None = None  # in the register
    replaced: dict[int, Entry] = field(default_factory=dict)
    accepted: dict[str, Alert] = field(default_factory=dict)  # by subject


@dataclass
class OperatorRecord:
    waiting: list[Event] = field(default_factory=list)  # until the readings reach their time
    done: dict[int, Done] = field(default_factory=dict)


def check_event(event: Event, states: StateVector) -> None:
    """Raises `InputError` where it does not fit the site."""
    network, gauges = states.model.network, states.model.gauges
    if event.kind in ("closed", "opened", "turned"):
        link = network.link_index[_known(event.element, network.link_index, "link")]
        is_regulated = network.holds_pressure[link] or network.holds_flow[link] or network.has_own_law[link]
        if event.kind == "turned" and is_regulated and link not in network.pumps:
            raise InputError(f"{quoted(event.element)} holds a setting of its own. Report that through a sensor.")
    elif event.kind == "brine":
        sources = [network.nodes[node] for node in states.tracer.source_nodes] if states.tracer else []
        _known(event.element or (sources[0] if len(sources) == 1 else ""), sources, "source of salt")
    elif event.kind in ("probe_out", "probe_in"):
        _known(event.element, gauges, "sensor")
    if event.size is not None and event.kind not in ("turned", "brine"):
        raise InputError(f"`size` is for `turned` and `brine`, and this event is `{event.kind}`. Leave it out.")


def _known(name: str, names: Collection[str], noun: str) -> str:
    if name not in names:
        problem = f"the site has no {noun} {quoted(name)}." if name else f"this event needs an `element`: a {noun}."
        raise InputError(problem + did_you_mean(name[:100], names))
    return name


class Operator:
    def __init__(
        self,
        estimator: Estimator,
        supervisor: Supervisor,
        validation: Validation,
        standby: Standby,
        alerts: Alerts,
        record: OperatorRecord,
    ) -> None:
        self._estimator, self._states, self._supervisor = estimator, estimator.states, supervisor
        self._validation, self._standby, self._alerts, self._record = validation, standby, alerts, record
        self._register = supervisor.record.register

    def apply(self, event: Event, nominal: State) -> list[AlertEvent]:
        """`nominal` is the network as its `.inp` has it."""
        if event.kind == "undo":
            done = self._record.done.pop(int(event.element), None) if event.element.isdecimal() else None
            return self._undo(done, event.time) if done else []
        done = self._record.done[event.id] = Done(event)
        if event.kind == "accept":
            return self._accept(done)
        if event.kind in ("pause", "resume"):
            return self._pause(event.time, is_paused=event.kind == "pause")
        if event.kind in ("probe_out", "probe_in"):
            return self._lift(event.element, event.time, is_out=event.kind == "probe_out")
        return self._change(done, nominal)

    def _accept(self, done: Done) -> list[AlertEvent]:
        """One alert, or all but those of sensors that are set aside. The faults stay in the model.

        The event's `element` is the alert's subject here.
        """
        event, before = done.event, dict(self._alerts.open)
        subjects = [
            subject for subject in before if event.element in ("", subject) and not subject.startswith("sensor")
        ]
        done.accepted = {subject: before[subject] for subject in subjects}
        events = self._supervisor.accept(subjects, event.time, is_all=not event.element)
        return events + [each for subject in subjects for each in self._alerts.tell(subject, None, event.time)]

    def _pause(self, time: float, *, is_paused: bool) -> list[AlertEvent]:
        standby = self._standby
        if is_paused == standby.record.is_paused:
            return []
        standby.record.is_paused = is_paused
        standby.wait(time, 0.0)
        return self._supervisor.interrupt(time) if is_paused else []

    def _lift(self, sensor: str, time: float, *, is_out: bool) -> list[AlertEvent]:
        """A probe that has been cleaned may have another gain and offset."""
        if sensor not in self._states.model.gauges:  # an edit has removed it since
            return []
        states, was_out = self._states, self._validation.record.health[sensor].is_out
        self._validation.lift(sensor, is_out=is_out)
        index = next((k for k, gauge in enumerate(states.gauges) if gauge.name == sensor), None)
        if is_out:
            return self._take_over("sensor_drift", sensor, time) + self._alerts.tell(f"sensor {sensor}", None, time)
        if not was_out or index is None:
            return []
        events = self._supervisor.interrupt(time)
        for block in (Block.OFFSET, Block.GAIN):
            self._estimator.free(states[block].start + index, 0.0, 1.0)
        self._standby.wait(time, 0.0)
        return events

    def _change(self, done: Done, nominal: State) -> list[AlertEvent]:
        event, states, register = done.event, self._states, self._register
        fault, extent, sd = self._fault(event)
        events = self._take_over("source_strength" if event.kind == "brine" else None, fault.name(states), event.time)
        events += self._supervisor.interrupt(event.time)
        for number, entry in list(register.entries.items()):
            if entry.fault and entry.fault.element == fault.element and _are_rivals(entry.fault, fault):
                standing = self._estimator.as_estimated(entry.fault)
                events += self._alerts.tell(register.entries.pop(number).subject or "", None, event.time)
                if entry.subject is None:
                    done.replaced[number] = replace(entry, fault=standing)
                if standing.cause == fault.cause and (event.size is None or event.kind == "turned"):
                    extent += fault.extent_of(standing.size)
        is_shut = event.kind != "brine" and nominal.status[fault.element] == LinkStatus.CLOSED
        if event.kind != "opened" or is_shut:
            done.entered = register.take_number()
            self._enter(done.entered, Entry(fault, None, origin="told", onset=event.time), extent, sd)
        self._standby.wait(event.time, TOLD)
        return events

    def _fault(self, event: Event) -> tuple[AnyFault, float, float]:
        """With the mean and the standard deviation of its extent."""
        network, tracer = self._states.model.network, self._states.tracer
        if event.kind == "brine":
            assert tracer
            index = tracer.source_nodes.tolist().index(network.node_index[event.element]) if event.element else 0
            stated = tracer.stated.strength[tracer.source_nodes[index]] / self._states.model.site.tracer.factor
            factor = event.size / stated if event.size and stated else 1.0
            return SourceStrength(index, _BRINE), factor - 1, _BRINE_SD * factor
        link = network.link_index[event.element]
        if event.kind != "turned":
            return (Blockage if event.kind == "closed" else Opening)(link), 1.0, 0.0
        fault = PumpWear(link, _PUMP) if link in network.pumps else Throttle(link, _TURN)
        return fault, fault.extent_of(event.size or 1.0), _PUMP_SD if link in network.pumps else _TURN_SD

    def _enter(self, number: int, entry: Entry, extent: float, sd: float) -> None:
        slot = self._register.enter(number, entry)
        if slot is not None:
            self._estimator.free(self._states[Block.FAULTS].start + slot, extent - 1, sd)

    def _take_over(self, cause: str | None, element: str, time: float) -> list[AlertEvent]:
        """End the latest alert that names what the operator has told, late, and take its fault out of the model."""
        for subject, alert in reversed(list(self._alerts.open.items())):
            named = [c for c in alert.candidates if element in (c.element, *c.alike) and cause in (None, c.cause)]
            if named and time - alert.raised <= max(_RECENT, 8 * self._validation.record.pace):
                self._supervisor.withdraw(subject)
                self._alerts.open[subject] = replace(alert, message=f"{alert.message} The operator has explained it.")
                return self._alerts.tell(subject, None, time)
        return []

    def _undo(self, done: Done, time: float) -> list[AlertEvent]:
        event = done.event
        if event.kind in ("pause", "resume"):
            return self._pause(time, is_paused=event.kind == "resume")
        if event.kind in ("probe_out", "probe_in"):
            return self._lift(event.element, time, is_out=event.kind == "probe_in")
        if event.kind == "accept":
            return [
                each
                for subject, alert in done.accepted.items()
                if self._supervisor.reopen(subject) or subject == DRIFT
                for each in self._alerts.tell(subject, Account.of(alert), time)
            ]
        events = self._supervisor.interrupt(time)
        self._register.entries.pop(done.entered or 0, None)
        for number, entry in done.replaced.items():
            self._enter(number, entry, 1.0, 0.3)
        return events


def _are_rivals(standing: AnyFault, told: AnyFault) -> bool:
    """Whether both tell of the same source, or of the same link. A tap that is shut and opened keeps its turn."""
    if isinstance(told, Blockage | Opening):
        return isinstance(standing, Blockage | Opening)
    return standing.cause == told.cause or (told.moves_water and isinstance(standing, Blockage))
