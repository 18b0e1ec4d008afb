"""Whether a sensor's readings are too far from the model for calibration to explain, and the likely cause."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from twin.arrays import Floats
from twin.model.gauges import Gauge
from twin.network.layout import Network, NodeKind
from twin.units import find_unit

# The limits are set to pass uncalibrated models of measured networks, whose flows were up to 1.9 times off, and whose
# probes read 0.5 to 1.25 times the inlet's.
_OF_PRESSURE = 0.25  # a gross difference of head, as a share of the network's typical pressure
_FACTOR = 3.0  # a gross ratio of any other quantity
_SIGMAS = 10.0  # no difference is gross within this many standard deviations of a reading
_SLOW = 0.1  # m/s; the size and direction of a slower flow hang on small errors in the losses
_OF_SUPPLY = 0.1  # a smaller flow in a loop can be several times off, or reversed, in a sound model
_UNIT_MATCH = 1.15  # ratio within which another unit explains a head
_LOOSE_UNIT_MATCH = 1.6  # the same for flows and salt, which a model knows less well
_LEAST_REPEATS = 10  # equal readings that make a dead sensor
_USUAL_UNITS = (
    "m", "cm", "mm", "ft", "kPa", "bar", "psi", "mbar", "MPa", "Pa",
    "L/s", "m3/h", "L/min", "gpm", "m3/s", "m3/d", "L/h", "mL/min",
    "g/L", "mg/L", "ug/L", "uS/cm", "mS/cm", "mS/m", "S/m", "V", "mV", "%",
)  # fmt: skip


class Cause(StrEnum):
    DEAD = "dead"
    PRESSURE_AS_HEAD = "pressure_as_head"
    HEAD_AS_PRESSURE = "head_as_pressure"
    HEIGHT = "height"
    UNIT = "unit"
    REVERSED = "reversed"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class GrossDifference:
    cause: Cause
    advice: str


@dataclass(frozen=True)
class Scales:
    """The size of a network's hydraulics."""

    pressure: float  # m, the median over the junctions
    supply: float  # m3/s


@dataclass(frozen=True, eq=False)
class Pairs:
    """One sensor's readings and the model's values at the same moments, (moments,) in the sensor's unit."""

    read: Floats
    modelled: Floats
    repeats: int  # the number of all its readings if they are all equal, else 0

    @property
    def is_all_zero(self) -> bool:
        return self.repeats >= _LEAST_REPEATS and not self.read.any()


def gross_difference(gauge: Gauge, pairs: Pairs, network: Network, scales: Scales) -> GrossDifference | None:
    """None where the readings are plausible.

    Quartiles and ranges are compared, not single moments, because the model may have its peaks,
    pump runs and salt fronts at the wrong times.
    """
    if not len(pairs.read) or np.isnan(pairs.modelled).any():
        return None
    noise = _SIGMAS * math.hypot(gauge.noise[0], gauge.noise[1] * float(np.median(pairs.read)))
    if gauge.is_head:
        return _of_head(gauge, pairs, network, max(noise, gauge.from_si(_OF_PRESSURE * scales.pressure)))
    if gauge.is_flow:
        least = max(noise, gauge.from_si(_SLOW * _area(gauge, network)))
        return _of_flow(gauge, pairs, least, gauge.from_si(scales.supply))
    if gauge.is_salt and np.median(pairs.modelled) <= 0:
        return None  # the site does not say what is in the water
    if gauge.sensor.measures == "status" or not _is_off_by_factor(pairs.read, pairs.modelled, noise):
        return None
    if gauge.is_salt and pairs.repeats >= _LEAST_REPEATS:
        return _dead()
    advice = "Check its `standards`, and the [tracer] table." if gauge.is_salt else "Check its `unit` and its `link`."
    return _other_unit(gauge, pairs, _LOOSE_UNIT_MATCH) or GrossDifference(Cause.UNKNOWN, advice)


