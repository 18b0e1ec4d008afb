"""Each zone's net inflow beside its learned profile."""

import numpy as np

from twin.model.state_vector import Block, Clock, StateVector, Values
from twin.model.zones import LEAST_FACTOR
from twin.monitor.results import ZoneFlow
from twin.network.state import State


def zone_flows(states: StateVector, values: Values, state: State, clock: Clock | None) -> tuple[ZoneFlow, ...]:
    """In a town, once the model has followed this moment's meters. What fills a tank is no inflow."""
    if clock is None:
        return ()
    zones, usual = states.zones, values.x.copy()
    usual[states[Block.SURGE]] = usual[states[Block.SWING]] = 0.0
    profile = zones.total(state.consumption) / values.demand
    profile *= np.maximum(states.passing_demand(usual, clock), LEAST_FACTOR)
    drawn = np.maximum(state.demand, 0.0) * states.model.network.is_junction
    inflow = np.bincount(zones.of_node + 1, drawn, len(zones) + 1)[1:]
    return tuple(map(ZoneFlow._make, zip(zones.names, inflow.tolist(), profile.tolist(), strict=True)))
