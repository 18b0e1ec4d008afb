"""The heads, settings and flows that drive a network, and that are unknown without a sensor or during its gaps."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.arrays import Floats
from twin.model import priors
from twin.model.gauges import Gauge, is_rig
from twin.model.model import Model
from twin.network.derivatives import Gradients
from twin.network.layout import NodeKind


@dataclass(frozen=True, eq=False)
class Supply:
    """One value of `Conditions`, in SI."""

    field: Literal["heads", "settings", "inflows", "demands"]
    element: int
    gauge: Gauge | None
    own: Floats | None  # the `.inp`'s value in each step of its pattern; None where it has none to depart from
    sd: float  # the prior standard deviation about that

    def column(self, gradients: Gradients) -> Floats:
        """Derivatives of the outputs with respect to it, (outputs,)."""
        if self.field == "heads":
            return gradients.head[:, self.element]
        if self.field == "settings":
            return gradients.setting[:, self.element]
        by_demand = gradients.outflow[:, self.element] * gradients.around.delivered[self.element]
        return by_demand if self.field == "demands" else -by_demand


def list_supplies(model: Model) -> tuple[Supply, ...]:
    """Every reservoir, every regulating valve that no control sets, and every other boundary with a number."""
    network, wn = model.network, model.wn
    head_sd = priors.UNMEASURED_RIG_HEAD if is_rig(network) else priors.UNMEASURED_HEAD
    heads = {gauge.element: gauge for gauge in model.gauges.boundaries if gauge.is_head}
    settings = {g.element: g for g in model.gauges.boundaries if g.sensor.measures in ("setting", "speed")}
    supplies = []
    for node in np.flatnonzero(network.node_kind == NodeKind.RESERVOIR).tolist():
        series = wn.get_node(network.nodes[node]).head_timeseries
        pattern = np.array(series.pattern.multipliers if series.pattern else [1.0], dtype=float)
        supplies.append(Supply("heads", node, heads.get(node), network.elevation[node] * pattern, head_sd))
    for link in np.flatnonzero(network.holds_pressure | network.holds_flow).tolist():
        valve = wn.get_link(network.links[link])
        if link not in network.controlled and valve.initial_status.name == "Active" and valve.initial_setting > 0:
            sd = head_sd if network.holds_pressure[link] else priors.UNMEASURED_FLOW * valve.initial_setting
            supplies.append(Supply("settings", link, settings.pop(link, None), np.array([valve.initial_setting]), sd))
    supplies += [Supply("settings", link, gauge, None, gauge.sigma(0.0)) for link, gauge in settings.items()]
    for gauge in model.gauges.boundaries:
        if gauge.is_flow:
            field: Literal["inflows", "demands"] = "inflows" if gauge.sensor.measures == "inflow" else "demands"
            supplies.append(Supply(field, gauge.element, gauge, None, gauge.sigma(0.0)))
    return tuple(supplies)
