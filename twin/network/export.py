"""Calibrated properties, written back into a WNTR model."""

import copy
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from wntr.epanet.util import FlowUnits, HydParam, to_si
from wntr.network import LinkStatus, WaterNetworkModel

from twin.network.inp import inp_text
from twin.network.inp_extras import extras_of
from twin.network.inp_units import inp_unit
from twin.network.layout import Properties
from twin.network.patterns import restore_closing_steps
from twin.network.state import Conditions

if TYPE_CHECKING:
    from twin.model import Model

_CONSTANT = "pipetwin-constant"


def calibrated_model(model: "Model", properties: Properties) -> WaterNetworkModel:
    """A copy of the site's WNTR model with `properties`. Values that did not change keep every digit.

    An `.inp` has no loss factor, so a pipe's length and minor loss are multiplied by it. A pump whose head has
    changed gets a curve of its own.
    """
    wn, network = copy.deepcopy(model.wn), model.network
    restore_closing_steps(wn)
    leakage = extras_of(wn).leakage

    def changed(name: str) -> list[tuple[int, float]]:
        values = getattr(properties, name)
        return [(k, float(values[k])) for k in np.flatnonzero(values != getattr(network.properties, name)).tolist()]

    for name in ("roughness", "minor_loss", "diameter"):
        for link, value in changed(name):
            setattr(wn.get_link(network.links[link]), name, value)
    for link, factor in changed("loss_factor"):
        part = wn.get_link(network.links[link])
        part.minor_loss *= factor
        if network.is_pipe[link]:
            part.length *= factor
            if leaky := leakage.get(part.name):  # which is stated for each unit of length
                leakage[part.name] = leaky[0] / factor, leaky[1] / factor
        elif network.is_throttle[link]:
            part.initial_setting *= factor
    for link, factor in changed("pump_head"):
        pump = wn.get_link(network.links[link])
        if link in network.curves:  # other pumps may share its curve
            name = next(name for k in count(link) if (name := f"pipetwin-{k}") not in wn.curve_name_list)
            wn.add_curve(name, "HEAD", [(flow, head * factor) for flow, head in pump.get_pump_curve().points])
            pump.pump_curve_name = name
        else:
            pump.power *= factor
    for node, factor in changed("demand_factor"):
        if network.is_junction[node]:
            for demand in wn.get_node(network.nodes[node]).demand_timeseries_list:
                demand.base_value *= factor
    # WNTR converts an emitter as if its exponent were 0.5, so the value goes by way of the file's own unit.
    size = inp_unit("leak_coefficient", wn, network)[0]
    flow = FlowUnits[wn.options.hydraulic.inpfile_units.upper()]
    for node, value in changed("leak_coefficient"):
        wn.get_node(network.nodes[node]).emitter_coefficient = to_si(flow, value / size, HydParam.EmitterCoeff)
    return wn


def calibrated_inp(model: "Model", properties: Properties, faults: Conditions | None = None) -> str:
    """The text of an `.inp` file with `properties` and the `faults`' leaks and statuses, in the site's own units."""
    wn = calibrated_model(model, properties)
    if faults:
        _add_leaks(wn, {model.network.nodes[node]: flow for node, flow in faults.leaks.items()})
        for link, is_open in faults.status.items():
            _hold(wn, model.network.links[link], is_open=is_open)
    return inp_text(wn)


def _add_leaks(wn: WaterNetworkModel, leaks: dict[str, float]) -> None:
    """Each is a constant demand of the category `leak`. Without a pattern it would follow the default one."""
    if leaks and _CONSTANT not in wn.pattern_name_list:
        wn.add_pattern(_CONSTANT, [1.0])
    for node, flow in leaks.items():
        wn.get_node(node).add_demand(flow / (wn.options.hydraulic.demand_multiplier or 1.0), _CONSTANT, "leak")


def _hold(wn: WaterNetworkModel, name: str, *, is_open: bool) -> None:
    """Set a link's status, and take it away from its check valve, its speed pattern and the controls."""
    link = wn.get_link(name)
    link.initial_status = LinkStatus.Open if is_open else LinkStatus.Closed
    if link.link_type == "Pipe":
        link.check_valve = False
    elif link.link_type == "Pump":
        link.speed_pattern_name = None
    for key, control in list(wn.controls()):
        then, otherwise = (
            [action for action in actions if action.target()[0] is not link]
            for actions in (control._then_actions, control._else_actions)
        )
        if then:
            control.update_then_actions(then)
            control.update_else_actions(otherwise)
        else:
            wn.remove_control(key)
