"""Discrete modes that no sensor tells: a controlled link that has switched, and a tank's inlet that is shut."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.model.model import Model
from twin.network.layout import Network
from twin.network.state import LinkStatus, State

_NEAR = 4.0  # standard deviations of a level within which it may be at a limit
_ALWAYS_NEAR = 0.1  # of a tank's range: levels have heavy tails, and a float valve does not shut at an exact one
_INSIDE = 1e-3  # m; EPANET takes a tank for full or empty only at its limit


@dataclass(frozen=True)
class Change:
    """One departure from the present mode."""

    status: dict[int, bool] = field(default_factory=dict)  # link -> whether it is open
    tank_heads: dict[int, float] = field(default_factory=dict)  # m


def switched_together(model: Model) -> list[tuple[int, ...]]:
    """The controlled links, in the groups that one condition switches together, such as a pump and its bypass."""
    index, together = model.network.link_index, defaultdict[str, set[int]](set)
    for _, control in model.wn.controls():
        targets = (action.target()[0].name for action in control.actions())
        together[str(control.condition)].update(index[name] for name in targets if name in index)
    groups = {tuple(sorted(group)) for group in together.values() if group}
    return sorted(groups | {(link,) for link in model.network.controlled if not any(link in g for g in groups)})


def are_modes_told(model: Model) -> bool:
    """Whether sensors tell which links are switched on: each group's own, or else those of all tanks' levels."""
    on_links = {gauge.element for gauge in model.gauges.values() if gauge.sensor.link}
    levels = {gauge.element for gauge in model.gauges.values() if gauge.is_head}
    return levels.issuperset(model.network.level_limits) or all(on_links & {*g} for g in switched_together(model))


def alternatives(
    network: Network, state: State, groups: list[tuple[int, ...]], level_sd: Mapping[int, float]
) -> Iterator[Change]:
    """Each group of links switched the other way, and each tank that is near a limit in its other modes.

    `level_sd` is the standard deviation of the level of each tank that is to be considered, in m.
    """
    for group in groups:
        yield Change(status={link: bool(state.status[link] == LinkStatus.CLOSED) for link in group})
    for tank, sd in level_sd.items():
        low, high = (float(network.elevation[tank] + level) for level in network.level_limits[tank])
        links = np.flatnonzero((network.start == tank) | (network.end == tank))
        for limit, inward in ((low, 1), (high, -1)):
            if abs(state.head[tank] - limit) > max(_NEAR * sd, _ALWAYS_NEAR * (high - low)):
                continue
            if (state.status[links] == LinkStatus.BLOCKED_BY_TANK).any():
                yield Change(tank_heads={tank: limit + inward * _INSIDE})
            elif state.demand[tank] * inward < 0:
                yield Change(tank_heads={tank: limit})
            else:  # the model's tank leaves its limit, and the real one may not have yet
                yield Change(status=dict.fromkeys(links.tolist(), False), tank_heads={tank: limit})