def _of_head(gauge: Gauge, pairs: Pairs, network: Network, tolerance: float) -> GrossDifference | None:
    sensor, node = gauge.sensor, gauge.element
    low, high = pairs.modelled.min(), pairs.modelled.max()
    if node in network.level_limits:  # any level in the tank is plausible
        floor = network.elevation[node] - gauge.datum
        low, high = (gauge.from_si(floor + level) for level in network.level_limits[node])
        tolerance = gauge.from_si(_OF_PRESSURE * network.level_limits[node][1])

    def is_plausible(shift: float) -> bool:
        lower, upper = np.quantile(pairs.read, [0.25, 0.75]) + gauge.from_si(shift)
        return bool(upper >= low - tolerance and lower <= high + tolerance)

    is_frozen = pairs.repeats >= _LEAST_REPEATS and not sensor.boundary
    if is_plausible(0.0):
        return _dead() if is_frozen and np.ptp(pairs.modelled) > 2 * tolerance else None
    if pairs.is_all_zero:
        return _dead()
    shortfall = gauge.to_si(float(np.median(pairs.modelled - pairs.read)))  # m
    is_reservoir = network.node_kind[node] == NodeKind.RESERVOIR
    if sensor.measures == "head" and not is_reservoir and is_plausible(network.elevation[node]):
        kind = "level" if node in network.level_limits else "pressure"
        return GrossDifference(
            Cause.PRESSURE_AS_HEAD, f'It looks like a {kind}, not a head: use `measures = "{kind}"`.'
        )
    if sensor.measures != "head" and is_plausible(-gauge.datum):
        return GrossDifference(Cause.HEAD_AS_PRESSURE, 'It looks like a head: use `measures = "head"`.')
    unit = _other_unit(gauge, pairs, _UNIT_MATCH)
    fitting = f"about {gauge.datum + shortfall:.3g} m would fit"
    if sensor.measures == "pressure":
        cause = Cause.HEIGHT
        advice = f"If it is not at an elevation of {gauge.datum:.4g} m, give its own as `height` ({fitting})."
    elif sensor.measures == "head" and shortfall > 0:
        cause = Cause.PRESSURE_AS_HEAD if is_reservoir else Cause.HEIGHT
        advice = f'If it is a pressure, use `measures = "pressure"`, with its own elevation as `height` ({fitting}).'
    else:
        cause = Cause.HEIGHT
        advice = "Check the zero that it counts from."
    # A reservoir has no elevation to test a pressure against, so there a unit that happens to fit comes second.
    if unit and cause != Cause.PRESSURE_AS_HEAD:
        return GrossDifference(Cause.UNIT, f"{unit.advice} {advice}")
    return GrossDifference(cause, f"{advice} {unit.advice if unit else 'Also check its `node` and `unit`.'}")


def _of_flow(gauge: Gauge, pairs: Pairs, least: float, supply: float) -> GrossDifference | None:
    """`least` is the smallest difference that can be gross. It and the network's `supply` are in the sensor's unit."""
    read, modelled = pairs.read, pairs.modelled
    flowing = (np.abs(read) > least / 2) & (np.abs(modelled) > least / 2)
    ratios = read[flowing] / modelled[flowing]
    is_opposed = flowing.mean() >= 0.25 and np.mean(ratios < 0) >= 0.9
    is_major = np.median(np.abs(read - modelled)) > _OF_SUPPLY * supply
    if is_opposed and (is_major or 1 / _LOOSE_UNIT_MATCH < -np.median(ratios) < _LOOSE_UNIT_MATCH):
        remedy = "swap the link's two nodes in the .inp" if gauge.sensor.link else "swap `inflow` and `demand`"
        return GrossDifference(Cause.REVERSED, f"The meter likely counts the other way: {remedy}.")
    if not _is_off_by_factor(np.abs(read), np.abs(modelled), least):
        return None
    if pairs.repeats >= _LEAST_REPEATS and not gauge.sensor.boundary:
        return GrossDifference(Cause.DEAD, "It never changes: it is likely dead, or its pipe is shut.")
    if not is_major:
        return None
    advice = "Check its `unit`, its place, and the .inp's demands and closed links."
    return _other_unit(gauge, pairs, _LOOSE_UNIT_MATCH) or GrossDifference(Cause.UNKNOWN, advice)


def _is_off_by_factor(read: Floats, modelled: Floats, least: float) -> bool:
    """Whether each quartile of the readings is `_FACTOR` times the model's, or each that many times smaller.

    The medians must also differ by `least`.
    """
    ours, theirs = (np.quantile(values, [0.25, 0.5, 0.75]) for values in (read, modelled))
    is_off = (ours >= _FACTOR * theirs).all() or (_FACTOR * ours <= theirs).all()
    return bool(is_off and abs(ours[1] - theirs[1]) > least)


def _other_unit(gauge: Gauge, pairs: Pairs, within: float) -> GrossDifference | None:
    """The usual units in which the readings would be the model's, to a ratio of `within`."""
    read, modelled = float(np.median(pairs.read)), float(np.median(pairs.modelled))
    if read * modelled <= 0:
        return None
    needed = gauge.sensor.scale_unit.factor * modelled / read
    units = [unit for unit in map(find_unit, _USUAL_UNITS) if unit and gauge.sensor.converts_from(unit)]
    misfits = {unit.name: abs(math.log(unit.factor / needed)) for unit in units if unit != gauge.sensor.scale_unit}
    fitting = sorted((name for name in misfits if misfits[name] < math.log(within)), key=misfits.__getitem__)
    if not fitting:
        return None
    return GrossDifference(
        Cause.UNIT, f"Its `unit` may be wrong: the readings would fit in {' or '.join(fitting[:3])}."
    )


def _area(gauge: Gauge, network: Network) -> float:
    """m2: the bore of the meter's link, or of the widest link at its node."""
    at_node = (network.start == gauge.element) | (network.end == gauge.element)
    diameters = network.properties.diameter
    own = diameters[gauge.element] if gauge.sensor.measures == "flow" else diameters[at_node].max()
    return float(np.pi / 4 * (own or np.median(diameters)) ** 2)


def _dead() -> GrossDifference:
    return GrossDifference(Cause.DEAD, "It never changes: it is likely dead or unplugged.")
