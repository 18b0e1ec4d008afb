"""Errors that are correlated in time."""

import math

import numpy as np

USUAL_INTERVALS = 10  # in a time constant that the scenario leaves out


class Autoregression:
    """A stationary AR(1) process with zero mean and unit variance. `time_constant` is in s."""

    def __init__(self, time_constant: float, random: np.random.Generator) -> None:
        self._time_constant = time_constant
        self._random = random
        self._time = -math.inf  # so that the first value is drawn from the stationary distribution
        self._value = 0.0

    def advance(self, time: float) -> float:
        """The value at `time`, in s: x <- a x + sqrt(1 - a^2) w, where a = exp(-dt / time constant)."""
        kept = math.exp((self._time - time) / self._time_constant)
        self._value = kept * self._value + math.sqrt(1 - kept**2) * self._random.standard_normal()
        self._time = time
        return self._value
