"""The streaming twin: readings go in, and predictions, calibrations and alerts come out."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import repeat

import numpy as np

from twin.model import Model
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block, Clock, StateVector
from twin.monitor.carry_over import carry_over, set_back
from twin.monitor.checkpoint import Checkpoint, blank, read_checkpoint, write_checkpoint
from twin.monitor.corrections import Correction, corrections
from twin.monitor.events import Event
from twin.monitor.format_1 import migrate
from twin.monitor.messages import standing_fault
from twin.monitor.operator import check_event
from twin.monitor.ordering import Roles, Second
from twin.monitor.results import Alert, AlertEvent, Comparison, Estimate, StandingFault, Status, Step, TrackedLeak
from twin.monitor.revision import BY_HAND, LONGEST_DELAY, Revision, reconcile, rerun
from twin.monitor.verdict import unjudged
from twin.monitor.watch import Watch
from twin.monitor.what_if import Present
from twin.network.layout import Properties
from twin.network.state import Conditions
from twin.readings.reading import Reading


class Twin:
    """Follows one site on the readings' own time, so the same readings always give the same results.

    `saved` is what `save` gave, for the same site; with `edited`, for the site before an edit. One twin serves one
    thread.
    """

    def __init__(self, model: Model, saved: bytes | None = None, *, edited: bool = False) -> None:
        self._model, self._gauges = model, dict(model.gauges)
        self._roles = Roles.of(model.gauges, model.site.twin.lateness)
        self._by_hand = {name: BY_HAND for name, sensor in model.site.sensors.items() if sensor.reports == "by_hand"}
        self._states = states = StateVector(model, stream=True)
        self._measurement = MeasurementModel(states)
        self.was_edited = False  # the saved state had to be carried over
        if saved is None:
            state = blank(states).model_copy(update={"revision": Revision()})
        else:
            state, is_alike = read_checkpoint(saved, states, {1: migrate}, edited=edited)
            state, self.was_edited = state if is_alike else carry_over(state, states), not is_alike
        self._watch = Watch(self._measurement, state)

    def feed(self, readings: Iterable[Reading], received: Iterable[float | None] | None = None) -> list[Step]:
        """Take readings in their order of arrival. Returns a step for each second that is now complete.

        `received` is the time at which each arrived, by which a wrong clock is told from a gap sooner.
        """
        steps = []
        for reading, arrival in zip(readings, repeat(None) if received is None else received, strict=False):
            if reading.sensor in self._gauges and math.isfinite(reading.value + reading.time):
                timeline = self._watch.state.timeline
                steps += self._steps(timeline.add(reading, self._roles, arrival))
                if timeline.overdue:
                    steps += self._take_overdue(arrival)
        return steps

    def finish(self) -> list[Step]:
        """Stop waiting for late readings. More may be fed afterwards."""
        steps = self._steps(self._watch.state.timeline.drain(self._roles))
        revision = self._watch.state.revision
        return steps + self._revise() if revision and revision.pending else steps

    def tell(self, event: Event) -> list[AlertEvent]:
        """Take what an operator did. One whose time the readings have not reached waits until they have."""
        check_event(event, self._states)
        if self.time is None or event.time > self.time:
            self._watch.state.operator.waiting.append(event)
            return []
        return self._watch.apply(self._logged(event))

    def tell_the_rest(self) -> list[AlertEvent]:
        """At the end of a recording, take the events that came after its last reading."""
        operator = self._watch.state.operator
        waiting, operator.waiting = operator.waiting, []
        return [each for event in waiting for each in self._watch.apply(self._logged(event))]

    def accept(self) -> list[AlertEvent]:
        """Take the network's present state as healthy. Ends every alert but those of sensors that are set aside."""
        return [] if self.time is None else self.tell(Event(0, self.time, "accept"))

    def can_accept(self, alert: str) -> bool:
        """Whether an open alert has this id, and is not that of a sensor which is set aside."""
        opened = self._watch.state.alerts.open
        return any(own.id == alert and not subject.startswith("sensor") for subject, own in opened.items())

    def present(self) -> Step:
        """The network as the twin has it now, without readings."""
        return self._watch.present(self.time or 0.0, (), ())

    def as_it_stands(self) -> Present | None:
        """For `what_if`."""
        forecast = self._watch.forecast
        is_settled = forecast.salt is None or forecast.salt.settles or not len(self._measurement.probes)
        arrived = None if is_settled or forecast.salt is None else forecast.salt.at_probes()
        inputs = replace(forecast.record.inputs, salt=forecast.node_salt(), arrived=arrived)
        return None if self.time is None else Present(self._states, forecast.values, inputs)

    def corrections(self) -> list[Correction]:
        return corrections(self._states, self._watch.subspace, self._watch.estimator.window.estimate)

    def save(self) -> bytes:
        return write_checkpoint(self._watch.saved())

    @property
    def time(self) -> float | None:
        """Of the last step."""
        time = self._watch.state.forecast.time
        return None if time is None else float(time)

    @property
    def late(self) -> int:
        """How many readings were not judged, because they came too late or their time was wrong."""
        return self._watch.state.timeline.late

    @property
    def alerts(self) -> list[Alert]:
        """The open ones."""
        return list(self._watch.state.alerts.open.values())

    @property
    def status(self) -> Status:
        status, obstacle = self._watch.state.status, self.obstacle
        return replace(status, verdict="unknown", reason=obstacle) if obstacle else status

    @property
    def obstacle(self) -> str:
        """Why the readings that are coming in are not being judged, if they are not."""
        return unjudged(self._watch.state.timeline, self._roles) or self._watch.obstacle

    @property
    def patience(self) -> float:
        """s for which the site may be quiet and healthy, as the pace of its readings and their batches have it."""
        timeline = self._watch.state.timeline
        return max([timeline.interval, self._watch.state.sensors.pace, *timeline.slow(self._roles).values()])

    @property
    def properties(self) -> Properties:
        """The calibrated network, with any throttles that stand. Each zone has its mean demand over a week."""
        states, x = self._states, self._watch.subspace.expand(self._watch.estimator.window.estimate.x)
        if states.is_town:
            x[states[Block.SURGE]] = x[states[Block.SWING]] = 0.0
            clocks = [Clock(float(time), time) for time in range(0, 7 * 86400, 3600)]
            patterns = np.array([states.zones.pattern(clock.model) for clock in clocks])
            factors = np.array([states.passing_demand(x, clock) for clock in clocks])
            x[states[Block.SWING]] = (factors * patterns).sum(axis=0) / patterns.sum(axis=0) - 1
        return self._measurement.values(x, None, self._watch.state.supervisor.register.faults).properties

    @property
    def faults(self) -> Conditions:
        """The leaks, closures and openings that stand in the model."""
        values = self._watch.forecast.values
        return Conditions(status=values.status, leaks=values.leaks)

    @property
    def register(self) -> list[StandingFault]:
        """All that stands in the model beside its calibration, the oldest first."""
        watch = self._watch
        return [
            standing_fault(self._states, number, entry, watch.estimator.as_estimated(entry.fault), watch.state.alerts)
            for number, entry in watch.state.supervisor.register.entries.items()
            if entry.fault
        ]

    @property
    def leaks(self) -> dict[str, TrackedLeak]:
        """A town's, by the ids of their alerts."""
        return self._watch.supervisor.slow.tracked()

    @property
    def smallest_leaks(self) -> dict[str, float]:
        """m3/s by zone, that would be noticed within a day. Empty without a slow test, and on the first day."""
        return self._watch.state.supervisor.slow.smallest

    @property
    def progress(self) -> float:
        """Of the learning, from 0 to 1."""
        return self._watch.supervisor.progress

    @property
    def solves(self) -> int:
        return self._measurement.solver.solves

    @property
    def parameters(self) -> dict[str, Estimate]:
        return self._watch.parameters

    def _steps(self, seconds: list[Second]) -> list[Step]:
        steps = []
        for second in seconds:
            state = self._watch.state
            due = [event for event in state.operator.waiting if event.time < second[0]]
            state.operator.waiting = [event for event in state.operator.waiting if event not in due]
            steps.append(self._step(second, [self._logged(event) for event in due]))
            if state.revision:
                state.revision.log(*second)
            self._keep_revision()
        revision = self._watch.state.revision
        if revision and (revision.pending or seconds) and revision.is_due(self._watch.state.timeline, self._delays()):
            steps += self._revise()
        return steps

    def _step(self, second: Second, due: list[Event]) -> Step:
        told = [each for event in due for each in self._watch.apply(event)]
        totals = self._watch.totals
        step = self._watch.step(second[0], totals.as_flows(second[1]), self._delays())
        return replace(step, comparisons=totals.as_totals(step.comparisons), events=(*told, *step.events))

    def _logged(self, event: Event) -> Event:
        """An alert has another id when the readings are judged anew, so an acceptance is kept by its subject."""
        state = self._watch.state
        if event.kind == "accept" and event.element:
            subject = next((subject for subject, a in state.alerts.open.items() if a.id == event.element), "none")
            event = replace(event, element=subject)
        if state.revision:
            state.revision.events.append(event)
        return event

    def _delays(self) -> dict[str, float]:
        slow = self._watch.state.timeline.slow(self._roles)
        return {name: min(delay, LONGEST_DELAY) for name, delay in slow.items()} | self._by_hand

    def _keep_revision(self) -> None:
        """There is one while some sensor is known to be slow, and at the start until each has reported."""
        state, delays = self._watch.state, self._delays()
        revision = state.revision
        is_starting = (
            revision is not None and revision.since is None and self._roles.regular > set(state.timeline.voters)
        )
        if revision and not revision.pending and (revision.is_full or not (delays or is_starting)):
            state.revision = revision = None
        if delays and not revision:
            state.revision = Revision(self._base(), state.timeline.done)

    def _base(self) -> str:
        return self._watch.saved().model_dump_json(exclude={"revision", "timeline", "labels"})

    def _take_overdue(self, received: float | None) -> list[Step]:
        state = self._watch.state
        timeline = state.timeline
        overdue, timeline.overdue = timeline.overdue, []
        if timeline.strays and timeline.is_false_start() and not self.alerts:
            self._watch = Watch(self._measurement, blank(self._states).model_copy(update={"revision": Revision()}))
            return self.feed(timeline.strays, repeat(received))
        if earlier := timeline.step_back(self._roles, received):
            timeline.late = max(timeline.late - len(earlier), 0)
            self._watch = Watch(self._measurement, set_back(self._watch.saved(), self._states, earlier[0].time))
            return self.feed(earlier, repeat(received))
        for reading in overdue:
            clock = timeline.voters.get(reading.sensor)
            is_in_order = not (clock and clock.has_gone_back)
            if state.revision and is_in_order and state.revision.take(reading, self.time or 0.0, 2 * timeline.interval):
                timeline.late -= 1
        return self._steps([])

    def _revise(self) -> list[Step]:
        """Judge the late readings. Their comparisons come in a step at the present time."""
        before, delays = self._watch.state, self._delays()
        revision, timeline, now = before.revision, before.timeline, self.time
        assert revision and now is not None
        revision.pending = [reading for reading in revision.pending if reading.sensor not in timeline.wrong_clocks]
        base = Checkpoint.model_validate_json(revision.base) if revision.base else blank(self._states)
        base.timeline, base.labels, base.operator.waiting = timeline, before.labels, before.operator.waiting
        self._watch = Watch(self._measurement, base)
        reached = (
            timeline.voters[name].time if name in timeline.voters else now - delay for name, delay in delays.items()
        )
        cut = max(min(reached, default=now), now - 2 * max(delays.values(), default=0.0))
        if revision.since is None and self._roles.regular > set(timeline.voters):
            cut = -math.inf
        base.revision, comparisons, passed = rerun(revision, cut, self._step, self._base)
        for event in base.revision.events:
            if event.time >= now:
                self._watch.apply(event)
        events = reconcile(before.alerts, base.alerts, passed, now)
        return [self._watch.present(now, tuple[Comparison, ...](comparisons), events)] if comparisons or events else []
