"""The alerts whose cause needs no isolation: faulty sensors, and pulses of salt."""

from dataclasses import replace

from twin.faults.register import subject_of
from twin.model.state_vector import StateVector
from twin.monitor.checkpoint import Checkpoint
from twin.monitor.intrusions import Intrusions
from twin.monitor.messages import intrusion_account, sensor_account
from twin.monitor.results import AlertEvent
from twin.monitor.supervisor import Supervisor
from twin.monitor.validation import Validation

_PULSE_STANDS = 120.0  # s for which an intrusion's alert stays open


def sensor_alerts(state: Checkpoint, states: StateVector, validation: Validation, time: float) -> list[AlertEvent]:
    """Also sets the status's `set_aside`."""
    events: list[AlertEvent] = []
    faults = validation.faults() | dict.fromkeys(state.timeline.wrong_clocks, "clock")
    if not faults and not state.status.set_aside:
        return events
    supplied = {supply.gauge for supply in states.supplies}
    for name in dict.fromkeys([*state.status.set_aside, *faults]):
        subject, fault = f"sensor {name}", faults.get(name)
        told = state.alerts.open.get(subject)
        if fault is None or name not in states.model.gauges:
            events += state.alerts.tell(subject, None, time)
        elif told is None or told.candidates[0].cause != fault:
            gauge = states.model.gauges[name]
            number = state.timeline.wrong_clocks.get(name, state.sensors.health[name].raw)
            account = sensor_account(gauge, fault, number, gauge in supplied)
            events += state.alerts.tell(subject, account, time)
    state.status = replace(state.status, set_aside=tuple(faults))
    return events


def intrusion_alerts(
    state: Checkpoint, states: StateVector, intrusions: Intrusions, supervisor: Supervisor, time: float, step: float
) -> list[AlertEvent]:
    """An isolation that a pulse has set off gives it its alert. `step` is the filter's, in s."""
    opened = state.intrusions.open
    events, is_awaited = [], state.intrusions.began is not None and not state.intrusions.is_other
    for subject in [subject for subject, end in opened.items() if end <= time and not is_awaited]:
        del opened[subject]
        events += state.alerts.tell(subject, None, time)
    if found := intrusions.review(time):
        isolation = state.supervisor.isolation
        is_same = isolation is not None and isolation.onset >= found.began - 3 * step
        subject = subject_of(isolation.number if isolation and is_same else state.supervisor.register.take_number())
        supervisor.withdraw(subject)
        supervisor.unlearn()
        if found.is_sequel and opened:
            events += state.alerts.tell(subject, None, time)
            subject = max(opened, key=opened.__getitem__)
        opened[subject] = time + _PULSE_STANDS
        events += state.alerts.tell(subject, intrusion_account(states, found), time)
    return events
