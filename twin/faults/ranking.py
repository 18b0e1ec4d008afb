"""Ranks the changes to the register that could explain a residual, by their posterior probability."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.evidence import Evidence, log_likelihood, weigh
from twin.estimation.kalman import Gaussian
from twin.estimation.subspace import Subspace
from twin.estimation.window import Pooled
from twin.faults.kinds import AnyFault, Swapped, Unexplained
from twin.faults.register import Entry, Register
from twin.faults.search import Curve, Point, Trials
from twin.model.measurement import MeasurementModel

_ROUGH_ERROR, _FINE_ERROR = 0.15, 0.03  # of a fault's effect, without and with its own Jacobian
_MISPLACED = 0.7  # of the effect of a fault's end, where it or another in the register is not what it seems
_FINALISTS, _FINALISTS_OF_A_TOWN = 16, 4
_ALIKE = 1.0  # squared standard deviations between two effects that cannot be told apart
_MENDED, _ACCEPTED_UNDONE, _RESIZED = 0.3, 0.02, 0.1  # prior probabilities, for each fault in the register
_EXTENTS, _EXTENT_SHARES = np.array([-0.7, 0.0, 1.0, 4.0]), np.array([0.3, 0.5, 0.2])  # by which a fault may change
_SLOW = 0.01  # the probability that the salt takes far longer to settle, as through a pipe that now hardly flows
_LEAST_P_WRONG, _MISTAKABLE = 0.02, 0.5
_SAME_POINT = 5.0  # standard deviations by which the inputs may have moved the rows since a diagnosis
_LATE = 0.02  # the probability that a wrong diagnosis then shows, because some salt has been so long on its way
_OVERLOOKED = 10.0  # standard deviations of an effect that a first diagnosis may have missed


class Action(StrEnum):
    ADD = "add"
    MOVE = "move"  # the fault in the register is another one
    RESIZE = "resize"
    REMOVE = "remove"


@dataclass(frozen=True)
class Explanation:
    fault: AnyFault
    probability: float
    alike: tuple[int, ...] = ()  # other elements with the same effect
    action: Action = Action.ADD
    entry: int | None = None  # the number in the register, for all actions but `ADD`


class _Scored(NamedTuple):
    weight: float  # the logarithm of prior times likelihood
    fault: AnyFault
    effect: Floats
    action: Action
    entry: int | None


class Ranking:
    """`pooled` holds the mean residuals at the `points`, one after the other, against the `estimate`.

    `unsettled`, from 0 to 1, is how much of a fault's effect on the salt may be still under way.
    """

    def __init__(
        self,
        measurement: MeasurementModel,
        subspace: Subspace,
        estimate: Gaussian,
        points: Sequence[Point],
        pooled: Pooled,
        unsettled: float,
    ) -> None:
        self._measurement, self._subspace, self._P, self._points = measurement, subspace, estimate.P, points
        self._rows = rows = np.flatnonzero(pooled.present)
        self._residual, self._A = pooled.residual[rows], pooled.jacobian[rows]
        self._covariance = pooled.covariance[np.ix_(rows, rows)]
        self._whitening = solve_triangular(cholesky(self._covariance, lower=True), np.eye(len(rows)), lower=True)
        self._is_probe = np.tile(measurement.states.is_probe, len(points))[rows]
        self._unsettled = unsettled
        size = len(measurement.states.rows)
        self._step = tuple(pooled.residual[-size:].tolist())

    def rank(self, register: Register) -> list[Explanation]:
        """Most probable first. One fault is added, moved, resized or removed at a time."""
        misfit = max(float(np.mean((self._whitening @ self._residual) ** 2)), 1.0)
        anything = math.log(Unexplained.prior) + log_likelihood(self._residual, self._covariance * misfit)
        scored = [_Scored(anything, Unexplained(-1, 1.0, step=self._step), self._residual, Action.ADD, None)]
        with suppress(SolverError):
            trials = Trials(self._measurement, self._points, register.faults, self._rows)
            scored += self._additions(trials, trials, 0.0, Action.ADD, None)
            standing = [number for number, entry in register.entries.items() if entry.fault]
            swaps = {register.entries[k].fault: k for k in standing if isinstance(register.entries[k].fault, Swapped)}
            scored = [s._replace(action=Action.REMOVE, entry=swaps[s.fault]) if s.fault in swaps else s for s in scored]
            standing = [number for number in standing if number not in swaps.values()]
            for number in standing:
                with suppress(SolverError):
                    scored += self._changes(trials, register, number, may_move=number == standing[-1])
        return self._ranked(scored)

    def _changes(self, trials: Trials, register: Register, number: int, may_move: bool) -> Iterator[_Scored]:
        entry = register.entries[number]
        assert entry.fault
        without = Trials(self._measurement, self._points, register.without(number), self._rows)
        gone, lag = without.z - trials.z, self._is_probe * self._unsettled
        covariance = self._covariance_under(trials, [jacobian.H for jacobian in without.jacobians])
        prior = np.array([_MENDED if entry.subject else _ACCEPTED_UNDONE])
        p_wrong = max(1.0 if isinstance(e.fault, Unexplained) else e.p_wrong for e in register.entries.values())
        fits = [
            weigh(np.array([gone, gone]), prior * max(share, _LEAST_P_WRONG), self._residual, covariance, error, lag)
            for share, error in ((1 - p_wrong, _ROUGH_ERROR), (p_wrong, _MISPLACED))
        ]
        weight = float(np.logaddexp(fits[0].weight, fits[1].weight))
        yield _Scored(weight, entry.fault, fits[0].effect, Action.REMOVE, number)
        if entry.fault.is_sized and entry.subject:
            effects = np.outer(_EXTENTS, -gone)
            found = weigh(effects, _RESIZED * _EXTENT_SHARES, self._residual, self._covariance, _ROUGH_ERROR, lag)
            yield _Scored(found.weight, entry.fault, found.effect, Action.RESIZE, number)
        if may_move and not entry.course and entry.origin != "told":
            odds = max(entry.p_wrong, _LEAST_P_WRONG) * (_LATE if self._is_as_then(trials, entry) else 1.0)
            moves = self._additions(trials, without, math.log(odds), Action.MOVE, number)
            yield from (move for move in moves if self._is_mistakable(move.effect - gone, -gone))

    def _is_as_then(self, trials: Trials, entry: Entry) -> bool:
        """Whether a rig is still at the operating point at which this fault was diagnosed, and has fitted since."""
        if entry.inputs is None:
            return False
        z = [
            self._measurement.predict(x, replace(entry.inputs, salt=now.salt), trials.known).z
            for x, now in self._points
        ]
        return bool(np.linalg.norm(self._whitening @ (trials.stack(z) - trials.z)) < _SAME_POINT)

    def _is_mistakable(self, other: Floats, standing: Floats) -> bool:
        """Whether a fault with the `other` effect could have been taken for the standing one.

        One that shows far less could not. Nor could one that does far more to a rig's heads and flows, which unlike
        its salt show a fault at once, and alike at every operating point.
        """
        if np.linalg.norm(self._whitening @ other) < _MISTAKABLE * np.linalg.norm(self._whitening @ standing):
            return False
        weights = (self._is_probe == 0) / np.sqrt(self._covariance.diagonal())
        most = np.linalg.norm(weights * standing) / _MISTAKABLE + _OVERLOOKED
        return self._measurement.states.is_town or bool(np.linalg.norm(weights * other) <= most)

    def _additions(self, base: Trials, trials: Trials, odds: float, action: Action, entry: int | None) -> list[_Scored]:
        """Each fault on top of those of `trials`. The residual is against those of `base`."""
        start = trials.z - base.z

        def weighed(curve: Curve, covariance: Floats, error: float) -> Evidence:
            lag = self._is_probe * self._unsettled**curve.pace
            found = weigh(curve.effects, curve.priors, self._residual - start, covariance, error, lag)
            if not self._is_probe.any():
                return found
            slow = weigh(
                curve.effects, _SLOW * curve.priors, self._residual - start, covariance, error, 1.0 * self._is_probe
            )
            return max(found, slow, key=lambda evidence: evidence.weight)

        curves = trials.curves(self._whitening, self._residual - start)
        rough = sorted(
            ((weighed(c, self._covariance, _ROUGH_ERROR), c) for c in curves), key=lambda fit: -fit[0].weight
        )
        scored = []
        for place, (found, curve) in enumerate(rough):
            covariance, fault = self._covariance, curve.fault_at(found.piece, found.along)
            if isinstance(fault, Swapped):  # each has the other's model error too
                order = np.arange(len(base.jacobians[0].H))
                order[[fault.element, fault.other]] = fault.other, fault.element
                covariance = self._covariance_under(base, [jacobian.H[order] for jacobian in base.jacobians])
            # A fault changes the flows, and with them what the model's other errors do to the sensors.
            if place < (_FINALISTS if trials.is_small else _FINALISTS_OF_A_TOWN) and fault.moves_water:
                try:
                    own = [self._measurement.linearise(prediction).H for prediction in trials.predictions(fault)]
                except SolverError:
                    continue
                covariance = self._covariance_under(base, own)
            found = weighed(curve, covariance, _FINE_ERROR)
            fault = curve.fault_at(found.piece, found.along)
            scored.append(_Scored(found.weight + odds, fault, start + found.effect, action, entry))
        return scored

    def _covariance_under(self, base: Trials, jacobians: Sequence[Floats]) -> Floats:
        """Of the residual, were the Jacobians at the points these and not those of `base`."""
        reduced = [self._subspace.reduce(H - own.H) for H, own in zip(jacobians, base.jacobians, strict=True)]
        A = self._A + base.stack([change for change, _ in reduced])
        outside = block_diag(*(left_out for _, left_out in reduced))[np.ix_(self._rows, self._rows)]
        model = A @ self._P @ A.T
        changed = np.maximum(model.diagonal() - (self._A @ self._P * self._A).sum(axis=1), 0.0)
        return self._covariance - self._A @ self._P @ self._A.T + model + outside + np.diag(_FINE_ERROR**2 * changed)

    def _ranked(self, scored: list[_Scored]) -> list[Explanation]:
        weights = np.array([each.weight for each in scored])
        probabilities = np.exp(weights - np.logaddexp.reduce(weights))
        effects = np.array([self._whitening @ each.effect for each in scored])
        explanations = []
        for index, each in enumerate(scored):
            near = np.flatnonzero(((effects - effects[index]) ** 2).sum(axis=1) < _ALIKE)
            others = [scored[k] for k in near[np.argsort(-weights[near], kind="stable")].tolist() if k != index]
            alike = [o.fault.element for o in others if (o.fault.cause, o.action) == (each.fault.cause, each.action)]
            explanations.append(
                Explanation(each.fault, float(probabilities[index]), tuple(alike), each.action, each.entry)
            )
        # Rounded, so that round-off does not reorder causes that are exactly alike.
        return sorted(explanations, key=lambda e: (-float(f"{e.probability:.4g}"), e.fault.element))
