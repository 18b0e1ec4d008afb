"""What is assumed about a site before any reading: every prior standard deviation, with its source.

A factor's prior is on its logarithm, so 0.1 is about 10%.
"""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.model.gauges import Gauge, is_rig
from twin.model.model import Model
from twin.model.unknowns import Unknowns
from twin.network.layout import Network
from twin.site.sensor import split_spread
from twin.tracer import Tracer

ALL_LOSSES = 0.1  # shared by all pipes, where a parameter of the site stands for most of that
ALL_LOSSES_UNFITTED = 0.5  # where none does: Hazen-Williams C of 80 to 140 spans a factor of 2.8
VALVE_LOSS = 0.3  # handbook loss coefficients of one kind of valve differ by about this much
PUMP_HEAD = 0.05  # the head tolerance of an acceptance test of class 2 (ISO 9906)
ZONE_DEMAND = 0.3  # a town model's demands are years old
RIG_DEMAND = 2.0  # times the site's `demand_error`
PATTERN = 0.4  # of how much of its `.inp`'s pattern a zone follows; published ones can be hours off
PROFILE = 0.6  # of a zone's mean demand, at each hour of the day
WEEKEND = 0.35  # the same, for how Saturday and Sunday differ: a measured morning was 5 L/s off in a zone of 10 to 30
WEEKDAY = 0.05  # of the demand of each day of the week, which scales the pattern and so is unlike a leak
SEASON = 0.02  # of a factor on all of a zone's demand, which is there to drift
DAILY_CHANGE = 0.01  # of a zone's mean demand, at all hours, from one day to the next
LEAST_LEAK = 0.1  # of `typical_town_leak`: a smaller one is within the model's error
SWING = 0.1  # of a zone's demand at one moment, about its profile
SOURCE = 0.04  # brine that is weighed and mixed by hand
FITTED_MIXING = 0.25  # at crosses, between 0 and 1
RETURN = 1 / 1800  # 1/s: a sump holds about half an hour's flow, if the outlets run back into it
TAP_WATER = 0.2  # kg/m3 of salt, where the site states no background
GAIN = 0.025  # of a meter, or of a probe that has standards: the published rig's probes err by 2.3%
FIELD_PROBE_GAIN = 0.2  # of a probe in a town without standards: measured ones read 0.7 to 1.1 times each other
LOGGER_HEIGHT = 0.2  # m; in a town, the height of a gauge is seldom known better
UNKNOWN_HEIGHT = 5.0  # m, with `fit_offset`
UNMEASURED_HEAD = 1.0  # m, of a reservoir or a pressure valve in a town
UNMEASURED_RIG_HEAD = 0.002  # m
UNMEASURED_FLOW = 0.05  # of a flow control valve's setting

_BOUNDS_SPAN = 2.5  # standard deviations from a parameter's first value to its farther bound
_OWN_SPREAD = 0.3  # of a parameter's logarithm, apart from what it shares with others of its property


def profile_correlation(zones: int, hours: int) -> Floats:
    """Of `Block.PROFILE`: a constant, a course that is smooth over two hours, and each hour's own. Zones are alike."""
    return _in_each(zones, 0.35 + 0.35 * _smooth(hours) + 0.3 * np.eye(hours))


def weekend_correlation(zones: int, hours: int) -> Floats:
    """Of `Block.WEEKEND`. It has no constant, which would be a leak's mark: the night flow is that of any day."""
    return _in_each(zones, 0.8 * _smooth(hours) + 0.2 * np.eye(hours))


def _in_each(zones: int, own: Floats) -> Floats:
    return np.kron(0.5 + 0.5 * np.eye(zones), own).astype(float)


def _smooth(hours: int) -> Floats:
    apart = np.abs(np.arange(hours) - np.arange(hours)[:, None])
    return np.exp(-(np.minimum(apart, hours - apart) ** 2) / 8)


def typical_town_leak(zone_demands: Floats) -> float:
    """m3/s. BattLeDIM's leaks are 3 to 15% of their town's demand."""
    return 0.07 * float(zone_demands.sum())


