"""The state vector x: everything about a site that is estimated, as deviations from what its files say."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.estimation.subspace import Subspace
from twin.model import priors
from twin.model.gauges import Gauge, is_rig
from twin.model.model import Model
from twin.model.modes import are_modes_told
from twin.model.supplies import list_supplies
from twin.model.zones import LEAST_FACTOR, cut_zones
from twin.network.layout import Properties
from twin.tracer import build_tracer

MOST_TRACKED = 150  # a longer block is followed only in the directions that the sensors see
FAULT_SLOTS = 24
_MOST_DIRECTIONS, _MOST_LEAK_DIRECTIONS = 240, 80
_LEAK_FIELD = 0.25  # of a typical leak at each node: a direction is followed where that would show
_HOURS, _DAYS = 24, 7
_MOST_PUMP_FEATURES = 3
_LEAST_VALVE_LOSS = 1.0  # an open gate valve's K of 0.2 is not worth a state
_LOG_LIMIT = 6.0
_WEAR_OF_ROUGHNESS = {"H-W": -1 / 1.852, "C-M": 0.5, "D-W": 0.0}  # d ln(roughness) / d ln(loss)


class Block(IntEnum):
    """A block of x. It holds logarithms of factors unless its comment gives a unit."""

    PARAMETERS = auto()  # the site's own, as in `priors.ParameterPrior`
    LOSS = auto()  # of all pipes
    PIPES = auto()  # each pipe's loss
    VALVES = auto()  # each throttling valve's loss
    PUMPS = auto()  # each pump's head
    DEMAND = auto()  # each zone's; in a town's stream, the season
    CONSUMERS = auto()  # each junction's demand
    PATTERN = auto()  # added to the weight, 1, of each zone's pattern in the `.inp`
    PROFILE = auto()  # (zones, hours) fractions of a zone's mean demand
    WEEKEND = auto()  # (zones, hours) the same, added on Saturday and Sunday
    WEEKDAYS = auto()  # added to the weight of all zones' patterns on each day of the week
    SURGE = auto()  # a fraction of the mean demand of all zones together just now, as on a holiday
    SWING = auto()  # each zone's departure from its profile just now, likewise; in a snapshot, of its demand then
    LEVELS = auto()  # each tank's, m
    SUPPLY = auto()  # each of `supplies`, SI
    OFFSET = auto()  # each of `gauges`, SI
    GAIN = auto()  # each of `gauges`
    NOISE = auto()  # the correlated part of each row's noise, SI
    DISCREPANCY = auto()  # (rows, features) coefficients
    SOURCES = auto()  # each source's strength
    BACKGROUND = auto()  # salt added to plain water, kg/m3
    RETURN = auto()  # on a rig, 1/s: the rate at which the salt that leaves comes back into the supply
    MIXING = auto()  # added to the mixing at crosses
    FAULTS = auto()  # each fault's size, over the size at which it was found, less one


_OF_A_DAY = (Block.PATTERN, Block.PROFILE, Block.WEEKEND, Block.WEEKDAYS, Block.SURGE)
_OF_A_STREAM = (*_OF_A_DAY, Block.NOISE, Block.DISCREPANCY, Block.RETURN, Block.FAULTS)


class Clock(NamedTuple):
    """Where a town is in its demand's course, in s."""

    local: float  # since Monday began
    model: int  # since the model's time zero


@dataclass(frozen=True, eq=False)
class Values:
    """One x in physical terms, at one time of the week. Faults change these."""

    x: Floats
    parameters: Floats  # in the site file's terms
    properties: Properties
    demand: Floats  # (zones,) the factor from profile and swing, which is in `properties`
    on_demand: Floats  # (nodes,) all that multiplies the demand factors which the parameters set
    on_devices: Floats  # (links,) likewise, a valve's loss factor and a pump's head
    offset: Floats  # (gauges,) SI, with the correlated noise
    gain: Floats  # (gauges,)
    sources: Floats  # a factor for each of the tracer's `source_nodes`
    background: float  # kg/m3
    mixing: float
    status: Mapping[int, bool] = field(default_factory=dict)  # links that are held open or closed
    leaks: Mapping[int, float] = field(default_factory=dict)  # node -> m3/s


