"""The filter over its last few steps, so that readings can be tested against an estimate that is older than they."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.estimation.kalman import Gain, Gaussian, Transition, inverse, kalman_gain, predict, update
from twin.stored import Array

LAG = 8  # steps
LASTING = 4.0  # steps for which a lasting error is taken to last, and so the factor on it in an update


@dataclass(frozen=True, eq=False)
class Step:
    """One step of the filter, linearised about `at`: observed = predicted + H (x - at) + v."""

    transition: Transition  # from the step before
    observed: Array  # NaN where there is no reading
    at: Array
    predicted: Array
    H: Array
    white: Array  # the covariance of the part of v that averages out
    lasting: Array  # and of a part that lasts some steps, but is no state
    outlying: Array  # variance that the update adds to each row; infinite for a row that teaches nothing
    is_held: bool  # only the moving states learn from it

    def residual(self, x: Floats) -> Floats:
        return self.observed - self.predicted - self.H @ (x - self.at)


class Pooled(NamedTuple):
    """Mean residuals of several steps against one earlier estimate. An absent row is zero, with a variance of one."""

    present: Flags
    residual: Floats
    covariance: Floats
    jacobian: Floats  # by that estimate


class Curvature(NamedTuple):
    """What the linearisation misses, as noise of each row's own."""

    share: float  # of the prediction's standard deviation
    anchors: Flags  # rows whose readings chose the point of linearisation: what they tell causes no such error

    def variances(self, model: Floats, covariance: Floats, present: Flags) -> Floats:
        """From the covariance of the predictions, `model`, and that of the residuals."""
        unknown = model.diagonal()
        if (anchors := np.flatnonzero(present & np.resize(self.anchors, len(present)))).size:
            cross = model[:, anchors]
            unknown = unknown - (cross @ inverse(covariance[np.ix_(anchors, anchors)]) * cross).sum(axis=1)
        return self.share**2 * np.maximum(unknown, 0.0)


AnyStep = TypeVar("AnyStep", bound=Step)


class Filtered(NamedTuple, Generic[AnyStep]):
    """A step, and its measurement update."""

    step: AnyStep
    rows: Ints  # that it learned from
    innovation: Floats
    gain: Gain


class Window(Generic[AnyStep]):
    """`first` is the estimate before `steps`, and `estimate` the one after them.

    `moving` flags the states that learn even from a held step, and `constrain` keeps an estimate within its bounds.
    `on_leaving` is given the steps that `keep` lets go: those will not be filtered again.
    """

    def __init__(
        self,
        first: Gaussian,
        steps: Sequence[AnyStep],
        moving: Flags,
        constrain: Callable[[Gaussian, AnyStep], Floats],
        curvature: Curvature,
    ) -> None:
        self._moving, self._constrain, self._curvature = moving, constrain, curvature
        self.on_leaving: Callable[[Sequence[Filtered[AnyStep]]], None] | None = None
        self.restart(first, steps)

    @property
    def estimate(self) -> Gaussian:
        return self._recent[-1]

    def restart(self, first: Gaussian, steps: Sequence[AnyStep] = ()) -> None:
        """Filter these steps anew."""
        self.first, self._recent = first, [first]
        self.steps, self._filtered = list[AnyStep](), list[Filtered[AnyStep]]()
        for step in steps:
            self.push(step, predict(self.estimate, step.transition))

    def push(self, step: AnyStep, prior: Gaussian) -> None:
        """`prior` is `estimate` after the step's transition."""
        estimate, filtered = self.updated(prior, step)
        self.steps.append(step)
        self._filtered.append(filtered)
        self._recent = [*self._recent[-LAG:], estimate]

    def updated(self, prior: Gaussian, step: AnyStep) -> tuple[Gaussian, Filtered[AnyStep]]:
        rows = np.flatnonzero(~np.isnan(step.observed) & np.isfinite(step.outlying))
        R = (step.white + LASTING * step.lasting)[np.ix_(rows, rows)] + np.diag(step.outlying[rows])
        gain = kalman_gain(prior, step.H[rows], R, self._moving if step.is_held else None)
        innovation = step.residual(prior.x)[rows]
        after = update(prior, innovation, gain)
        return Gaussian(self._constrain(after, step), after.P), Filtered(step, rows, innovation, gain)

    def keep(self, count: int) -> None:
        """Let all but the last `count` steps go. That is at most `LAG`."""
        if count >= len(self.steps):
            return
        gone = len(self.steps) - count
        if self.on_leaving:
            self.on_leaving(self._filtered[:gone])
        self._recent = self._recent[-count - 1 :]
        self.first, self.steps, self._filtered = self._recent[0], self.steps[gone:], self._filtered[gone:]

    def spans(self, latest: AnyStep, lengths: Sequence[int]) -> Iterator[tuple[int, Gaussian, Pooled]]:
        """For each length: the steps up to `latest`, which is not pushed yet, against the estimate before them.

        An outlier counts for less in a mean, so that one bad step does not fail the tests of the steps after it.
        """
        steps = [*self.steps, latest][-len(self._recent) :]
        weights = [_weights(step, np.nan_to_num(step.outlying, posinf=0.0)) for step in steps]
        sums = _sums(steps, weights, np.arange(len(latest.observed)))
        for length, total in enumerate(islice(sums, max(lengths)), start=1):
            if length in lengths or length == len(steps):
                yield length, self._recent[-length], total.against(self._recent[-length], self._curvature)

    def pooled(self, groups: Sequence[range]) -> Pooled:
        """Groups of steps, by their places, against `first`. The groups' rows follow each other."""
        rows = len(self.steps[-1].observed)
        weights = [np.concatenate([_weights(s) * (k in group) for group in groups]) for k, s in enumerate(self.steps)]
        *_, total = _sums(self.steps, weights, np.tile(np.arange(rows), len(groups)))
        return total.against(self.first, self._curvature)


