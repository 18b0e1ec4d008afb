"""Everything that a calibration fits, as one vector: the site's unknowns, sensor offsets, and mixing."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import InputError, did_you_mean, warn
from twin.model.gauges import Gauge
from twin.model.snapshots import Snapshots
from twin.model.unknowns import Unknowns
from twin.site.sensor import split_spread
from twin.tracer import Tracer


@dataclass(frozen=True)
class Variable:
    name: str
    unit: str
    low: float
    high: float
    initial: float
    prior: tuple[float, float] | None  # mean and standard deviation, where the site states them


class Variables:
    """Without a stated prior, a variable has its initial value for a mean and half its range for a deviation."""

    def __init__(self, unknowns: Unknowns, snapshots: Snapshots, tracer: Tracer | None, *, offsets: bool) -> None:
        self.unknowns = unknowns
        items = [Variable(u.name, u.unit, u.low, u.high, u.initial, u.prior) for u in unknowns.items]
        # Gauge's column in the snapshots -> its offset's place in the vector, and that offset's unit in SI.
        self.offsets: dict[int, tuple[int, float]] = {}
        for column, gauge in enumerate(snapshots.gauges):
            if offsets and gauge.sensor.fit_offset and gauge.sensor.measures not in ("status", "temperature"):
                reading = float(np.nanmax(np.abs(snapshots.readings[:, column]), initial=0.0))
                noise = float(np.hypot(gauge.noise[0], gauge.noise[1] * reading))
                self.offsets[column] = len(items), gauge.sigma(reading) / noise
                items.append(_offset(gauge, reading, noise))
        self._gauges = len(snapshots.gauges)
        self.mixing = len(items) if tracer and tracer.fits_mixing else None
        if tracer and tracer.fits_mixing:
            items.append(Variable("tracer.mixing", "", 0.0, 1.0, tracer.mixing, None))
        if not items:
            raise InputError("the site has nothing to fit. Add a [parameters.NAME] table.")
        self.items = tuple(items)
        self.names = tuple(item.name for item in items)
        self.low, self.high = np.array([(item.low, item.high) for item in items]).T
        priors = [item.prior or (item.initial, (item.high - item.low) / 2) for item in items]
        self.mean, self.deviation = np.array(priors).T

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

    def offsets_in(self, values: Floats) -> Floats:
        """How much too high each gauge of the snapshots reads, (gauges,) in SI."""
        offsets = np.zeros(self._gauges)
        for column, (place, size) in self.offsets.items():
            offsets[column] = values[place] * size
        return offsets


def _offset(gauge: Gauge, reading: float, noise: float) -> Variable:
    stated = 0.0
    if gauge.sensor.accuracy is not None:
        own, fraction = split_spread(gauge.sensor.accuracy)
        stated = own + fraction * reading
    reach = max(0.1 * reading, 20 * noise, 5 * stated)
    return Variable(f"offset.{gauge.name}", gauge.sensor.unit, -reach, reach, 0.0, (0.0, stated) if stated else None)