class StateVector:
    """The layout of x, and its prior standard deviations `sd`. `x[states[Block.PIPES]]` is one block.

    `rows` are the sensors that the model predicts, and `drivers` those that it takes a number from. In a `stream`,
    a tank's level sensor is a row. Otherwise x stands for separate snapshots: such a sensor is a driver, and the
    blocks that only a stream can teach are empty. The first `tracked` entries are the blocks that are not long.
    """

    def __init__(self, model: Model, *, stream: bool = False) -> None:
        network, gauges = model.network, model.gauges
        self.model = model
        self.tracer = build_tracer(model)
        self.zones = cut_zones(model)
        self.supplies = list_supplies(model)
        self.parameter_prior = priors.ParameterPrior(model.unknowns)
        self.is_town = bool(len(self.zones)) and not is_rig(network)  # its demand has a daily course
        # Where a pump's state has to be guessed from pressures, a wrong guess looks like a leak of its whole flow.
        self.shows_slow_leaks = self.is_town and are_modes_told(model)
        tanks = {tank: model.wn.get_node(network.nodes[tank]) for tank in network.level_limits}
        self.initial_heads = {tank: float(own.elevation + own.init_level) for tank, own in tanks.items()}

        levels = [g for g in gauges.boundaries if stream and g.is_head and g.element in network.level_limits]
        numeric = [g for g in gauges.boundaries if g.sensor.measures not in ("status", "temperature")]
        self.rows: tuple[Gauge, ...] = (*gauges.hydraulic, *gauges.salt, *levels)
        self.drivers = tuple(gauge for gauge in numeric if gauge not in levels)
        self.gauges = (*self.rows, *self.drivers)
        self.is_probe = np.array([gauge.is_salt for gauge in self.rows], dtype=bool)
        self.is_logger = np.array([g.is_head and not g.sensor.boundary for g in self.rows], dtype=bool)
        self.is_meter = np.array([gauge.is_flow for gauge in self.rows], dtype=bool)

        demanding = [name for name, node in model.wn.junctions() if any(node.demand_timeseries_list.base_demand_list())]
        self.consumers = np.array(sorted(network.node_index[name] for name in demanding), dtype=np.int64)
        self.valves = np.array([link for link in network.devices.tolist() if self._throttles(link)], dtype=np.int64)
        self.switched_pumps = [pump for pump in network.controlled if pump in network.pumps][:_MOST_PUMP_FEATURES]
        of_losses = {"roughness": _WEAR_OF_ROUGHNESS[network.headloss], "minor_loss": 1.0}
        self._wear = np.array([of_losses.get(item.property, 0.0) * item.is_of_pipes for item in model.unknowns.items])
        self._wear *= len(model.unknowns) <= MOST_TRACKED

        sds = {block: sd[: 0 if block in _OF_A_STREAM and not stream else None] for block, sd in self._priors().items()}
        if stream and self._learns_mixing():
            sds[Block.MIXING] = np.array([priors.FITTED_MIXING])
        if len(sds[Block.PATTERN]):
            sds[Block.DEMAND] = np.full(len(self.zones), priors.SEASON)
        long = [block for block in (Block.PARAMETERS, Block.PIPES, Block.CONSUMERS) if len(sds[block]) > MOST_TRACKED]
        order = [block for block in Block if block not in long] + long
        ends = np.cumsum([len(sds[block]) for block in order]).tolist()
        self._slices = {block: slice(a, b) for block, a, b in zip(order, [0, *ends], ends, strict=False)}
        self.sd: Floats = np.concatenate([sds[block] for block in order])
        self.passing = slice(self[Block.PATTERN].start, self[Block.SWING].stop)  # the blocks of a town's daily demand
        self._weights: tuple[Clock, Floats] | None = None  # the last that were asked for
        self.tracked = len(self.sd) - sum(len(sds[block]) for block in long)

    def __len__(self) -> int:
        return len(self.sd)

    def __getitem__(self, block: Block) -> slice:
        return self._slices[block]

    def subspace(self, basis: Floats | None = None) -> Subspace:
        """The filter's coordinates. A sensor sees about one direction of the long blocks at each operating point."""
        room = min(3 * len(self.rows) + 16, _MOST_DIRECTIONS)
        if basis is None:
            basis = np.zeros((len(self) - self.tracked, 0), np.float32)
        return Subspace(self.sd, self.tracked, max(room, basis.shape[1]), basis)

    def leak_field(self, basis: Floats | None = None) -> Subspace:
        """Coordinates of a town's leaks at all nodes, which span what the sensors have seen of them."""
        nodes = len(self.model.network.nodes)
        sd = np.full(nodes, _LEAK_FIELD * priors.typical_town_leak(self.zones.mean_demand))
        room = min(int((~self.is_probe).sum()) + 16, _MOST_LEAK_DIRECTIONS) * self.shows_slow_leaks
        basis = np.zeros((nodes, 0), np.float32) if basis is None else basis
        return Subspace(sd, 0, max(room, basis.shape[1]), basis)

    def decode(self, x: Floats, clock: Clock | None = None) -> Values:
        """Without a `clock`, demand has no profile."""
        network = self.model.network
        parameters = self.parameter_prior.values(x[self[Block.PARAMETERS]])
        properties = self.model.unknowns.apply(parameters)
        loss, head = properties.loss_factor.copy(), properties.pump_head.copy()
        on_devices = np.ones(len(loss))
        on_devices[self.valves], on_devices[network.pumps] = (
            _factor(x[self[Block.VALVES]]),
            _factor(x[self[Block.PUMPS]]),
        )
        loss[network.pipes] *= _factor(x[self[Block.LOSS]] + x[self[Block.PIPES]])
        loss[self.valves] *= on_devices[self.valves]
        head[network.pumps] *= on_devices[network.pumps]
        passing = np.maximum(self.passing_demand(x, clock), LEAST_FACTOR)
        on_demand = self.zones.node_factors(_factor(x[self[Block.DEMAND]]) * passing)
        on_demand[self.consumers] *= _factor(x[self[Block.CONSUMERS]])
        demand = properties.demand_factor * on_demand
        offset = x[self[Block.OFFSET]].copy()
        noise = x[self[Block.NOISE]]
        offset[: len(noise)] += noise
        return Values(
            x=x,
            parameters=parameters,
            properties=replace(properties, loss_factor=loss, pump_head=head, demand_factor=demand),
            demand=passing,
            on_demand=on_demand,
            on_devices=on_devices,
            offset=offset,
            gain=_factor(x[self[Block.GAIN]]),
            sources=_factor(x[self[Block.SOURCES]]),
            background=float(x[self[Block.BACKGROUND]][0]),
            mixing=float(np.clip(self.tracer.mixing + x[self[Block.MIXING]][0], 0, 1)) if self.tracer else 1.0,
        )

    def passing_demand(self, x: Floats, clock: Clock | None) -> Floats:
        """(zones,) the factor on the `.inp`'s demand. It is linear in x, as the flow meters are."""
        if clock is None:
            return 1 + x[self[Block.SWING]]
        return 1 + self.demand_weights(clock) @ x[self.passing]

    def demand_weights(self, clock: Clock) -> Floats:
        """The derivatives of that factor with respect to `x[passing]`, (zones, states).

        demand = mean * ((1 + PATTERN + WEEKDAYS) * pattern + PROFILE + WEEKEND + SURGE + SWING)
        """
        if self._weights and self._weights[0] == clock:
            return self._weights[1]
        day, seconds = divmod(clock.local, 86400)
        hour, part = divmod(seconds / 3600, 1)
        hours = np.zeros(_HOURS)
        hours[[int(hour), (int(hour) + 1) % _HOURS]] = 1 - part, part
        per_mean = np.diag(1 / self.zones.pattern(clock.model))
        by_hour = (per_mean[:, :, None] * hours).reshape(len(per_mean), -1)
        by_all = per_mean.diagonal()[:, None]
        week = [by_hour * (day >= _DAYS - 2), np.tile(np.arange(_DAYS) == day, (len(by_all), 1))]
        self._weights = clock, np.hstack([np.eye(len(per_mean)), by_hour, *week, by_all, per_mean])
        return self._weights[1]

    def wear_direction(self, x: Floats) -> Floats:
        """How x moves when every pipe's loss grows by the same fraction."""
        direction, prior = np.zeros(len(self)), self.parameter_prior
        values = prior.values(x[self[Block.PARAMETERS]])
        direction[self[Block.PARAMETERS]] = self._wear * values / (values + prior.shift)
        direction[self[Block.LOSS]] = not self._wear.any()
        return direction

    def _learns_mixing(self) -> bool:
        """A rig's stream does, unless the site states it."""
        is_stated = "mixing" in self.model.site.tracer.model_fields_set
        has_crosses = bool(self.tracer and len(self.tracer.graph.crosses) and self.is_probe.any())
        return has_crosses and not is_stated and is_rig(self.model.network)

    def _throttles(self, link: int) -> bool:
        network = self.model.network
        if network.has_own_law[link] or link in network.controlled:
            return False
        valve = self.model.wn.get_link(network.links[link])
        setting = valve.initial_setting if network.is_throttle[link] else 0.0
        return bool(max(setting, valve.minor_loss) >= _LEAST_VALVE_LOSS and valve.initial_status.name != "Closed")

    def _priors(self) -> dict[Block, Floats]:
        model, tracer, zones = self.model, self.tracer, len(self.zones)
        network, watch = model.network, model.site.twin
        biases = np.array([priors.sensor_bias(gauge, network) for gauge in self.gauges]).reshape(-1, 2)
        biases[[row for row, gauge in enumerate(self.rows) if gauge.sensor.boundary], 0] = [
            priors.level_offset(gauge, network) for gauge in self.rows if gauge.sensor.boundary
        ]
        noise = np.array([gauge.sigma(0.0) for gauge in self.rows])
        is_measured = np.zeros(0, dtype=bool)
        if tracer:
            is_measured = np.isin(tracer.source_nodes, [node for node, _ in tracer.probes.values()])
        return {
            Block.PARAMETERS: self.parameter_prior.sd,
            Block.LOSS: np.array([priors.ALL_LOSSES if self._wear.any() else priors.ALL_LOSSES_UNFITTED]),
            Block.PIPES: np.full(len(network.pipes), watch.pipe_error),
            Block.VALVES: np.full(len(self.valves), priors.VALVE_LOSS),
            Block.PUMPS: np.full(len(network.pumps), priors.PUMP_HEAD),
            Block.DEMAND: np.full(
                zones, priors.ZONE_DEMAND if self.is_town else priors.RIG_DEMAND * watch.demand_error
            ),
            Block.CONSUMERS: np.full(len(self.consumers), watch.demand_error),
            Block.PATTERN: np.full(zones if self.is_town else 0, priors.PATTERN),
            Block.PROFILE: np.full(zones * _HOURS if self.is_town else 0, priors.PROFILE),
            Block.WEEKEND: np.full(zones * _HOURS if self.is_town else 0, priors.WEEKEND),
            Block.WEEKDAYS: np.full(_DAYS if self.is_town else 0, priors.WEEKDAY),
            Block.SURGE: np.full(int(self.is_town), priors.SWING * (zones > 1)),
            Block.SWING: np.full(zones, priors.SWING if self.is_town else 0.0),
            Block.LEVELS: np.array([(high - low) / 2 for low, high in network.level_limits.values()]),
            Block.SUPPLY: np.array([supply.sd for supply in self.supplies]),
            Block.OFFSET: biases[:, 0],
            Block.GAIN: biases[:, 1],
            Block.NOISE: noise,
            Block.DISCREPANCY: np.ones(len(self.rows) * (4 + len(self.switched_pumps) if self.is_town else 1)),
            Block.SOURCES: np.where(is_measured, 0.0, priors.SOURCE),
            Block.BACKGROUND: np.array([priors.background_sd(model, tracer) if tracer else 0.0]),
            Block.RETURN: np.full(int(is_rig(network) and self.is_probe.any()), priors.RETURN),
            Block.MIXING: np.array([priors.FITTED_MIXING if tracer and tracer.fits_mixing else 0.0]),
            Block.FAULTS: np.ones(FAULT_SLOTS),
        }


def _factor(logarithm: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(logarithm, -_LOG_LIMIT), _LOG_LIMIT))
