"""The readings of one step of the filter, and their means."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.stored import Array

_OUTLIER = 5.0  # standard deviations from the step's median
_PUNCTUALITY = (0.25, 4.0)  # its limits
_MEMORY = 12  # steps


class Sample(NamedTuple):
    """One reading against the forecast, in SI."""

    residual: float
    predicted: float
    sigma: float
    timing: float


@dataclass
class Gathering:
    """The step that is being filled. Keys count `StateVector.rows` or `.drivers`."""

    start: float
    samples: dict[int, list[Sample]] = field(default_factory=dict)
    smoothed_off: dict[int, list[tuple[float, float]]] = field(default_factory=dict)  # and each reading's noise
    late_effects: list[Array] = field(default_factory=list)  # of changes that a boundary sensor told late
    last: float = -np.inf  # the time of the last sample
    mode: list[int] = field(default_factory=list)  # which of `Steering.switching` are shut
    has_switched: bool = False  # the latest heads have changed the mode


@dataclass
class Scatter:
    """What successive readings within a step have shown of each row, (rows,)."""

    ratio: Array  # of the residual's variance from reading to reading to the stated one
    steps: Array  # on how many steps that rests
    besides: Array  # what demand and boundary noise add to one reading's variance
    punctuality: Array  # how far fronts have been off their time, squared, over what the lanes allow for

    @classmethod
    def unknown(cls, rows: int) -> "Scatter":
        return cls(np.ones(rows), np.zeros(rows), np.zeros(rows), np.ones(rows))


class Means(NamedTuple):
    """Each is (rows,). A row without readings has a residual of NaN."""

    residual: Floats
    predicted: Floats
    sigma: Floats
    timing: Floats
    readings: Floats


def take_means(gathering: Gathering, scatter: Scatter, z: Floats, sigma: Floats) -> Means:
    """The means without outliers. `scatter` learns from them. `z` and `sigma` stand in for an absent row."""
    nothing = np.zeros(len(z))
    table = np.column_stack([nothing + np.nan, z, sigma, nothing, nothing])
    for row, samples in gathering.samples.items():
        stated = samples[-1].sigma ** 2 + scatter.besides[row]
        before, steps = max(scatter.ratio[row], 1.0), scatter.steps[row]
        mean, count = _mean(samples, np.sqrt(stated * before) if steps >= 2 else np.inf)
        if mean.timing > 2 * mean.sigma:
            lateness = min(3 * (mean.residual / mean.timing) ** 2, _PUNCTUALITY[1])
            scatter.punctuality[row] += (lateness - scatter.punctuality[row]) / _MEMORY * 2
        table[row] = *mean._replace(timing=mean.timing * np.sqrt(max(scatter.punctuality[row], _PUNCTUALITY[0]))), count
        if (variance := _variance(samples)) is not None:
            ratio = variance / stated if steps < 2 else min(variance / stated, 4 * before)
            scatter.steps[row] = min(steps + 1, _MEMORY)
            scatter.ratio[row] += (ratio - scatter.ratio[row]) / scatter.steps[row]
    return Means(*table.T)


def _mean(samples: list[Sample], noise: float) -> tuple[Sample, int]:
    if len(samples) >= 3:
        median = sorted(sample.residual for sample in samples)[len(samples) // 2]
        samples = [s for s in samples if abs(s.residual - median) <= _OUTLIER * (noise + s.timing)]
    return Sample(*(sum(column) / len(samples) for column in zip(*samples, strict=True))), len(samples)


def _variance(samples: list[Sample]) -> float | None:
    """Of one reading, from the differences of successive ones."""
    squares = [(b.residual - a.residual) ** 2 for a, b in pairwise(samples) if b.timing < b.sigma]
    # The median of a squared Gaussian difference is 0.455 of its mean, and it has the variance of two readings.
    return min(sorted(squares)[len(squares) // 2] / 0.3, sum(squares) / len(squares)) / 2 if len(squares) > 1 else None
