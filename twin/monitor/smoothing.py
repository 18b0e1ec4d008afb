"""Averages a noisy boundary reading while it is steady, and follows it at once when it changes."""

import math
from dataclasses import dataclass, field

_JUMP = 4.0  # standard deviations that one reading needs to count as a change
_LIMIT = 4.0  # of Page's cumulative sum, in standard deviations, for smaller changes
_MOST_CORRELATED = 3.0  # the whole variance of the noise, over its white part
_NOISE_MEMORY = 100  # readings


@dataclass
class _Run:
    """The readings since they began to lean one way."""

    excess: float = 0.0
    total: float = 0.0
    count: int = 0


@dataclass
class Smoother:
    value: float = math.nan
    count: int = 0
    runs: tuple[_Run, _Run] = field(default_factory=lambda: (_Run(), _Run()))
    before_jump: tuple[float, int] | None = None
    spread: float = 1.0  # the readings' variance about the mean, over the stated one
    readings: int = 0  # on which that rests

    def noise(self, reading: float, sigma: float, scatter: float) -> float:
        """The standard deviation of the noise, its correlated part included, which learns from this reading.

        `sigma` is the stated one, and `scatter` the variance from reading to reading over the stated one.
        """
        white = max(scatter, 1.0)
        spread = min(max(self.spread, white), _MOST_CORRELATED * white)
        squared = ((reading - self.value) / sigma) ** 2 * self.count / (self.count + 1)
        if squared < _JUMP**2 * spread:
            self.readings = min(self.readings + 1, _NOISE_MEMORY)
            self.spread += (min(squared, 9 * spread) - self.spread) / self.readings
        return sigma * math.sqrt(spread)

    def add(self, reading: float, sigma: float, memory: int, slack: float) -> bool:
        """Take a reading with noise `sigma`, and say whether the value has changed by more than noise.

        The running mean forgets after about `memory` readings. `slack` is the cumulative sum's.
        """
        before, self.before_jump = self.before_jump, None
        if self.count == 0:
            return self._restart(reading, 1)
        standardised = (reading - self.value) / (sigma * math.sqrt(1 + 1 / self.count))
        if abs(standardised) > _JUMP:
            if before is not None and abs(reading - before[0]) < 3 * sigma:
                return self._restart(*before)  # the last jump was a lone outlier
            self.before_jump = self.value, self.count
            return self._restart(reading, 1)
        for run, sign in zip(self.runs, (1, -1), strict=True):
            run.excess = max(run.excess + sign * standardised - slack, 0.0)
            run.total, run.count = (run.total + reading, run.count + 1) if run.excess else (0.0, 0)
            if run.excess > _LIMIT:
                return self._restart(run.total / run.count, run.count)
        self.count = min(self.count + 1, memory)
        self.value += (reading - self.value) / self.count
        return False

    def _restart(self, value: float, count: int) -> bool:
        self.value, self.count, self.runs = value, count, (_Run(), _Run())
        return True
