"""The transition x[k] = f(x[k-1]) + w: its Jacobian F and the process noise Q, in the filter's coordinates."""

import math
from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats
from twin.estimation.kalman import Gaussian, Transition
from twin.estimation.subspace import Subspace
from twin.model.state_vector import Block, StateVector
from twin.network.layout import Network

# The standard deviation of each block's own change in one window, as a multiple of the site's `drift`.
_OF_DRIFT = {
    Block.PARAMETERS: 0.3,
    Block.LOSS: 0.3,
    Block.PIPES: 0.25,
    Block.VALVES: 0.25,
    Block.PUMPS: 0.1,
    Block.DEMAND: 0.5,
    Block.CONSUMERS: 0.25,
    Block.PATTERN: 0.1,
    Block.PROFILE: 0.25,
    Block.WEEKEND: 0.1,
    Block.WEEKDAYS: 0.1,
    Block.GAIN: 0.1,
    Block.SOURCES: 0.15,
    Block.MIXING: 0.1,
    Block.FAULTS: 1.0,
}
_OFFSET_DRIFT, _BACKGROUND_DRIFT = 0.1, 0.045  # in a window at the usual `drift`: of the noise, and of the prior
_TOWN_DISCREPANCY_DRIFT = 0.01  # of the prior; on a rig it is all of it
# Of a gain's drift, for a town's flow meter: 0.6% a year. Sensors hardly tell all meters' gains from all losses, so
# at the full rate a small model error carries both off together, by up to 2% a month.
_TOWN_METER_DRIFT = 0.1
_USUAL_DRIFT = 0.03
_LONGEST_DRIFT = 100.0  # windows
_TOWN_MEMORY = 3 * 3600.0  # s, the time constant of a town's surge and correlated noise; on a rig it is a window
# s, the same of a zone's swing and its meters' noise. Measured zones depart from their profiles with a correlation of
# about 0.5 after 15 minutes, 0.35 after an hour and 0.05 after four. This gives a day's mean the same variance.
_ZONE_MEMORY = 2700.0
_MOST_TANK_STEPS = 48

# The least process noise in one step, from which more is learned.
_SWING_NOISE = 0.01  # of a zone's demand
_SUPPLY_NOISE, _LEVEL_NOISE, _PUMP_NOISE = 0.002, 0.002, 0.02  # of the prior


@dataclass(frozen=True, eq=False)
class Interval:
    """What is known of the time between two steps. Variances are in SI."""

    seconds: float
    usual: float  # s between steps, for which learned noise is stated
    window: float  # s for which the site's `drift` is stated
    is_fresh: Flags  # (supplies,) a reading has replaced the estimate
    variance: Floats  # (tracked,) of jumps that are known to be possible, such as in a sensor's gap
    noise_floor: Floats  # (rows,) the least standard deviation of the correlated noise
    learned: Floats  # covariance that one usual step adds to `TransitionModel.adaptive`
    inflows: Floats  # (tanks, coordinates) the Jacobian of each tank's inflow at the start
    levels: Floats  # (tanks,) coordinates that the solver has run the tanks to
    dose: float = 0.0  # kg/m3 that the sources add to the water that leaves a rig


