"""Everything that a calibration fits, as one vector: the site's unknowns, sensor offsets, and mixing."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import InputError, did_you_mean, warn
from twin.model.snapshots import Snapshots
from twin.model.state_vector import Block, StateVector

_OFFSET_BOUND = 20.0  # prior standard deviations; a logger in a town can be tens of metres out
_UNKNOWN_ZERO = 0.1  # of a meter's or a probe's largest reading


@dataclass(frozen=True)
class Variable:
    name: str
    unit: str
    low: float
    high: float
    initial: float
    prior: tuple[float, float] | None  # mean and standard deviation, where the site states them


class Variables:
    """Without a stated prior, a variable has its initial value for a mean and half its range for `sd`.

    `columns` are the variables' places in the state vector x. All the rest of x is zero.
    """

    def __init__(self, states: StateVector, snapshots: Snapshots, *, offsets: bool) -> None:
        self._states = states
        self.unknowns = unknowns = states.model.unknowns
        items = [Variable(u.name, u.unit, u.low, u.high, u.initial, u.prior) for u in unknowns.items]
        columns = np.r_[states[Block.PARAMETERS]].tolist()
        units = []  # in SI, of the variables that follow the site's own
        for column, gauge in enumerate(states.gauges, start=states[Block.OFFSET].start):
            if offsets and gauge.sensor.fit_offset:
                readings = snapshots.readings[:, snapshots.gauges.index(gauge)]
                largest = float(np.nanmax(np.abs(readings), initial=0.0))
                unit = gauge.sigma(largest) / float(np.hypot(gauge.noise[0], gauge.noise[1] * largest))
                sd = max(float(states.sd[column]) / unit, 0.0 if gauge.is_head else _UNKNOWN_ZERO * largest)
                sd = sd or gauge.noise[0]
                bound = max(_OFFSET_BOUND * sd, largest)
                items.append(Variable(f"offset.{gauge.name}", gauge.sensor.unit, -bound, bound, 0.0, (0.0, sd)))
                columns.append(column)
                units.append(unit)
        self.offsets = slice(len(unknowns), len(items))
        if states.tracer and states.tracer.fits_mixing:
            items.append(Variable("tracer.mixing", "", 0.0, 1.0, states.tracer.mixing, None))
            columns.append(states[Block.MIXING].start)
            units.append(1.0)
        if not items:
            raise InputError("the site has nothing to fit. Add a [parameters.NAME] table.")
        self.items = tuple(items)
        self.columns = np.array(columns, dtype=np.int64)
        self._units = np.array(units)
        self._zeros = np.array([item.initial for item in items[len(unknowns) :]])
        self.names = tuple(item.name for item in items)
        self.low, self.high = np.array([(item.low, item.high) for item in items]).T
        priors = [item.prior or (item.initial, (item.high - item.low) / 2) for item in items]
        self.mean, self.sd = np.array(priors).T

    def __len__(self) -> int:
        return len(self.items)

    def start(self, given: Mapping[str, float]) -> Floats:
        """Where to begin: the `given` values, and the priors' means for the rest."""
        if strange := [name for name in given if name not in self.names]:
            warn(f'the starting value of "{strange[0]}" is not used.{did_you_mean(strange[0], self.names)}')
        values = np.array([given.get(name, mean) for name, mean in zip(self.names, self.mean, strict=True)], float)
        if not np.isfinite(values).all():
            raise InputError("a starting value is not a finite number.")
        return np.clip(values, self.low, self.high)

    def holding(self, places: Ints) -> Self:
        """A copy in which some variables cannot leave their priors' means."""
        held = copy.copy(self)
        held.low, held.high = self.low.copy(), self.high.copy()
        held.low[places] = held.high[places] = self.mean[places]
        return held

    def state(self, values: Floats) -> Floats:
        """The state vector x."""
        own, others = np.split(values, [len(self.unknowns)])
        x = np.zeros(len(self._states))
        x[self.columns] = np.r_[self._states.parameter_prior.deviations(own), (others - self._zeros) * self._units]
        return x

    def x_per_unit(self, values: Floats) -> Floats:
        """The derivative of each variable's entry of x."""
        return np.r_[1 / (values[: len(self.unknowns)] + self._states.parameter_prior.shift), self._units]
