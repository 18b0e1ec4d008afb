"""The slow test of a town: every two hours its leaks are refitted and placed anew, and the next one is sought."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Floats
from twin.estimation.kalman import Gaussian
from twin.estimation.signatures import Effect, Signatures
from twin.estimation.subspace import Subspace
from twin.estimation.window import Filtered
from twin.faults.kinds import Leak
from twin.faults.leak_courses import Course, CourseFit, Places
from twin.faults.register import Entry, Register
from twin.monitor.alerts import Alerts
from twin.monitor.epochs import Epoch
from twin.monitor.estimator import Estimator
from twin.monitor.messages import leak_account
from twin.monitor.results import AlertEvent
from twin.model.priors import typical_town_leak

PERIOD = 7000.0  # s; just under two hours, for readings come a little early or late
_ODDS = math.log(30.0)  # at which a change is taken to be real
_STICKY = 3.0  # how much likelier another node must be for a leak to move there
_MENDED = 0.25  # of a leak's peak, with two standard deviations, below which it has gone
_NEWS = 0.15  # the change of a leak's size or probability for which its alert is refined


@dataclass
class SlowRecord:
    signatures: Signatures | None = None
    reviews: int = 0


class SlowLeaks:
    """The leaks are the register's entries that have a course."""

    def __init__(
        self, estimator: Estimator, field: Subspace, register: Register, alerts: Alerts, record: SlowRecord
    ) -> None:
        self._estimator, self._window, self._states = estimator, estimator.window, estimator.states
        self._field, self._register, self._alerts, self._record = field, register, alerts, record
        self._window.on_leaving = self._carry if self._states.is_town else None
        self._is_balance = ~self._states.is_logger & ~self._states.is_probe  # flow meters and tanks' levels
        network = self._states.model.network
        ends = np.concatenate([network.start, network.end])
        lengths = np.bincount(ends, np.tile(network.length * network.is_pipe, 2), len(network.nodes))
        lengths = np.maximum(lengths, 1e-3 * lengths.mean()) * network.is_junction
        with np.errstate(divide="ignore"):
            self._priors = np.log(lengths / lengths.sum())  # pipes leak in proportion to their length

    def is_due(self, time: float) -> bool:
        signatures = self._record.signatures
        return signatures is not None and time - signatures.edges[-2] >= PERIOD

    def review(self, time: float, *, may_raise: bool) -> list[AlertEvent]:
        """Empty the window, and bring the leaks up to date with all its steps."""
        self._window.keep(0)
        self._record.reviews += 1
        numbers = list(self._courses())
        turns = {*numbers[-1:], *numbers[self._record.reviews % max(len(numbers), 1) :][:1]}
        fit = self._fit()
        if may_raise and self._signatures.periods > 1 and (found := fit.next_change()).odds > _ODDS:
            if found.course is None:
                number = self._register.take_number()
                self.enter(number, Entry(Leak(int(np.argmax(found.places))), f"fault {number}"), found.onset)
            else:
                number = numbers[found.course]
                self.allow_jump(number, found.onset)
            turns.add(number)
            fit = self._fit()
        if any(not course.sizes.any() for course in self._courses().values()):  # it has no course to be placed by yet
            self._refit(fit)
            fit = self._fit()
        events = self._refit(fit, turns, time)
        self.begin_period()
        return events

    def enter(self, number: int, entry: Entry, onset: float) -> None:
        """Add a leak to the register, with no size yet."""
        assert entry.fault
        course = Course(entry.fault.element, [onset], np.zeros(self._signatures.periods))
        self._register.enter(number, replace(entry, fault=Leak(course.node), course=course))

    def allow_jump(self, number: int, time: float) -> None:
        self._courses()[number].jumps.append(time)

    def begin_period(self) -> None:
        """With the window's first step."""
        if self._record.signatures:
            means = self._signatures.begin_period()
            for course in self._courses().values():
                course.sizes = means @ course.sizes

    def remove(self, number: int, since: float) -> None:
        """The leak has gone since then. The window must be empty."""
        course = self._courses()[number]
        self._change(course, course.node, course.sizes * (np.array(self._signatures.edges[:-1]) < since))

    @property
    def _signatures(self) -> Signatures:
        assert self._record.signatures
        return self._record.signatures

    def _courses(self) -> dict[int, Course]:
        return {number: entry.course for number, entry in self._register.entries.items() if entry.course}

    def _carry(self, steps: Sequence[Filtered[Epoch]]) -> None:
        record, first = self._record, steps[0].step
        record.signatures = record.signatures or Signatures.starting(first.start, len(first.at), len(self._field))
        effects = [Effect(each.step.by_leaks, each.step.levels_by_leaks) for each in steps]
        record.signatures.carry(list(zip(steps, effects, strict=True)), self._is_balance, steps[-1].step.time)

    def _coordinates(self) -> Floats:
        basis = self._field.basis
        return np.pad(basis / self._field.sd[:, None], ((0, 0), (0, len(self._field) - basis.shape[1])))

    def _fit(self) -> CourseFit:
        places = Places(self._coordinates(), self._priors, typical_town_leak(self._states.zones.mean_demand))
        return CourseFit(self._signatures, places, list(self._courses().values()))

    def _refit(self, fit: CourseFit, turns: set[int] | None = None, time: float = 0.0) -> list[AlertEvent]:
        """Take the fit's sizes into the model. The leaks whose `turns` it is are placed anew, and told."""
        events, courses = list[AlertEvent](), self._courses()
        located = {number: fit.locate(index) for index, number in enumerate(courses) if number in (turns or ())}
        for (number, course), (sizes, sd) in zip(courses.items(), fit.sizes(), strict=True):
            entry, node, places = self._register.entries[number], course.node, located.get(number)
            if places is not None:
                ranked = np.argsort(-places, kind="stable").tolist()
                node = ranked[0] if places[ranked[0]] > _STICKY * places[node] else node
                course.rivals = [other for other in ranked[:9] if other != node]
            self._change(course, node, np.maximum(sizes, 0.0))
            course.sd, course.peak = sd, max(course.peak, sizes[-1] - 2 * sd)
            entry.fault = Leak(node, float(course.sizes[-1]))
            if turns is not None and sizes[-1] + 2 * sd < _MENDED * course.peak:
                self.remove(number, self._signatures.edges[-2])
                events += self._alerts.tell(self._register.entries.pop(number).subject or "", None, time)
            elif entry.subject and places is not None:
                events += self._tell(entry.subject, course, places, time)
        return events

    def _change(self, course: Course, node: int, sizes: Floats) -> None:
        """Undo what the filter has learned only because the model lacked this change."""
        coordinates, estimate = self._coordinates(), self._window.estimate
        change = np.outer(sizes, coordinates[node]) - np.outer(course.sizes, coordinates[course.node])
        self._window.restart(Gaussian(estimate.x + self._signatures.take_in(change), estimate.P))
        course.node, course.sizes = node, sizes

    def _tell(self, subject: str, course: Course, places: Floats, time: float) -> list[AlertEvent]:
        account, told = leak_account(self._states, course, places), self._alerts.open.get(subject)
        if told and told.candidates:
            before, now = told.candidates[0], account.candidates[0]
            is_alike = abs((now.size or 0.0) - (before.size or 0.0)) < _NEWS * (before.size or 0.0)
            if is_alike and now.element == before.element and abs(now.probability - before.probability) < _NEWS:
                return []
        return self._alerts.tell(subject, account, time)
