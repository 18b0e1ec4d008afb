"""Metered zones, and their demand as the flow meters show it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from twin.arrays import Floats, Ints
from twin.model.model import Model

LEAST_FACTOR = 0.02  # of a zone's demand in the model: a zone never gives water back
_FREE_DEMAND = 1.0  # the standard deviation of a factor that follows the meters


@dataclass(frozen=True, eq=False)
class Zones:
    """The parts with consumers that remain when the network is cut at closed links and at links of known flow."""

    names: tuple[str, ...]  # the tag that most of its junctions have, or else its first consumer
    of_node: Ints  # (nodes,) -1 in a part without consumers
    members: sparse.csr_array  # (nodes, zones) ones at the junctions that consume
    mean_demand: Floats  # (zones,) m3/s in the `.inp`, over its patterns
    cycles: tuple[Floats, ...]  # (steps, zones) for each length of pattern: its part of the demand, over the mean
    pattern_start: int  # s
    pattern_step: int

    def __len__(self) -> int:
        return len(self.names)

    def pattern(self, time: int) -> Floats:
        """(zones,) the `.inp`'s demand at a model time, over its mean. Never zero."""
        step = (time + self.pattern_start) // self.pattern_step
        return np.maximum(sum(cycle[step % len(cycle)] for cycle in self.cycles), LEAST_FACTOR)

    def node_factors(self, factors: Floats) -> Floats:
        """(nodes,) from (zones,). A junction that only takes water in belongs to no zone's demand."""
        return 1 + self._dense_members @ (factors - 1)

    def total(self, by_node: Floats) -> Floats:
        """Sums over each zone's consumers, along the last axis."""
        return by_node @ self._dense_members

    @cached_property
    def _dense_members(self) -> Floats:
        return self.members.toarray()  # a product with a sparse array spends longer on setting up than on the sums


def cut_zones(model: Model) -> Zones:
    """Zones need no configuration: a flow is known where it has a sensor, or a flow control valve sets it."""
    network, wn = model.network, model.wn
    is_cut = network.holds_flow.copy()
    is_cut[[gauge.element for gauge in model.gauges.values() if gauge.sensor.measures == "flow"]] = True
    switched = {*network.controlled, *(g.element for g in model.gauges.boundaries if g.sensor.link is not None)}
    for name, link in wn.links():
        if link.initial_status.name == "Closed" and network.link_index[name] not in switched:
            is_cut[network.link_index[name]] = True
    count = len(network.nodes)
    joined = sparse.coo_array(
        (np.ones((~is_cut).sum()), (network.start[~is_cut], network.end[~is_cut])), (count, count)
    )
    parts = connected_components(joined, directed=False)[1]

    demands, demand = list(_demands(model)), np.zeros(count)
    for node, steps in demands:
        demand[node] += steps.mean()
    consumers = np.flatnonzero(demand > 0)
    inhabited = list(dict.fromkeys(parts[consumers].tolist()))
    zone_of_part = np.full(count, -1)
    zone_of_part[inhabited] = np.arange(len(inhabited))
    of_node = zone_of_part[parts]
    members = sparse.csr_array((np.ones(len(consumers)), (consumers, of_node[consumers])), (count, len(inhabited)))
    names = _names(model, [consumers[of_node[consumers] == zone] for zone in range(len(inhabited))])
    mean, cycles = demand @ members, dict[int, Floats]()
    for node, steps in demands:
        if demand[node] > 0:
            cycles.setdefault(len(steps), np.zeros((len(steps), len(mean))))[:, of_node[node]] += steps
    times = wn.options.time
    clock = int(times.pattern_start), max(int(times.pattern_timestep), 1)
    return Zones(names, of_node, members, mean, tuple(cycle / mean for cycle in cycles.values()), *clock)


def follow_meters(by_factor: Floats, residual: Floats, covariance: Floats) -> Floats:
    """The change of each zone's demand factor, (zones,), that fits the flow meters.

    `by_factor` is the meters' Jacobian, (meters, zones), and `covariance` that of their other errors. This is a
    Kalman update from a wide prior, so a zone that no meter sees keeps its demand.
    """
    total = _FREE_DEMAND**2 * by_factor @ by_factor.T + covariance
    scale = 1 / np.sqrt(total.diagonal())
    pull = np.linalg.solve(total * np.outer(scale, scale), residual * scale) * scale
    return _FREE_DEMAND**2 * by_factor.T @ pull


def _demands(model: Model) -> Iterator[tuple[int, Floats]]:
    """Each demand's node, and its m3/s in each step of its pattern."""
    wn = model.wn
    patterns = {name: np.array(each.multipliers, dtype=float) for name, each in wn.patterns() if len(each.multipliers)}
    for name, junction in wn.junctions():
        for demand in junction.demand_timeseries_list:
            if base := demand.base_value * wn.options.hydraulic.demand_multiplier:
                yield model.network.node_index[name], base * patterns.get(demand.pattern_name, np.ones(1))


def _names(model: Model, consumers: list[Ints]) -> tuple[str, ...]:
    nodes = model.network.nodes
    tags = [Counter(model.wn.get_node(nodes[node]).tag for node in own).most_common(1)[0][0] for own in consumers]
    return tuple(
        tag if tag and tags.count(tag) == 1 else nodes[own[0]] for tag, own in zip(tags, consumers, strict=True)
    )
