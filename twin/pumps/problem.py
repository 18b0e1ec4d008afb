"""The scheduling problem as plain data, which a worker process can be sent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.network.layout import Network
from twin.network.state import Conditions
from twin.pumps.stations import Bank

HOUR = 3600
HOURS = 24
DAY = HOURS * HOUR


@dataclass(frozen=True, eq=False)
class Tanks:
    """Heads in m, each (tanks,), in the order of the network's tanks."""

    bottom: Floats
    start: Floats
    lowest: Floats
    highest: Floats  # infinite for a tank that may fill up and shut its inlet
    volumes: tuple[Floats, ...]  # each (points, 2) of head and volume

    def areas(self, heads: Floats) -> Floats:
        """m2 of water surface at these heads."""
        areas = []
        for head, curve in zip(heads, self.volumes, strict=True):
            right = min(max(int(np.searchsorted(curve[:, 0], head)), 1), len(curve) - 1)
            rise, volume = curve[right] - curve[right - 1]
            areas.append(volume / rise)
        return np.array(areas)


@dataclass(frozen=True, eq=False)
class Problem:
    """`network` has its leakage, and nothing in it commands the scheduled pumps."""

    network: Network
    banks: tuple[Bank, ...]
    followers: tuple[tuple[int, int, bool], ...]  # a pipe, its pump's column, and whether it opens with that pump
    utility: Floats  # (2, points) of pressure in m and its worth
    floor: Floats  # (nodes,) the least pressure in m while a node has a demand; minus infinity for none
    tanks: Tanks

    @cached_property
    def pumps(self) -> Ints:
        """The link of each column of a schedule."""
        return np.concatenate([bank.links for bank in self.banks])

    @cached_property
    def bank_of(self) -> Ints:
        """The bank of each column."""
        return np.repeat(np.arange(len(self.banks)), [bank.size for bank in self.banks])

    @cached_property
    def speed_limits(self) -> Floats:
        """(2, banks)"""
        return np.array([[bank.slowest, bank.fastest] for bank in self.banks]).T

    @cached_property
    def fixed_speeds(self) -> Floats:
        """(pumps,)"""
        return np.array([bank.fixed_speed for bank in self.banks])[self.bank_of]

    @property
    def has_tanks(self) -> bool:
        return len(self.tanks.start) > 0

    def pump_speeds(self, counts: Ints, speeds: Floats) -> Floats:
        """(..., pumps) from each bank's number of running pumps and their speed, (..., banks)."""
        place = np.concatenate([np.arange(bank.size) for bank in self.banks])
        return speeds[..., self.bank_of] * (place < counts[..., self.bank_of])

    def counts(self, speeds: Floats) -> Ints:
        """(..., banks) running pumps, from (..., pumps) speeds."""
        return np.stack([np.count_nonzero(speeds[..., bank.columns], axis=-1) for bank in self.banks], axis=-1)

    def conditions(self, speeds: Floats) -> Conditions:
        """What one hour's speeds, (pumps,), impose."""
        status = {pipe: bool(speeds[column]) == opens for pipe, column, opens in self.followers}
        return Conditions(status=status, settings=dict(zip(self.pumps.tolist(), speeds.tolist(), strict=True)))

    def extended_utility(self, pressure: Floats) -> Floats:
        """The utility of pressures in m, but falling gently beyond its ends, so that a search finds its way back."""
        return np.interp(pressure, *self._sloping_utility)

    @cached_property
    def _sloping_utility(self) -> Floats:
        first, last = self.utility[:, :1], self.utility[:, -1:]
        return np.hstack([first + np.array([[-1000], [-0.1]]), self.utility, last + np.array([[1000], [-0.1]])])