class TransitionModel:
    """Parameters are random walks, swing and noise decay (AR(1)), and tanks follow their mass balance."""

    def __init__(self, states: StateVector, subspace: Subspace) -> None:
        self._states, self._subspace = states, subspace
        self.per_unit = np.zeros(len(subspace))  # coordinates for one SI unit of each tracked state
        np.divide(
            1, states.sd[: states.tracked], self.per_unit[: states.tracked], where=states.sd[: states.tracked] > 0
        )
        floors = {
            Block.SWING: np.full(len(states.zones), _SWING_NOISE * states.is_town),
            Block.SUPPLY: _SUPPLY_NOISE * states.sd[states[Block.SUPPLY]],
            Block.LEVELS: _LEVEL_NOISE * states.sd[states[Block.LEVELS]],
            Block.PUMPS: _PUMP_NOISE * states.sd[states[Block.PUMPS]],
        }
        # The states whose process noise is learned, and the least of it, in SI, for all but the first block.
        self.adaptive = np.r_[tuple(states[block] for block in (Block.NOISE, *floors))]
        self.floors = np.concatenate(list(floors.values()))
        self._decaying = np.r_[states[Block.NOISE], states[Block.SURGE], states[Block.SWING]]
        self._of_zones = np.r_[states[Block.NOISE].start + np.flatnonzero(states.is_meter), states[Block.SWING]]
        self._drift = self._own_drift()

    def decay(self, seconds: float, window: float) -> Floats:
        """The diagonal of F."""
        decay = np.ones(len(self._subspace))
        decay[self._decaying] = math.exp(-seconds / (_TOWN_MEMORY if self._states.is_town else window))
        if self._states.is_town:
            decay[self._of_zones] = math.exp(-seconds / _ZONE_MEMORY)
        return decay

    def over(self, interval: Interval, estimate: Gaussian) -> Transition:
        states, per_unit, adaptive = self._states, self.per_unit, self.adaptive
        decay, usual = (self.decay(seconds, interval.window) for seconds in (interval.seconds, interval.usual))
        steps = np.full(len(decay), interval.seconds / interval.usual)
        steps[self._decaying] = (1 - decay[self._decaying] ** 2) / (1 - usual[self._decaying] ** 2)
        windows = min(interval.seconds / interval.window, _LONGEST_DRIFT)

        # A slow state's variance grows back to the prior's and no further.
        known = estimate.P.diagonal()
        variance = np.minimum(windows * self._drift**2, 1.0) * np.maximum(1 - known, 0.1) * (known < 1)
        if states.is_town:  # the seasons know no such bound
            variance[states[Block.DEMAND]] = windows * self._drift[states[Block.DEMAND]] ** 2
        variance[: states.tracked] += interval.variance * per_unit[: states.tracked] ** 2
        noise = states[Block.NOISE]
        variance[noise] += (interval.noise_floor * per_unit[noise]) ** 2 * (1 - decay[noise] ** 2)
        fresh = states[Block.SUPPLY].start + np.flatnonzero(interval.is_fresh)
        decay[fresh] = steps[fresh] = variance[fresh] = 0.0
        scale = per_unit[adaptive] * np.sqrt(steps[adaptive])

        wear = states.wear_direction(self._subspace.expand(estimate.x))[: states.tracked] * per_unit[: states.tracked]
        wearing = np.flatnonzero(wear * (known[: states.tracked] < 2))
        shared = windows * states.model.site.twin.drift**2 * np.outer(wear[wearing], wear[wearing])

        tanks = np.r_[states[Block.LEVELS]]
        slopes = self._tank_slopes(interval, estimate.x)
        shift = np.zeros(len(decay))
        shift[tanks] = interval.levels - estimate.x[tanks] - slopes @ estimate.x
        covariance = np.zeros((len(adaptive) + len(wearing),) * 2)
        covariance[: len(adaptive), : len(adaptive)] = interval.learned * np.outer(scale, scale)
        covariance[len(adaptive) :, len(adaptive) :] = shared
        fed, returning = tanks, np.r_[states[Block.RETURN]]
        if len(returning):  # d background / dt = RETURN * dose
            background, row = states[Block.BACKGROUND].start, np.zeros((1, len(decay)))
            row[0, returning] = min(interval.seconds, interval.window) * interval.dose * states.sd[returning]
            fed, slopes = np.append(tanks, background), np.vstack([slopes, row * per_unit[background]])
        return Transition(decay, shift, variance, fed, slopes, np.concatenate([adaptive, wearing]), covariance)

    def _tank_slopes(self, interval: Interval, x: Floats) -> Floats:
        """The tanks' rows of F, less the identity's."""
        states, network, tanks = self._states, self._states.model.network, self._states[Block.LEVELS]
        if not len(network.tanks):
            return interval.inflows
        before, after = (tank_heads(states, levels * states.sd[tanks]) for levels in (x[tanks], interval.levels))
        rates = interval.inflows * (self.per_unit[tanks] / tank_areas(network, before))[:, None]
        F = tank_transition(rates, tanks, interval.seconds, network.hydraulic_step)
        limits = np.array(list(network.level_limits.values())) + network.elevation[network.tanks, None]
        F[np.abs(limits - after[:, None]).min(axis=1) < 1e-6] = 0.0  # a tank at its limit has forgotten its past
        F[:, tanks] -= np.eye(len(F))
        return F

    def _own_drift(self) -> Floats:
        """The standard deviation of each coordinate's change in one window."""
        states, drift = self._states, self._states.model.site.twin.drift
        change = np.zeros(len(states))
        for block, multiple in _OF_DRIFT.items():
            change[states[block]] = multiple * drift
        if states.is_town:
            change[states[Block.GAIN]][[gauge.is_flow for gauge in states.gauges]] *= _TOWN_METER_DRIFT
        change[states[Block.OFFSET]] = [_OFFSET_DRIFT * drift / _USUAL_DRIFT * g.sigma(0.0) for g in states.gauges]
        change[states[Block.BACKGROUND]] = (
            _BACKGROUND_DRIFT * drift / _USUAL_DRIFT * states.sd[states[Block.BACKGROUND]]
        )
        change[states[Block.DISCREPANCY]] = _TOWN_DISCREPANCY_DRIFT if states.is_town else 1.0 * states.is_probe
        relative = np.divide(change, states.sd, np.zeros(len(change)), where=states.sd > 0)
        long = np.median(relative[states.tracked :]) if len(states) > states.tracked else 0.0
        return np.concatenate([relative[: states.tracked], np.full(len(self._subspace) - states.tracked, long)])


def tank_transition(rates: Floats, tanks: slice, seconds: float, hydraulic_step: int) -> Floats:
    """The tanks' rows of F after `seconds`, from the Jacobian of their rates of rise, (tanks, states).

    EPANET takes Euler steps, level += step * inflow / area, and so does this. `tanks` are the levels' own columns.
    """
    F = np.zeros_like(rates)
    F[:, tanks] = np.eye(len(F))
    by_others = rates.copy()
    by_others[:, tanks] = 0.0
    count = math.ceil(seconds / hydraulic_step)
    step = seconds / max(count, 1)
    own = rates[:, tanks] * step
    own /= max(np.abs(own).sum(axis=1).max(), 1.0)  # tanks that even out within a step do not overshoot
    for _ in range(min(count, _MOST_TANK_STEPS)):
        F = F + own @ F + step * by_others
    return F


def tank_heads(states: StateVector, rises: Floats) -> Floats:
    """m, from `Block.LEVELS`."""
    return np.array(list(states.initial_heads.values())) + rises


def tank_areas(network: Network, heads: Floats) -> Floats:
    """m2 at these heads, (tanks,)."""
    areas = []
    for (levels, volumes), head in zip(network.tank_curves.values(), heads, strict=True):
        above = min(max(int(np.searchsorted(levels, head)), 1), len(levels) - 1)
        rise, gain = levels[above] - levels[above - 1], volumes[above] - volumes[above - 1]
        areas.append(gain / rise if rise > 0 and gain > 0 else 1.0)
    return np.array(areas)
