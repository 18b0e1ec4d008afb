"""Fault isolation: while the calibration is held, the epochs since a change are searched for its cause."""

import math
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.detection import Finding, examine
from twin.estimation.kalman import mahalanobis
from twin.estimation.window import Pooled, coasted, open_loop
from twin.faults.kinds import AnyFault
from twin.faults.ranking import Action, Explanation, Ranking
from twin.faults.register import Register
from twin.faults.search import Point
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block
from twin.monitor.epochs import Epoch
from twin.monitor.estimator import Estimator
from twin.monitor.evidence import evidence
from twin.monitor.results import Evidence
from twin.stored import Array

_OLDEST = 16  # epochs after which the best explanation is taken as it stands
_GRACE = 4  # epochs more, for readings that are still moving
_RIG_WAIT = 4  # epochs between two diagnoses, at most
_SURE = 0.9
_SETTLING = 8  # epochs that a rig's salt gets at least
# Epochs after which a rig's diagnosis stands, sure or not, if the readings are still. Waiting on would not part causes
# that are alike, and a second fault would be taken for a part of the first.
_ENOUGH = 12
_STILL = 0.02  # of the squared distance, by which the residual may have moved since the diagnosis before
_CALM_SCORE, _CALM_EPOCHS = 0.5, 4
_ODDS_OF_RECOVERY = 2.0  # logarithm
_MOST_GROUPS, _LONGEST_GROUP = 3, 10


@dataclass
class Isolation:
    """One change that is being isolated. Arrays follow `StateVector.rows`, and are those of the last diagnosis."""

    number: int  # in the register, if it turns out to be a new fault
    onset: float
    rows: list[int] = field(default_factory=list)  # that disagree, worst first
    reading: Array | None = None
    finding: Finding | None = None
    explanations: list[Explanation] = field(default_factory=list)
    distance: float = 0.0  # the squared Mahalanobis distance of the last two epochs then
    is_stable: bool = False  # a further diagnosis would change little
    age: int = 0  # epochs since the alarm
    diagnosed: int = 0  # the age at the last diagnosis
    calm: int = 0  # epochs in a row that fit the model from before the change
    is_accepted: bool = False
    statistic: float = 0.0  # the least of the failed tests that made the alarm

    @property
    def best(self) -> Explanation:
        return self.explanations[0]


