"""The slow test of a town: every two hours its leaks are refitted and placed anew, and the next one is sought."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.arrays import Floats
from twin.estimation.kalman import Gaussian
from twin.estimation.signatures import Effect, Signatures
from twin.estimation.subspace import Subspace
from twin.estimation.window import Filtered
from twin.faults.kinds import Leak
from twin.faults.leak_courses import Course, CourseFit, Places
from twin.faults.register import Entry, Register, subject_of
from twin.model.priors import typical_town_leak
from twin.model.visibility import by_zone
from twin.monitor.alerts import Alerts
from twin.monitor.epochs import Epoch
from twin.monitor.estimator import Estimator
from twin.monitor.evidence import evidence
from twin.monitor.messages import leak_account
from twin.monitor.results import AlertEvent, Evidence, TrackedLeak
from twin.network.layout import Network
from twin.stored import Array

_PERIOD = 7000.0  # s; just under two hours, for readings come a little early or late
_DAY = 86400.0
_ODDS = math.log(30.0)  # at which a change is taken to be real
_SURE = 0.9  # that a leak is real, once it is fitted, for its alert to open
_STICKY = 3.0  # how much likelier another node must be for a leak to move there in the model
_MENDED = 0.25  # of a leak's peak, below which it has gone
_AFTERMATH = 5 * _DAY  # for which a mended leak's past is still refitted, lest an error in it pass for a new leak
_NEWS = 0.15  # the change of a leak's size or probability for which its alert is refined
_SURVEY = 6  # reviews between two surveys of what would be noticed
_SHOWS = 0.5  # of a leak's effect on the sensor that shows it best, for another to be named too


@dataclass
class SlowRecord:
    signatures: Signatures | None = None
    clarity: Array | None = None  # the last epoch's `by_leaks`, over each row's noise
    reviews: int = 0
    smallest: dict[str, float] = field(default_factory=dict)  # m3/s by zone, that would be noticed within a day
    mended: list[Course] = field(default_factory=list)  # leaks that have just left the register


class SlowLeaks:
    """The leaks are the register's entries that have a course."""

    def __init__(
        self, estimator: Estimator, leak_field: Subspace, register: Register, alerts: Alerts, record: SlowRecord
    ) -> None:
        self._window, self._states, self._field = estimator.window, estimator.states, leak_field
        self._register, self._alerts, self._record = register, alerts, record
        self._window.on_leaving = self._carry if self._states.shows_slow_leaks else None
        self._last: Epoch | None = None
        self._is_balance = ~self._states.is_logger & ~self._states.is_probe  # flow meters and tanks' levels
        self._priors = _place_priors(self._states.model.network)

    def is_due(self, time: float) -> bool:
        signatures = self._record.signatures
        return signatures is not None and time - signatures.edges[-2] >= _PERIOD

    def review(self, time: float, *, may_raise: bool) -> list[AlertEvent]:
        """Empty the window, and bring the leaks up to date with all its steps. They are placed anew in turns."""
        record = self._record
        self._window.keep(0)
        record.reviews += 1
        record.mended = [course for course in record.mended if time - (course.mended or 0.0) < _AFTERMATH]
        numbers = list(self._courses())
        turns = {*numbers[-1:], *numbers[record.reviews % max(len(numbers), 1) :][:1]}
        fit = self._fit()
        if may_raise and record.reviews % _SURVEY == 0:
            record.smallest = by_zone(self._states, fit.least_sizes(_DAY, _ODDS))
        if may_raise and (found := fit.next_change()) and found.odds > _ODDS:
            number = self._register.take_number() if found.course is None else numbers[found.course]
            if found.course is None:
                self.enter(number, subject_of(number), found.node, found.onset)
            else:
                self.allow_jump(number, found.onset)
            turns.add(number)
            fit = self._fit()
        if all(course.places.any() for course in self._courses().values()):
            self._refit(fit, turns)
        else:  # a new one needs sizes to be placed, and rivals to show whether it loses any water
            self._refit(fit, ())
            self._refit(self._fit(), turns)
            self._refit(self._fit(), ())
        events = [event for number in self._courses() for event in self._report(number, time)]
        self.begin_period()
        return events

    def enter(self, number: int, subject: str | None, node: int, onset: float) -> None:
        """Add a leak to the register. The next review gives it its size."""
        course = Course(node, [onset], np.zeros(self._signatures.periods), np.zeros(len(self._priors), np.float32))
        entry = Entry(Leak(node), subject, course=course, origin="found" if subject else "accepted", onset=onset)
        self._register.enter(number, entry)

    def withdraw(self, number: int) -> None:
        """Take a leak out of the model, and out of the register."""
        self._window.keep(0)
        course = self._courses()[number]
        self._change(course, course.node, 0 * course.sizes)
        del self._register.entries[number]

    def allow_jump(self, number: int, time: float) -> None:
        self._courses()[number].jumps.append(time)

    def begin_period(self) -> None:
        """With the window's first step."""
        if self._record.signatures:
            means = self._signatures.begin_period(_DAY)
            for course in (*self._courses().values(), *self._record.mended):
                course.sizes = means @ course.sizes

    def tracked(self) -> dict[str, TrackedLeak]:
        """Those that have an open alert, by its id."""
        leaks = {}
        for number, course in self._courses().items():
            if alert := self._alerts.open.get(self._register.entries[number].subject or ""):
                lost = float(course.sizes @ np.diff(self._signatures.edges))
                leaks[alert.id] = TrackedLeak(
                    float(course.sizes[-1]), course.sd, float(course.sizes.max()), lost, course.places
                )
        return leaks

    @property
    def _signatures(self) -> Signatures:
        assert self._record.signatures
        return self._record.signatures

    def _courses(self) -> dict[int, Course]:
        return {number: entry.course for number, entry in self._register.entries.items() if entry.course}

    def _carry(self, steps: Sequence[Filtered[Epoch]]) -> None:
        record, first, last = self._record, steps[0].step, steps[-1].step
        record.signatures = record.signatures or Signatures.starting(first.start, len(first.at), len(self._field))
        effects = [Effect(each.step.by_leaks, each.step.levels_by_leaks) for each in steps]
        record.signatures.carry(list(zip(steps, effects, strict=True)), self._is_balance, last.time)
        self._last = last
        record.clarity = last.by_leaks / np.sqrt(last.white.diagonal())[:, None]

    def _coordinates(self, nodes: int | slice) -> Floats:
        """Of a leak of 1 m3/s at each, along the last axis."""
        known = self._field.basis[nodes] / self._field.sd[0]
        unused = np.zeros((*known.shape[:-1], len(self._field) - known.shape[-1]))
        return np.concatenate([known, unused], axis=-1)

    def _fit(self) -> CourseFit:
        places = Places(self._coordinates(slice(None)), self._priors, typical_town_leak(self._states.zones.mean_demand))
        return CourseFit(self._signatures, places, [*self._courses().values(), *self._record.mended])

    def _refit(self, fit: CourseFit, turns: Collection[int]) -> None:
        """Take the fit's sizes into the model, and the places of the leaks whose `turns` it is."""
        courses = self._courses()
        located = {number: fit.locate(index) for index, number in enumerate(courses) if number in turns}
        fitted = fit.sizes()
        for course, (sizes, _) in zip(self._record.mended, fitted[len(courses) :], strict=True):
            self._change(course, course.node, np.maximum(sizes, 0.0))
        for (number, course), (sizes, sd) in zip(courses.items(), fitted, strict=False):
            course.places = located.get(number, course.places).astype(np.float32)
            best = int(np.argmax(course.places))
            node = best if course.places[best] > _STICKY * course.places[course.node] else course.node
            self._change(course, node, np.maximum(sizes, 0.0))
            earlier = course.sizes[np.array(self._signatures.edges[1:]) <= course.jumps[:2][-1]]
            if len(course.jumps) > 1 and 0 < earlier.max(initial=0.0) < _MENDED * course.sizes[-1]:
                del course.jumps[0]  # it was dated too early
            course.sd, course.peak = sd, max(course.peak, float(sizes[-1]) - sd)
            self._register.entries[number].fault = Leak(node, float(course.sizes[-1]))

    def _change(self, course: Course, node: int, sizes: Floats) -> None:
        """Undo what the filter has learned only because the model lacked this change."""
        change = np.outer(sizes, self._coordinates(node)) - np.outer(course.sizes, self._coordinates(course.node))
        estimate = self._window.estimate
        self._window.restart(Gaussian(estimate.x + self._signatures.take_in(change), estimate.P))
        course.node, course.sizes = node, sizes

    def _report(self, number: int, time: float) -> list[AlertEvent]:
        """End a leak that has gone, and tell of one that is new or has changed."""
        entry, course = self._register.entries[number], self._courses()[number]
        told = self._alerts.open.get(entry.subject or "")
        is_real = course.places.sum() > math.exp(-_ODDS)
        if entry.subject and not told:  # if its rivals have taken up all of it, it was an error in the pressures
            is_real &= course.sizes.max() >= _MENDED * course.peak
        margin = 0.0 if len(course.jumps) > 1 else 2 * course.sd  # a jump has been shown already
        if not is_real or course.sizes[-1] + margin < _MENDED * course.peak:
            course.mended = max(course.jumps[1:], default=time)
            is_kept = is_real & (np.array(self._signatures.edges[1:]) <= course.mended)
            self._change(course, course.node, course.sizes * is_kept)
            self._record.mended += [course] if is_real else []
            return self._alerts.tell(self._register.entries.pop(number).subject or "", None, time)
        is_going = course.sizes[-1] < course.peak / 2  # its alert keeps the size that it had
        if (is_going if told else course.places.sum() < _SURE) or not entry.subject or self._record.clarity is None:
            return []
        shown = np.abs(self._record.clarity @ self._coordinates(course.node))
        rows = [row for row in np.argsort(-shown, kind="stable").tolist() if shown[row] >= _SHOWS * shown.max()]
        account = leak_account(self._states, course, rows)._replace(evidence=self._evidence(course, rows))
        if told:
            before, now = told.candidates[0], account.candidates[0]
            is_alike = abs((now.size or 0.0) - (before.size or 0.0)) < _NEWS * (before.size or 0.0)
            is_alike &= abs(now.probability - before.probability) < _NEWS
            if is_alike and (now.element, account.onset) == (before.element, told.onset):
                return []
        return self._alerts.tell(entry.subject, account, time)

    def _evidence(self, course: Course, rows: Sequence[int]) -> tuple[Evidence, ...]:
        """Of the last step. The filter's passing states have taken up whatever the leak leaves unexplained."""
        if (last := self._last) is None:
            return ()
        effect = last.by_leaks @ self._coordinates(course.node) * course.sizes[-1]
        sd = np.sqrt(last.white.diagonal() + last.lasting.diagonal())
        return evidence(self._states, rows, last.reading, last.observed - last.predicted + effect, effect, sd)


def _place_priors(network: Network) -> Floats:
    """(nodes,) logarithms. Pipes leak in proportion to their length."""
    ends = np.concatenate([network.start, network.end])
    lengths = np.bincount(ends, np.tile(network.length * network.is_pipe, 2), len(network.nodes))
    lengths = np.maximum(lengths, 1e-3 * (lengths.mean() or 1.0)) * network.is_junction
    return np.log(np.maximum(lengths / (lengths.sum() or 1.0), 1e-300))
