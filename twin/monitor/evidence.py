"""What an alert rests on: the readings beside the prediction without its first candidate, and with it."""

from collections.abc import Sequence

import numpy as np

from twin.arrays import Floats
from twin.model.state_vector import StateVector
from twin.monitor.results import Evidence

_MOST, _LEAST_EFFECT = 6, 0.5  # rows; and standard deviations


def evidence(
    states: StateVector, first: Sequence[int], reading: Floats, residual: Floats, effect: Floats, sd: Floats
) -> tuple[Evidence, ...]:
    """The `first` rows, and then those on which the fault shows most. Arrays follow `StateVector.rows`, in SI, and
    the `residual` is against the model without the fault."""
    size = np.abs(effect / sd)
    shown = [row for row in np.argsort(-size, kind="stable").tolist() if size[row] > _LEAST_EFFECT]
    rows = [row for row in dict.fromkeys([*first, *shown]) if np.isfinite(residual[row]) and residual[row]]
    found = []
    for row in rows[:_MOST]:
        gauge, without = states.rows[row], reading[row] - residual[row]
        values = [float(gauge.from_si(value)) for value in (reading[row], without, without + effect[row])]
        reach = abs(gauge.from_si(without + 1.96 * sd[row]) - values[1])
        found.append(Evidence(gauge.name, values[0], values[1], values[2], float(reach)))
    return tuple(found)
