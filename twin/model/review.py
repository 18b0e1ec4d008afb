"""What is likely to be wrong with a model that loads: the mistakes that a first `.inp` and site file tend to have."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from twin.arrays import Flags
from twin.errors import InputError, SolverError, did_you_mean, quoted, some
from twin.model.model import Model
from twin.network.derivatives import Linearisation
from twin.network.layout import LinkKind, Network
from twin.network.patterns import pattern_warnings
from twin.network.solver import Solver
from twin.network.state import Conditions, LinkStatus, Moment, State

_DAY = 86_400
_MOST_SUSPECTS = 60
_STILL = 1e-8  # m3/s


@dataclass(frozen=True)
class Review:
    state: State  # at the model's time zero
    warnings: list[str]


def review(model: Model) -> Review:
    """Solves the model over its first day. Raises `InputError` where no command could work with it."""
    _check_stations(model)
    network, solver = model.network, Solver(model.network)
    sizes, moment, states = list(_unlikely_sizes(model)), Moment(), []
    try:
        for state, moment in solver.run(max(min(network.duration, _DAY), 1)):  # noqa: B007
            states.append(state)
    except SolverError as error:
        raise SolverError(" ".join([f"{model.site.network}: {error}", *_suspects(solver, moment), *sizes])) from None
    found = [*sizes, *_hydraulics(network, states), *_sensors(model, states), *_parameters(model, states)]
    return Review(states[0], [*found, *pattern_warnings(model.wn)])


def _check_stations(model: Model) -> None:
    pumps = model.wn.pump_name_list
    for name, station in model.site.stations.items():
        for pump in station.pumps:
            if pump not in pumps:
                raise InputError(
                    f"station {name} has pump {quoted(pump)}, which {model.site.network.name} does not have."
                    f"{did_you_mean(pump, pumps)}"
                )


def _suspects(solver: Solver, moment: Moment) -> Iterator[str]:
    """The links without any one of which the model has a solution."""
    network, found = solver.network, []
    switching = np.flatnonzero(network.link_kind != LinkKind.PIPE).tolist()
    for link in list(dict.fromkeys([*network.controlled, *switching]))[:_MOST_SUSPECTS]:
        try:
            solver.solve(Conditions(status={link: False}), moment=moment)
            found.append(network.links[link])
        except SolverError:
            continue
    if found:
        yield f"It has a solution once one of {some(found)} is held closed: check that link's setting and controls."


def _unlikely_sizes(model: Model) -> Iterator[str]:
    network, pipes = model.network, model.network.pipes
    if not len(pipes):
        return
    bore, roughness = network.properties.diameter[pipes], network.properties.roughness[pipes]
    is_us = model.wn.options.hydraulic.inpfile_units in ("CFS", "GPM", "MGD", "IMGD", "AFD")
    if not 0.002 <= np.median(bore) <= 2:
        unit = "inches" if is_us else "millimetres"
        yield f"The typical pipe is {np.median(bore) * 1000:.3g} mm wide. With this UNITS, diameters are in {unit}."
    if network.headloss == "D-W" and np.median(roughness / bore) > 0.2:
        yield "The roughness looks like Hazen-Williams' C, but HEADLOSS is D-W, which takes the height of the bumps."
    if network.headloss == "H-W" and np.median(roughness) < 10:
        yield "The roughness is far below a Hazen-Williams C. If it is a height, add `HEADLOSS D-W` to [OPTIONS]."
    if abs(model.wn.options.hydraulic.specific_gravity - 1) > 0.005:
        yield "SPECIFIC GRAVITY is not 1, but readings in kPa, bar or psi are turned into metres of plain water."


def _hydraulics(network: Network, states: list[State]) -> Iterator[str]:
    def first(flags: list[Flags], ids: tuple[str, ...]) -> tuple[str, str] | None:
        for state, flagged in zip(states, flags, strict=True):
            if flagged.any():
                return some([ids[k] for k in np.flatnonzero(flagged)]), f"At {state.time / 3600:.3g} h"
        return None

    stranded = [_stranded(network, state) for state in states]
    consuming = [state.requested > _STILL for state in states]
    if found := first([cut & using for cut, using in zip(stranded, consuming, strict=True)], network.nodes):
        yield (
            f"{found[1]}, closed links cut junction {found[0]} off from every reservoir and tank, so its demand cannot "
            "be met and its head means nothing. Open a link to it, or remove the demand."
        )
    sucking = [
        (state.head < network.elevation - 0.01) & using & ~cut
        for state, using, cut in zip(states, consuming, stranded, strict=True)
    ]
    if network.pressure_demand is None and (found := first(sucking, network.nodes)):
        yield (
            f"{found[1]}, the pressure is negative at junction {found[0]}. Check the elevations, the supply's head, "
            "and the unit of the demands."
        )
    if found := first([state.status == LinkStatus.CANNOT_LIFT for state in states], network.links):
        yield f"{found[1]}, pump {found[0]} cannot lift against the head and stands still. Check its curve."
    if all(np.abs(state.flow).max() < 100 * _STILL for state in states):
        yield "No water flows in the model. Give it a demand, or reservoirs at different heads."


def _stranded(network: Network, state: State) -> Flags:
    is_open, count = state.status > LinkStatus.CLOSED, len(network.nodes)
    joined = sparse.coo_array((np.ones(is_open.sum()), (network.start[is_open], network.end[is_open])), (count, count))
    parts = connected_components(joined, directed=False)[1]
    return ~np.isin(parts, parts[~network.is_junction])


def _sensors(model: Model, states: list[State]) -> Iterator[str]:
    gauges, network = model.gauges, model.network
    if not gauges.hydraulic and not gauges.salt:
        yield "No sensor is compared with the model, so nothing can be fitted or watched. Add one without `boundary`."
    told = {gauge.element for gauge in gauges.boundaries if gauge.is_head}
    if gauges.hydraulic and (untold := [network.nodes[tank] for tank in network.tanks if tank not in told]):
        yield (
            f"No sensor sets the level of tank {some(untold)}, so the twin estimates it, and sees less of the "
            "faults around it. If you measure it, add a `level` sensor with `boundary = true`."
        )
    sharing = defaultdict(list)
    for name, sensor in model.site.sensors.items():
        if sensor.topic:
            sharing[sensor.topic, sensor.value_path].append(name)
    for (topic, _), names in sharing.items():
        if len(names) > 1:
            yield f"Sensors {some(names)} read the same value from {quoted(topic)}. Give each its own `value_path`."
    expected = np.array([gauges.observe(state) for state in states])
    for gauge, values in zip(gauges.hydraulic, expected.T, strict=True):
        if gauge.sensor.measures == "flow" and values.max() < _STILL < -values.min() / 100:
            start, end = network.nodes[network.start[gauge.element]], network.nodes[network.end[gauge.element]]
            yield (
                f"The flow at sensor {gauge.name} is negative in the model, which counts it from {quoted(start)} to "
                f"{quoted(end)}. If the meter reads it as positive, swap the link's two nodes in the .inp."
            )
        limits, shown = gauge.sensor.range, gauge.from_si(float(np.median(values)))
        if limits and not limits[0] <= shown <= limits[1]:
            yield f"The model gives {shown:.4g} {gauge.sensor.unit} at sensor {gauge.name}, outside its `range`."


def _parameters(model: Model, states: list[State]) -> Iterator[str]:
    unknowns, gauges = model.unknowns, model.gauges
    if not len(unknowns) or not gauges.hydraulic or gauges.salt:
        return
    seen = np.zeros(len(unknowns), dtype=bool)
    for state in states[:: max(len(states) // 6, 1)]:
        jacobian = unknowns.jacobian(gauges.gradients(Linearisation(model.network, state)))
        seen |= (np.abs(jacobian) * (unknowns.high - unknowns.low) > 1e-9).any(axis=0)
    groups = {item.group for item, is_seen in zip(unknowns.items, seen, strict=True) if is_seen}
    if unseen := [name for name in model.site.parameters if name not in groups]:
        yield f"No sensor responds to parameter {some(unseen)} in the .inp's own conditions, so it cannot be fitted."