def coasted(x: Floats, steps: Sequence[Step]) -> list[Floats]:
    """The state at each step, had the filter learned nothing after `x`."""
    return list(accumulate(steps, lambda x, step: step.transition.forward(x), initial=x))[1:]


def open_loop(x: Floats, steps: Sequence[Step]) -> list[Floats]:
    """Each step's residual against that state."""
    return [step.residual(state) for step, state in zip(steps, coasted(x, steps), strict=True)]


class _Sums(NamedTuple):
    """Weighted sums over steps. Those of the readings are `reading` = A x + noise, where x is the state before them."""

    weight: Floats
    reading: Floats
    A: Floats
    process: Floats
    noise: Floats
    lasting: Floats

    def against(self, estimate: Gaussian, curvature: Curvature) -> Pooled:
        present = self.weight > 0
        share = present / np.where(present, self.weight, 1.0)
        A, shares = self.A * share[:, None], share[:, None] * share
        model = A @ estimate.P @ A.T + self.process * shares
        covariance = model + self.noise * shares + self.lasting * np.sqrt(shares) + np.diag(~present)
        covariance.flat[:: len(A) + 1] += curvature.variances(model, covariance, present)
        return Pooled(present, self.reading * share - A @ estimate.x, covariance, A)


def _weights(step: Step, outlying: Floats | float = 0.0) -> Floats:
    return ~np.isnan(step.observed) / (step.white.diagonal() + step.lasting.diagonal() + outlying)


def _sums(steps: Sequence[Step], weights: Sequence[Floats], rows: Ints) -> Iterator[_Sums]:
    """Over the last step, the last two, and so on: A = (A + W H) F, and noise gains W R W' + (A + W H) Q (A + W H)'."""
    count, among = len(rows), (rows[:, None], rows)
    total = _Sums(np.zeros(count), np.zeros(count), np.zeros((count, len(steps[0].at))), *np.zeros((3, count, count)))
    for step, weight in zip(reversed(steps), reversed(weights), strict=True):
        A, pairs = total.A + weight[:, None] * step.H[rows], weight[:, None] * weight
        reading = np.where(weight > 0, (step.observed - step.predicted + step.H @ step.at)[rows], 0.0)
        total = _Sums(
            weight=total.weight + weight,
            reading=total.reading + weight * reading - A @ step.transition.shift,
            A=step.transition.backward(A),
            process=total.process + step.transition.noise(A),
            noise=total.noise + pairs * step.white[among],
            lasting=total.lasting + np.sqrt(pairs) * step.lasting[among],
        )
        yield total
