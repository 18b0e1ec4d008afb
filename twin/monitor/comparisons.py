"""Each reading beside its prediction, in a band that is checked against the twin's own record."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.model.gauges import Gauge
from twin.monitor.results import Comparison
from twin.readings.reading import Reading
from twin.stored import Array

_Z95, _OUTSIDE = 1.96, 0.05
_WIDENING = 0.05  # of the logarithm of a band's width, for each reading outside it
_NARROWEST, _WIDEST = 0.5, 10.0
WIDE = 2.0  # a band that had to be widened by this factor is worth telling of


@dataclass
class Bands:
    """Arrays follow `StateVector.rows`, in SI, and are those of the filter's last step."""

    variance: Array  # what all but the sensor's own noise and the fronts' timing adds to one reading's
    widening: Array  # the factor that keeps 95% of the readings inside
    S: Array  # (rows, rows) the innovation covariance of single readings
    by_demand: Array  # (meters, nodes) the flow meters' Jacobian
    mode: list[int] = field(default_factory=list)  # the `Steering.mode` for which S holds
    errors: dict[str, tuple[float, int]] = field(default_factory=dict)  # since the last recalibration: squares, count


class Taken(NamedTuple):
    """A reading of a row."""

    reading: Reading
    row: int
    gauge: Gauge
    temperature: float | None
    value: float  # SI
    is_admitted: bool


def compare(
    taken: Taken, expected: Floats, timing: Floats, scatter: Floats, bands: Bands, *, checks: bool
) -> Comparison:
    """With `checks`, the band learns from it: this is the Robbins-Monro search for the 95% quantile."""
    reading, row, gauge, temperature, value, is_admitted = taken
    centre = float(expected[row])
    predicted = gauge.from_si(centre, temperature)
    variance = gauge.sigma(predicted) ** 2 * max(scatter[row], 1.0) + bands.variance[row] + timing[row] ** 2
    sd = max(float(bands.widening[row] * math.sqrt(variance)), gauge.sigma(predicted))
    low, high = (gauge.from_si(centre + side * _Z95 * sd, temperature) for side in (-1, 1))
    score = (value - centre) / sd
    if reading.value == 0 and gauge.cutoff and abs(centre) - _Z95 * sd <= gauge.cutoff:
        predicted, low, high, score = 0.0, min(low, 0.0), max(high, 0.0), 0.0
    if is_admitted:
        squares, count = bands.errors.get(reading.sensor, (0.0, 0))
        bands.errors[reading.sensor] = squares + (reading.value - predicted) ** 2, count + 1
        if checks:
            factor = bands.widening[row] * math.exp(_WIDENING * ((abs(score) > _Z95) - _OUTSIDE))
            bands.widening[row] = min(max(factor, _NARROWEST), _WIDEST)
    return Comparison(reading.time, reading.sensor, reading.value, predicted, low, high, score)


def no_bands(rows: int) -> Bands:
    return Bands(np.zeros(rows), np.ones(rows), np.eye(rows), np.zeros((0, 0)))
