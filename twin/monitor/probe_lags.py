"""Each probe's lag, learned from the fronts that pass it by a bank of models (Magill, 1965).

A probe in a dead leg has a long one. Laminar flow gives a front a tail, which is too like an error in its height to be
learned, and counts as noise.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.stored import Array

DEFAULT_LAG = 5.0  # s
_OF_STATED = np.array([0.35, 0.6, 1.0, 1.7, 3.0])
_LONG = np.array([30.0, 55.0, 90.0, 150.0])  # s
_PRIOR = np.log([0.12, 0.22, 0.32, 0.2, 0.1, 0.015, 0.01, 0.01, 0.005])
_HEIGHT_ERROR = 0.12  # of a front's height, which is not calibrated before it has passed
_TAIL = 0.1  # the standard deviation of a tail's share
_TAIL_LAGS, _LONGEST_TAIL = 10.0, 150.0  # its time constant in lags, and at most in s
_FRONT_MEMORY = 300.0  # s
_DEGREES = 4.0  # of Student's t
_INDEPENDENT = 0.5  # of a reading: successive errors are alike
_SUREST = 25.0  # log likelihood, so that a probe that is moved is learned anew


@dataclass
class LagRecord:
    sensed: Array | None = None  # (lags, probes) kg/m3
    tail: Array | None = None  # (probes,) what a tail would have brought by now
    evidence: Array | None = None  # (lags, probes) log likelihoods
    height: Array | None = None  # (probes,) of the last front, fading


def lagged(sensed: Floats, before: Floats, now: Floats, seconds: float, lags: Floats) -> Floats:
    """A first-order lag, exact for a concentration that goes from `before` to `now` in a straight line."""
    left = np.exp(-seconds / lags)
    return now - (now - before) * (1 - left) * lags / seconds + (sensed - before) * left


class ProbeLags:
    def __init__(self, stated: Floats, record: LagRecord) -> None:
        self.record = record
        self._lags = np.vstack([np.outer(_OF_STATED, stated), np.maximum(_LONG[:, None], _OF_STATED[-1] * stated)])
        self._weigh()

    def mean(self) -> Floats:
        """(probes,) s."""
        return self._mean

    def apply_lags(self, before: Floats, now: Floats, seconds: float) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each probe's lagged response, kg/m3."""
        record, weights = self.record, self._weights
        sensed = record.sensed = lagged(
            before if record.sensed is None else record.sensed, before, now, seconds, self._lags
        )
        fading = 0.0 if record.height is None else record.height * np.exp(-seconds / _FRONT_MEMORY)
        record.height = np.maximum(np.ptp(sensed, axis=0), fading)
        mean = (weights * sensed).sum(axis=0)
        slowly = np.minimum(_TAIL_LAGS * self._mean, np.maximum(_LONGEST_TAIL, self._mean))
        tail = record.tail = lagged(before if record.tail is None else record.tail, before, now, seconds, slowly)
        return mean, np.sqrt((weights * (sensed - mean) ** 2).sum(axis=0) + (_TAIL * (tail - mean)) ** 2)

    def shift(self, change: Floats) -> None:
        record = self.record
        if record.sensed is not None and record.tail is not None:
            record.sensed, record.tail = record.sensed + change, record.tail + change

    def learn(self, probe: int, residual: float, sd: float) -> None:
        """From a reading less the prediction that `apply_lags` gave."""
        record = self.record
        if record.sensed is None or record.height is None or np.ptp(sensed := record.sensed[:, probe]) < 2 * sd:
            return
        misfit = (residual + self._weights[:, probe] @ sensed - sensed) ** 2
        variance = sd**2 + (_HEIGHT_ERROR * record.height[probe]) ** 2
        evidence = record.evidence = np.zeros(record.sensed.shape) if record.evidence is None else record.evidence
        own = evidence[:, probe] - _INDEPENDENT * (_DEGREES + 1) / 2 * np.log1p(misfit / variance / _DEGREES)
        evidence[:, probe] = np.maximum(own - own.max(), -_SUREST)
        self._weigh()

    def _weigh(self) -> None:
        evidence = np.zeros(self._lags.shape) if self.record.evidence is None else self.record.evidence
        weights = np.exp(_PRIOR[:, None] + evidence)
        self._weights: Floats = weights / weights.sum(axis=0)
        self._mean: Floats = np.exp((self._weights * np.log(self._lags)).sum(axis=0))