class SensorBias(NamedTuple):
    """Standard deviations of the errors that do not average out: reading = gain * value + offset."""

    offset: float  # SI
    gain: float


class ParameterPrior:
    """The site's parameters are log-normal: deviation = ln((value + shift) / (centre + shift)).

    Arrays are (parameters,). `shift` makes the logarithm of a lower bound of zero finite.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        self.shift = shift = np.where(unknowns.low > 0, 0.0, 0.05 * unknowns.high)
        centre = np.array([item.prior[0] if item.prior else item.initial for item in unknowns.items])
        self.centre = np.clip(centre, unknowns.low, unknowns.high)
        self.lowest = self.deviations(unknowns.low)
        self.highest = self.deviations(unknowns.high)
        stated = np.array([item.prior[1] if item.prior else np.inf for item in unknowns.items])
        self.sd = np.minimum(np.maximum(self.highest, -self.lowest) / _BOUNDS_SPAN, stated / (self.centre + shift))

    def values(self, deviations: Floats) -> Floats:
        """In the site file's terms, within the bounds."""
        values = (self.centre + self.shift) * np.exp(np.clip(deviations, self.lowest, self.highest)) - self.shift
        return np.clip(values, self._unknowns.low, self._unknowns.high)

    def deviations(self, values: Floats) -> Floats:
        return np.log((values + self.shift) / (self.centre + self.shift))

    def correlation(self) -> Floats:
        """Parameters of one property may all be far off, but their ratios are likely near the `.inp`'s."""
        items = self._unknowns.items
        shared = np.sqrt(np.maximum(1 - (_OWN_SPREAD / self.sd) ** 2, 0)) * [item.prior is None for item in items]
        kinds = np.array([item.property for item in items], dtype=str)
        correlation = np.outer(shared, shared) * (kinds[:, None] == kinds) * (kinds != "leak_coefficient")
        np.fill_diagonal(correlation, 1.0)
        return correlation


def sensor_bias(gauge: Gauge, network: Network) -> SensorBias:
    """From the sensor's `accuracy`, or else from its kind and its noise."""
    sensor = gauge.sensor
    noise = gauge.sigma(0.0)
    in_town = not is_rig(network)
    is_head = gauge.is_head or (sensor.measures == "setting" and sensor.scale_unit.quantity in ("length", "pressure"))
    if sensor.accuracy is not None:
        absolute, gain = split_spread(sensor.accuracy)
        bias = SensorBias(max(gauge.to_si(absolute) - gauge.to_si(0.0), 0.2 * noise), gain)
    elif gauge.is_head and sensor.boundary and gauge.element in network.level_limits:
        bias = SensorBias(0.0, 0.0)  # controls act on this very reading
    elif is_head:
        bias = SensorBias(max(1.5 * noise, LOGGER_HEIGHT * in_town), 0.0)
    elif in_town and sensor.measures in ("tds", "conductivity") and not sensor.standards and not sensor.boundary:
        bias = SensorBias(noise, FIELD_PROBE_GAIN)
    else:
        bias = SensorBias(noise, GAIN)
    if sensor.fit_offset:
        least = (UNKNOWN_HEIGHT if in_town else 0.05) if is_head else 0.0
        bias = bias._replace(offset=max(10 * bias.offset, least))
    if sensor.boundary and not (is_head or gauge.is_salt):
        bias = bias._replace(offset=0.0)  # a shut inflow stays shut, and a stopped pump stopped
    return bias


def level_offset(gauge: Gauge, network: Network) -> float:
    """Of a tank's level sensor in a stream, where the filter learns it whenever the tank is full."""
    return max(sensor_bias(gauge, network).offset, 1.5 * gauge.sigma(0.0), 0.0 if is_rig(network) else LOGGER_HEIGHT)


def background_sd(model: Model, tracer: Tracer) -> float:
    """Of the salt in water that no source accounts for, and in the pipes at the start, kg/m3."""
    settings = model.site.tracer
    if settings.background is None and not tracer.initial.any():
        return TAP_WATER if settings.sources is not None or model.gauges.salt else 0.0
    return 0.1 * (tracer.background or float(tracer.initial.mean()))
