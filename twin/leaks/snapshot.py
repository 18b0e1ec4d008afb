"""One steady state of the network, and what the sensors read in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.arrays import Flags, Floats
from twin.model.gauges import Gauge
from twin.model.measurement import Inputs
from twin.model.state_vector import StateVector
from twin.network.layout import Network
from twin.network.state import Moment

BASELINE = -1
_MARGIN = 0.01  # of a tank's range: at its limit EPANET would close its pipes


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Mean readings in SI, with NaN where a sensor is silent. Rows and gauges are the `StateVector`'s."""

    inputs: Inputs
    values: Floats  # (rows,)
    sigma: Floats  # (gauges,) the noise of `values`, and then that of the boundary readings
    stretches: int = 1  # steady states merged into this one
    misfit: float = 0.0  # the squared Mahalanobis distance that was left once its tanks and pumps were worked out
    phase: int = 0  # `BASELINE`, or its place in time: a leak may begin with any phase
    start: float | None = None  # of its first reading, in seconds since 1970; None for a steady experiment

    @cached_property
    def is_read(self) -> Flags:
        return ~np.isnan(self.values)


def sigma_at(gauge: Gauge, value: float) -> float:
    """The standard deviation of one reading near `value`, both in SI."""
    return abs(gauge.sigma(gauge.from_si(value)))


def level_range(network: Network) -> Floats:
    """The lowest and highest head, (2, tanks) in m, at which each tank is still open."""
    low, high = np.reshape(list(network.level_limits.values()), (-1, 2)).T
    margin = _MARGIN * (high - low)
    return network.elevation[network.tanks] + np.array([low + margin, high - margin])


def with_levels_moved(states: StateVector, moment: Moment, change: Floats) -> Moment:
    """`moment` with each tank's head `change` m higher, but within its range."""
    before = {**states.initial_heads, **moment.tank_heads}
    heads = np.clip(np.array(list(before.values())) + change, *level_range(states.model.network))
    return replace(moment, tank_heads=dict(zip(before, heads.tolist(), strict=True)))
