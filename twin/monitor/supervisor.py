"""The supervisor: it tests each epoch before the filter learns from it, and keeps the register and the alerts."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from twin.arrays import Flags
from twin.estimation.detection import Finding, detect
from twin.estimation.subspace import Subspace
from twin.estimation.window import LAG
from twin.faults.kinds import Leak, Swapped, Unexplained
from twin.faults.ranking import Action, Explanation
from twin.faults.register import Entry, Register, subject_of
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block
from twin.monitor.alerts import Account, Alerts
from twin.monitor.epochs import Draft, Epoch
from twin.monitor.estimator import Estimator, Innovation
from twin.monitor.isolation import Isolation, Isolator
from twin.monitor.messages import fault_account
from twin.monitor.results import AlertEvent
from twin.monitor.slow_leaks import SlowLeaks, SlowRecord

_RIG_LEARNING = 8  # epochs
_TOWN_LEARNING = 2 * 86400.0  # s: each hour of the day is seen twice
_FIRST_ON_RECORD = 16  # epochs from which a town's noise is known well enough for its tests to go on record
_IN_A_ROW, _IN_A_ROW_IN_A_TOWN = 2, 3  # failed tests that make an alarm
_RECOVERED = 0.8  # the score that ends a rig's run of them: the filter would learn a fault that hovers about 1
_MARGIN = 1.5  # by which those must pass the worst run on record
_GROSS = 2.0  # times the threshold: what a model may be off by at an operating point that is new to it
_RECORD_MEMORY = 14 * 86400.0  # s
_PROBABLY_KNOWN = 0.05  # with this probability of a change to a standing fault, no new alert opens yet
_NEW_SIZE, _CHANGED_SIZE = 0.3, 1.0  # standard deviations of a fault's extent
_YOUNG = 3  # epochs of isolation, within which it may be of the interruption itself
_FIRST_DAY = 6 * 3600.0  # s after which a town that has fitted throughout may raise a gross fault
_SUSPECT = 0.4  # the score from which the end of a standing fault is tested for
_ENDS = math.log(100.0)  # the odds against its ending in any one epoch
_MENDED = 0.25  # a fault's extent, with two standard deviations, below which it has gone


class Phase(StrEnum):
    LEARNING = "learning"  # a site's first readings: only a gross fault is raised
    WATCHING = "watching"
    ISOLATING = "isolating"  # a change has been found, and the calibration is held until its cause joins the model


@dataclass
class SupervisorRecord:
    began: float | None = None  # the start of the first epoch
    epochs: int = 0  # that have been learned from
    watched: float = 0.0  # s that they cover
    score: float = 0.0  # the last test's statistic over its threshold
    failed: list[float] = field(default_factory=list)  # the times of the present run of failed tests
    accused: int = 0  # the row that fitted worst in the last of them
    recent: list[float] = field(default_factory=list)  # the last statistics, which are not on record yet
    worst: float = 0.0  # the highest statistic that a run of tests has held without a fault, slowly forgotten
    isolation: Isolation | None = None
    register: Register = field(default_factory=Register)
    slow: SlowRecord = field(default_factory=SlowRecord)


class Supervisor:
    def __init__(
        self,
        measurement: MeasurementModel,
        estimator: Estimator,
        leak_field: Subspace,
        alerts: Alerts,
        record: SupervisorRecord,
    ) -> None:
        self._estimator, self._alerts, self.record = estimator, alerts, record
        self._states, self._window = estimator.states, estimator.window
        self._isolator = Isolator(measurement, estimator, record.register)
        self.slow = SlowLeaks(estimator, leak_field, record.register, alerts, record.slow)
        network = self._states.model.network
        self._has_settings = bool(len(network.devices) or len(network.tanks))
        self._in_a_row = _IN_A_ROW_IN_A_TOWN if self._states.is_town else _IN_A_ROW

    @property
    def progress(self) -> float:
        """Of the learning, from 0 to 1."""
        record = self.record
        return min(record.watched / _TOWN_LEARNING if self._states.is_town else record.epochs / _RIG_LEARNING, 1.0)

    @property
    def phase(self) -> Phase:
        return Phase.ISOLATING if self.record.isolation else Phase.LEARNING if self.progress < 1 else Phase.WATCHING

    @property
    def is_held(self) -> bool:
        """Whether the calibration learned nothing from the last epoch."""
        return self.record.isolation is not None or self.record.score > 1

    def review(self, draft: Draft, innovation: Innovation, *, may_alarm: bool, residence: float) -> list[AlertEvent]:
        """Test the epoch, and let the filter learn what it may from it."""
        record, epoch = self.record, innovation.epoch
        record.began = epoch.start if record.began is None else record.began
        if isolation := record.isolation:
            self._estimator.update(draft, innovation, is_held=True)
            self._isolator.follow(isolation, residence)
            return self._follow(isolation, epoch.time)
        rate = self._states.model.site.twin.false_alarm_rate
        finding, shown = detect(self._window, epoch, rate)
        record.score = max(finding.score, 0.0) / self._threshold()
        if _SUSPECT < record.score <= 1:
            record.score = max(record.score, self._isolator.odds_of_an_end(draft.epoch, innovation.foreseen) / _ENDS)
        is_alarm = self._count_failures(finding, epoch) and may_alarm
        self._estimator.update(draft, innovation, is_held=record.score > 1)
        if is_alarm:
            return self._begin_isolation(finding, shown, residence)
        self._window.keep(LAG - 1)
        self._keep_record(finding.score, epoch)
        events = self._end_mended(epoch.time)
        if self.slow.is_due(epoch.time) and not record.failed:
            events += self.slow.review(epoch.time, may_raise=math.isfinite(self._threshold()))
        return events

    def ignore(self, rows: Flags, time: float) -> list[AlertEvent]:
        """Forget what these rows said in the window: their sensors have turned out to be faulty."""
        record, isolation = self.record, self.record.isolation
        if any((rows & ~np.isnan(epoch.observed)).any() for epoch in self._window.steps):
            self._estimator.revise(lambda epoch: replace(epoch, observed=np.where(rows, np.nan, epoch.observed)))
        if rows[record.accused]:
            record.failed = []
        if isolation and isolation.rows and rows[isolation.rows].all() and isolation.age <= LAG:
            return self._drop(isolation, time)
        return []

    def accept(self, subjects: Collection[str], time: float, *, is_all: bool) -> list[AlertEvent]:
        """These faults stay in the model without an alert. One that is being isolated joins it as it stands, so that
        the next is not taken for a part of it."""
        record, events = self.record, list[AlertEvent]()
        if (isolation := record.isolation) and (is_all or subject_of(isolation.number) in subjects):
            isolation.is_accepted = True
            events += self._conclude(isolation, time)
        for number, entry in list(record.register.entries.items()):
            if entry.subject in subjects:
                entry.subject, entry.origin = None, "accepted"
                if entry.fault is None:
                    del record.register.entries[number]
        return events

    def reopen(self, subject: str) -> bool:
        """Undo an acceptance. Returns whether the fault still stands."""
        for number, entry in self.record.register.entries.items():
            if subject_of(number) == subject and entry.origin == "accepted":
                entry.subject, entry.origin = subject, "found"
                return True
        return False

    def withdraw(self, subject: str) -> None:
        """Take the fault with this alert out of the model, or stop isolating it: its cause is known otherwise."""
        record = self.record
        if record.isolation and subject_of(record.isolation.number) == subject:
            self._resume()
        for number, entry in list(record.register.entries.items()):
            if entry.subject == subject and not entry.course:
                del record.register.entries[number]
            elif entry.subject == subject:
                self.slow.withdraw(number)

    def interrupt(self, time: float) -> list[AlertEvent]:
        """The last steps may show the start of something that is no fault. Unlearn them, and empty the window."""
        isolation = self.record.isolation
        if isolation:
            return self._drop(isolation, time) if isolation.age < _YOUNG else self._conclude(isolation, time)
        self.unlearn()
        return []

    def unlearn(self) -> None:
        """Likewise, but an isolation goes on."""
        if not self.record.isolation:
            self._estimator.revise(lambda epoch: replace(epoch, is_held=True))
            self._resume()
            self.record.failed = []

    def _threshold(self) -> float:
        """Real noise has heavier tails than the test assumes, so a town's threshold keeps clear of its own record."""
        if not self._states.is_town:
            return 1.0 if self.progress == 1 else _GROSS
        # On the first day, each hour may bring a setting that the model gets wrong.
        if self.progress < 0.5 and (self._has_settings or self.record.watched < _FIRST_DAY):
            return math.inf
        return max(1.0, _MARGIN * self.record.worst) * (1 + (_GROSS - 1) * (1 - self.progress) ** 2)

    def _keep_record(self, statistic: float, epoch: Epoch) -> None:
        record, seconds = self.record, epoch.time - epoch.start
        record.epochs, record.watched = record.epochs + 1, record.watched + seconds
        record.recent = [*record.recent[1 - LAG - self._in_a_row :], statistic]
        if record.epochs >= _FIRST_ON_RECORD:  # a run goes on record only once it cannot be the start of a fault
            memory = min(_RECORD_MEMORY, record.watched)
            record.worst = max(record.worst * math.exp(-seconds / memory), min(record.recent[: self._in_a_row]))

    def _count_failures(self, finding: Finding, epoch: Epoch) -> bool:
        """Whether enough tests have failed in a row. Epochs without the sensor that fits worst count neither way."""
        record, worst = self.record, int(np.argmax(np.abs(finding.alone)))
        if record.score > 1 and not math.isnan(epoch.observed[worst]):
            record.failed, record.accused = [*record.failed[: self._in_a_row - 1], epoch.time], worst
        elif record.score <= (1.0 if self._states.is_town else _RECOVERED) and not math.isnan(
            epoch.observed[record.accused]
        ):
            record.failed = []
        return len(record.failed) >= self._in_a_row and record.score > 1

    def _begin_isolation(self, finding: Finding, shown: int, residence: float) -> list[AlertEvent]:
        record, window = self.record, self._window
        window.keep(max(shown, sum(epoch.time >= record.failed[0] for epoch in window.steps)))
        self.slow.begin_period()
        self._estimator.revise(lambda epoch: replace(epoch, is_held=True))
        record.isolation = self._isolator.begin(finding, residence)
        record.isolation.statistic = min([*record.recent[1 - self._in_a_row :], finding.score])
        record.failed, record.recent = [], []
        return self._tell(record.isolation, window.steps[-1].time)

    def _follow(self, isolation: Isolation, time: float) -> list[AlertEvent]:
        if self._isolator.has_passed(isolation):
            return self._dismiss(isolation, time)
        if self._isolator.has_converged(isolation):
            if not self._is_discrepancy(isolation):
                return self._conclude(isolation, time)
            self._estimator.revise(lambda epoch: replace(epoch, is_held=False))
            return self._dismiss(isolation, time)
        return self._tell(isolation, time) if isolation.diagnosed == isolation.age else []

    def _is_discrepancy(self, isolation: Isolation) -> bool:
        """Whether a town's misfit, which no fault explains, is small enough to be the model's own error.

        That depends on the operating point, so a constant step would be wrong an hour later, and its alert would never
        end. The filter learns it instead, and the slow test gets its evidence.
        """
        if not (self._states.is_town and isolation.finding and isinstance(isolation.best.fault, Unexplained)):
            return False
        return isolation.finding.score < _GROSS * self._threshold()

    def _tell(self, isolation: Isolation, time: float, *, is_final: bool = False) -> list[AlertEvent]:
        """Open or refine the isolation's own alert, unless the change may be one to a fault that has an alert."""
        entries, subject = self.record.register.entries, subject_of(isolation.number)
        new = [
            explanation
            for explanation in isolation.explanations
            if explanation.entry is None
            or (explanation.action == Action.REMOVE and not entries[explanation.entry].subject)
        ]
        is_new = sum(explanation.probability for explanation in new) > 1 - _PROBABLY_KNOWN
        if isolation.is_accepted or not (is_new or is_final or subject in self._alerts.open):
            return []
        return self._alerts.tell(subject, self._account(isolation, new), time)

    def _account(self, isolation: Isolation, rivals: list[Explanation]) -> Account:
        account = fault_account(self._states, isolation, rivals)
        return account._replace(evidence=self._isolator.evidence(isolation, rivals[0]))

    def _conclude(self, isolation: Isolation, time: float) -> list[AlertEvent]:
        """The best explanation joins the model, and the watch goes on."""
        register, best, subject = self.record.register, isolation.best, subject_of(isolation.number)
        own = None if isolation.is_accepted else subject
        standing = register.entries.get(best.entry or 0)
        if standing.course if standing else self._states.shows_slow_leaks and isinstance(best.fault, Leak):
            return self._hand_over(isolation, time)
        is_news = standing is None or (best.action == Action.REMOVE and standing.subject is None)
        events = self._tell(isolation, time, is_final=True) if is_news else self._alerts.tell(subject, None, time)
        moves = [e for e in isolation.explanations if e.action == Action.MOVE]
        if standing and standing.subject and best.action == Action.MOVE:
            onset = self._alerts.open[standing.subject].onset or isolation.onset
            moved = fault_account(self._states, replace(isolation, onset=onset), moves)
            events += self._alerts.tell(standing.subject, moved, time)
        inputs = None if self._states.is_town else replace(self._window.steps[-1].inputs, salt=None)
        self._resume()
        if standing is None or best.entry is None:
            entry = Entry(best.fault, own, 1 - best.probability, None, "found" if own else "accepted", isolation.onset)
            entry.inputs = inputs
            if isolation.onset == self.record.began and not isinstance(best.fault, Swapped):
                entry.subject, entry.origin = None, "correction"  # wrong from the first readings: told once
                events += self._alerts.tell(subject, None, time)
            self._enter(isolation.number, entry)
            return events
        if best.action == Action.REMOVE and standing.subject is None:  # the end of an accepted fault is news
            del register.entries[best.entry]
            if own:
                register.enter(isolation.number, Entry(None, own))
            return events
        if best.action == Action.REMOVE:
            return events + self._alerts.tell(register.entries.pop(best.entry).subject or "", None, time)
        if best.action == Action.RESIZE:
            if best.fault.slot is not None:
                where = self._states[Block.FAULTS].start + best.fault.slot
                self._estimator.free(where, self._window.estimate.x[where], _CHANGED_SIZE)
            return events
        p_wrong = 1 - best.probability / sum(e.probability for e in moves)
        self._enter(best.entry, replace(standing, fault=best.fault, p_wrong=p_wrong, inputs=inputs))
        return events

    def _hand_over(self, isolation: Isolation, time: float) -> list[AlertEvent]:
        """A town's leak goes to the slow test, whose regression the epochs since the onset then join."""
        best, subject = isolation.best, subject_of(isolation.number)
        events = self._tell(isolation, time, is_final=best.entry is None)
        self._estimator.revise(lambda epoch: replace(epoch, is_held=False))
        self._resume()
        if best.entry is None:
            self.slow.enter(
                isolation.number, None if isolation.is_accepted else subject, best.fault.element, isolation.onset
            )
        else:
            events += self._alerts.tell(subject, None, time)
            self.slow.allow_jump(best.entry, isolation.onset)
        return events + self.slow.review(time, may_raise=False)

    def _enter(self, number: int, entry: Entry) -> None:
        slot = self.record.register.enter(number, entry)
        if slot is not None:
            self._estimator.free(self._states[Block.FAULTS].start + slot, 0.0, _NEW_SIZE)

    def _dismiss(self, isolation: Isolation, time: float) -> list[AlertEvent]:
        """An alarm that came to nothing goes on record, which would otherwise lack the very tail that it is kept for.
        A gross one was a fault that has passed."""
        if self._states.is_town and isolation.statistic < _GROSS * self._threshold():
            self.record.worst = max(self.record.worst, isolation.statistic)
        return self._drop(isolation, time)

    def _drop(self, isolation: Isolation, time: float) -> list[AlertEvent]:
        self._resume()
        return self._alerts.tell(subject_of(isolation.number), None, time)

    def _resume(self) -> None:
        self.record.isolation, self.record.score = None, 0.0
        self._window.keep(0)

    def _end_mended(self, time: float) -> list[AlertEvent]:
        """End each fault that has faded: the filter is sure that little of it is left."""
        register, estimate, events = self.record.register, self._window.estimate, list[AlertEvent]()
        for number, entry in list(register.entries.items()):
            if entry.subject and entry.fault and entry.fault.slot is not None:
                where = self._states[Block.FAULTS].start + entry.fault.slot
                if 1 + estimate.x[where] + 2 * math.sqrt(estimate.P[where, where]) < _MENDED:
                    del register.entries[number]
                    self._window.keep(0)
                    events += self._alerts.tell(entry.subject, None, time)
        return events