class Isolator:
    """The estimator's window holds the epochs since the onset, and its `first` is the estimate from before."""

    def __init__(self, measurement: MeasurementModel, estimator: Estimator, register: Register) -> None:
        self._measurement, self._estimator, self._register = measurement, estimator, register
        self._window, self._states = estimator.window, estimator.states
        self._rate = measurement.model.site.twin.false_alarm_rate

    def begin(self, finding: Finding, residence: float) -> Isolation:
        isolation = Isolation(self._register.take_number(), self._window.steps[0].start, finding.culprits)
        self._diagnose(isolation, residence)
        return isolation

    def follow(self, isolation: Isolation, residence: float) -> None:
        """Take the latest epoch in. The diagnosis is made again at the ages 2, 4, 8 and 16, and on a rig also at 12.

        Readings that tell less than before, or are still moving, are not used: they may be on their way back.
        """
        isolation.age += 1
        steps, latest = self._window.steps, self._latest(2)
        finding = examine(latest, self._rate)
        isolation.calm = isolation.calm + 1 if finding.score < _CALM_SCORE else 0
        wait = min(max(isolation.diagnosed, 2), _OLDEST if self._states.is_town else _RIG_WAIT)
        is_due = isolation.age >= isolation.diagnosed + wait and len(steps) >= 2
        if (
            not is_due
            or finding.distance <= 0.6 * isolation.distance
            or np.isnan(steps[-1].observed[isolation.rows]).all()
        ):
            return
        before, now = open_loop(self._window.first.x, steps)[-2:]
        change = mahalanobis(np.nan_to_num(now - before), latest.covariance)
        if change <= max(0.1 * finding.distance, 3 * latest.present.sum() + 6):
            self._diagnose(isolation, residence)

    def has_converged(self, isolation: Isolation) -> bool:
        """Whether more epochs would change little."""
        best = isolation.best
        is_mended = best.action == Action.REMOVE and best.probability > _SURE and isolation.age >= _CALM_EPOCHS
        return is_mended or isolation.is_stable or isolation.diagnosed >= _OLDEST or isolation.age >= _OLDEST + _GRACE

    def has_passed(self, isolation: Isolation) -> bool:
        """Whether the change has gone again. Calm readings are not enough: it would have to show in them."""
        if isolation.calm < _CALM_EPOCHS and not self.has_converged(isolation):
            return False
        latest = self._latest(_CALM_EPOCHS)
        effect = self.effect(isolation.best) * latest.present
        odds = mahalanobis(latest.residual - effect, latest.covariance) - mahalanobis(
            latest.residual, latest.covariance
        )
        return odds > 2 * _ODDS_OF_RECOVERY and examine(latest, self._rate).score < 1

    def odds_of_an_end(self, epoch: Epoch, S: Floats) -> float:
        """The log likelihood ratio that one of the faults that have an alert and no size to fade has ended.

        The effect of that is known in direction and size, so this test sees more than the one for any change.
        """
        residual = epoch.residual(epoch.transition.forward(self._window.estimate.x))
        rows, odds = np.flatnonzero(~np.isnan(residual)), 0.0
        for number, entry in self._register.entries.items():
            if entry.subject and entry.fault and not entry.fault.is_sized and len(rows):
                mended = residual - self._change(epoch, self._register.without(number))
                distances = [mahalanobis(each[rows], S[np.ix_(rows, rows)]) for each in (residual, mended)]
                odds = max(odds, (distances[0] - distances[1]) / 2)
        return odds

    def effect(self, explanation: Explanation) -> Floats:
        """What the explanation does to the rows just now."""
        register = self._register
        faults: list[AnyFault] = register.faults if explanation.entry is None else register.without(explanation.entry)
        if explanation.action == Action.RESIZE:
            faults = [*register.faults, replace(explanation.fault, slot=None)]
        elif explanation.action != Action.REMOVE:
            faults = [*faults, explanation.fault]
        return self._change(self._window.steps[-1], faults)

    def evidence(self, isolation: Isolation, explanation: Explanation) -> tuple[Evidence, ...]:
        finding, reading = isolation.finding, isolation.reading
        if finding is None or reading is None:
            return ()
        return evidence(self._states, isolation.rows, reading, finding.residual, self.effect(explanation), finding.sd)

    def _change(self, epoch: Epoch, faults: list[AnyFault]) -> Floats:
        """Of the rows, were these the faults and not the register's."""
        point, predict = self._point(epoch), self._measurement.predict
        try:
            return predict(*point, faults).z - predict(*point, self._register.faults).z
        except SolverError:
            return np.zeros(len(self._states.rows))

    def _diagnose(self, isolation: Isolation, residence: float) -> None:
        steps, groups = self._window.steps, self._groups()
        age = (steps[groups[0].start].start + steps[-1].time) / 2 - isolation.onset
        unsettled = math.exp(-2 * age / max(residence, 1.0))
        points = [self._point(steps[group[len(group) // 2]]) for group in groups]
        pooled = self._with_free_tanks(self._window.pooled(groups), groups)
        if not pooled.present.any():
            return
        ranking = Ranking(self._measurement, self._estimator.subspace, self._window.first, points, pooled, unsettled)
        earlier, isolation.explanations = isolation.explanations[:1], ranking.rank(self._register)
        latest = self._latest(len(groups[-1]))
        finding, best = examine(latest, self._rate), isolation.best
        if earlier and isolation.finding:
            is_sure = best.probability > _SURE and replace(earlier[0].fault, size=0.0) == replace(best.fault, size=0.0)
            moved = mahalanobis(finding.residual - isolation.finding.residual, latest.covariance)
            if self._states.is_town:
                isolation.is_stable = is_sure and isolation.age >= _CALM_EPOCHS
            elif isolation.age >= _ENOUGH:
                isolation.is_stable = bool(moved < max(_STILL * finding.distance, latest.present.sum()))
            else:
                isolation.is_stable = is_sure and isolation.age >= _SETTLING and moved < _STILL * finding.distance
        readings = np.array([steps[place].reading for place in groups[-1]])
        isolation.reading = np.nansum(readings, axis=0) / np.maximum((~np.isnan(readings)).sum(axis=0), 1)
        isolation.rows = [row for row in finding.culprits if latest.present[row]] or isolation.rows
        isolation.finding = finding
        isolation.distance, isolation.diagnosed = examine(self._latest(2), self._rate).distance, isolation.age

    def _with_free_tanks(self, pooled: Pooled, groups: list[range]) -> Pooled:
        """Faults are tried at one moment. How far they have drained or filled each tank meanwhile counts as noise."""
        levels, steps = self._states[Block.LEVELS], self._window.steps
        healthy = coasted(self._window.first.x, steps)
        effects = [steps[g[-1]].H[:, levels] * 2 * (steps[g[-1]].at - healthy[g[-1]])[levels] for g in groups]
        D = block_diag(*effects) * pooled.present[:, None]
        return pooled._replace(covariance=pooled.covariance + D @ D.T)

    def _groups(self) -> list[range]:
        """The epochs that show the fault fully, by their places, in groups that each stand for one operating point."""
        steps = self._window.steps
        first = min(1, len(steps) - 1)
        if not self._states.is_town:
            last = steps[-1]
            first = max(first + (len(steps) - first) // 3, len(steps) - _LONGEST_GROUP)
            reach = 6 * np.sqrt(last.white.diagonal())
            moved = [k for k in range(first, len(steps)) if (np.abs(steps[k].predicted - last.predicted) > reach).any()]
            return [range(max(moved, default=first - 1) + 1, len(steps))]
        size = min(-(-(len(steps) - first) // _MOST_GROUPS), _LONGEST_GROUP)
        groups = []
        for _, run in groupby(range(first, len(steps)), key=lambda place: steps[place].mode):
            places = list(run)
            groups += [range(max(end - size, places[0]), end) for end in range(places[-1] + 1, places[0], -size)][::-1]
        return groups[-_MOST_GROUPS - 1 :]

    def _latest(self, count: int) -> Pooled:
        end = len(self._window.steps)
        return self._window.pooled([range(max(end - count, 0), end)])

    def _point(self, epoch: Epoch) -> Point:
        """Faults are tried on the steady salt, also in a town."""
        return Point(self._estimator.subspace.expand(epoch.at), replace(epoch.inputs, arrived=None))
