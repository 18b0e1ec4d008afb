"""A first site file for a network: it works as it stands, and its comments say what to change."""

import json
import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from wntr.network import WaterNetworkModel

from twin.model.gauges import is_rig
from twin.network.layout import Network, NodeKind, lay_out

_MOST_OF_A_KIND = 8
_FLOW_UNITS = {
    "LPS": "L/s", "LPM": "L/min", "MLD": "ML/d", "CMH": "m3/h", "CMD": "m3/d",
    "CFS": "cfs", "GPM": "gpm", "MGD": "mgd", "IMGD": "imgd", "AFD": "afd",
}  # fmt: skip

_TOP = """\
# A pipetwin site: one network and its instruments. After each edit, run `pipetwin check` on this file.

name = {name}  # goes into MQTT topics and URLs
network = {network}  # counts from this file's folder
timezone = {timezone}  # of times that have no UTC offset, such as "Europe/Berlin"
# start = 2026-03-02T00:00:00  # the moment of the model's time zero, and of a log's elapsed time zero

# Sensors. These are suggestions: rename, move, delete and add them until they are the ones that you have.
#   measures  head, pressure, level, inflow, demand, tds, conductivity, concentration or temperature at a `node`;
#             flow, status, speed or setting in a `link`
#   sigma     the scatter of one reading (a standard deviation), in its unit or as "2%"
#   reports   "by_hand" or "on_change", for one that does not report regularly
#   boundary  true if the reading drives the model instead of being compared with it
# A sensor's name is its column in readings files, and the end of its topic, pipetwin/SITE/sensors/NAME.
"""
_REST = """
# A sensor that already publishes in its own way (Tasmota, ESPHome, The Things Stack) needs only these keys:
# topic = "tele/rig/SENSOR"
# value_path = "ANALOG.A0"
# scale = 0.01  # reading = scale * number + offset
# offset = 0.0

# Salt probes see how flow splits between pipes, which heads and flows hardly show.
# [sensors.TDS1]
# measures = "tds"
# node = {probe}
# unit = "ppm"
# sigma = "2%"
# standards = [[0.25, 273.0], [1.0, 980.0]]  # [salt in the tracer's unit, what this probe reads in it]
#
# [tracer]
# unit = "g/L"
# background = 0.2
# sources = {{ {source} = 1.0 }}  # the salt in the water that enters at a node

# What calibration may change: roughness, minor_loss or diameter of `pipes`; demand_factor or leak_coefficient of
# `nodes`. Choose them with "all", a list of ids, or a selector such as {{ tag = "old" }}.
[parameters.roughness]
property = "roughness"
pipes = "all"
relative = true  # a multiple of each pipe's own value; without this, bounds are in the .inp's unit
bounds = {bounds}
"""
_FITTINGS = """
# In short pipes, bends and tees lose more head than friction does.
[parameters.fittings]
property = "minor_loss"
pipes = "all"
{bounds}
"""
_PUMPS = """
# Few pumps give the head of their data sheet.
[parameters.pump]
property = "pump_head"
pumps = "all"
each = true
relative = true
bounds = [0.7, 1.3]
"""
_TAPS = """
[parameters.taps]
property = "minor_loss"
valves = {valves}
each = true
relative = true
bounds = [0.3, 3.0]
"""


def starter_site(wn: WaterNetworkModel, name: str, network_path: str, timezone: str) -> str:
    """The text of the file. `network_path` is how it refers to the `.inp`."""
    network = lay_out(wn)
    spread = _spread_out(network)
    text = _TOP.format(name=_string(name), network=_string(network_path), timezone=_string(timezone))
    text += "".join(_sensors(wn, network, spread))
    entries = [*np.flatnonzero(network.node_kind == NodeKind.RESERVOIR), *network.tanks]
    rest = _REST.format(
        probe=_string(network.nodes[spread[0]]),
        source=_string(
            network.nodes[network.end[network.pumps[0]] if is_rig(network) and len(network.pumps) else entries[0]]
        ),
        bounds={"H-W": "[0.5, 1.3]", "D-W": "[0.1, 10.0]", "C-M": "[0.5, 2.0]"}[network.headloss],
    )
    if not len(network.pipes):
        return text + rest.partition("\n# What calibration")[0]
    if is_rig(network):
        rest += _fittings(network) + _PUMPS * bool(len(network.pumps))
        if taps := [_string(network.links[link]) for link in np.flatnonzero(network.is_throttle)]:
            rest += _TAPS.format(valves=f"[{', '.join(taps)}]")
    return text + rest


def _fittings(network: Network) -> str:
    losses = network.properties.minor_loss[network.pipes]
    if np.ptp(losses) > 1e-9:  # one value for all pipes would wipe out what the .inp knows
        return _FITTINGS.format(bounds="relative = true\nbounds = [0.2, 5.0]")
    return _FITTINGS.format(bounds=f"bounds = [0.0, {max(10.0, 2 * losses.max()):.1f}]")


def _sensors(wn: WaterNetworkModel, network: Network, spread: list[int]) -> Iterator[str]:
    flow_unit = _FLOW_UNITS[wn.options.hydraulic.inpfile_units]
    is_metric, small = "/" in flow_unit, is_rig(network)
    length = ("m", 0.001 if small else 0.05) if is_metric else ("ft", 0.003 if small else 0.15)
    pressure = length if is_metric or small else ("psi", 0.1)
    reservoirs = np.flatnonzero(network.node_kind == NodeKind.RESERVOIR).tolist()[:_MOST_OF_A_KIND]
    taken: set[str] = set()

    def table(
        prefix: str, measures: str, place: str, element: str, scale: tuple[str, object] | None, more: str = ""
    ) -> str:
        name = f"{prefix}_{re.sub(r'[^A-Za-z0-9_-]', '', element)}"
        while name.casefold() in taken:
            name += "x"
        taken.add(name.casefold())
        sizes = f'unit = "{scale[0]}"\nsigma = {json.dumps(scale[1])}\n' if scale else ""
        return f'\n[sensors.{name}]\nmeasures = "{measures}"\n{place} = {_string(element)}\n{sizes}{more}'

    is_pumped = small and bool(len(network.pumps))
    if is_pumped and is_metric:
        pressure = ("kPa", 0.1)
    # A pump's sump and the taps' outlets stand at the levels in the .inp. Only a gravity rig's heads are worth a gauge.
    for node in reservoirs if small and not is_pumped else ():
        yield table("H", "head", "node", network.nodes[node], length, "boundary = true\n")
    for node in network.tanks.tolist()[:_MOST_OF_A_KIND]:
        yield table("L", "level", "node", network.nodes[node], length, "boundary = true\n")
    # A control's exact moment cannot be predicted, so the twin should be told what it did.
    for link in network.controlled[:_MOST_OF_A_KIND]:
        yield table("S", "status", "link", network.links[link], None, "boundary = true\n")
    supplies = np.isin(network.start, reservoirs or network.tanks) | np.isin(network.end, reservoirs or network.tanks)
    metered = np.flatnonzero(supplies).tolist()[: 1 if small else _MOST_OF_A_KIND]
    outlets = network.end[network.pumps[:_MOST_OF_A_KIND]].tolist() if is_pumped else []
    if is_pumped:  # the pump's flow and pressure give its curve, and a meter at each tap but one gives the taps' losses
        taps = [link for link in np.flatnonzero(supplies).tolist() if link not in network.pumps]
        metered = [*network.pumps.tolist(), *taps[1:]][:_MOST_OF_A_KIND]
    for link in metered:
        yield table("Q", "flow", "link", network.links[link], (flow_unit, "2%"))
    for node in dict.fromkeys([*filter(network.is_junction.__getitem__, outlets), *spread]):
        yield table("P", "pressure", "node", network.nodes[node], pressure)


def _spread_out(network: Network) -> list[int]:
    """A few junctions, each as many links as possible from the fixed heads and from the others."""
    count = len(network.nodes)
    graph = sparse.csr_array(
        (np.ones(len(network.links)), (network.start.astype(np.int32), network.end.astype(np.int32))), (count, count)
    )
    chosen: list[int] = []
    for _ in range(min(3 if count < 100 else 6, len(network.junctions))):
        known = [*np.flatnonzero(~network.is_junction).tolist(), *chosen]
        chosen.append(int(dijkstra(graph, directed=False, indices=known, unweighted=True, min_only=True).argmax()))
    return chosen


def _string(text: str) -> str:
    """A JSON string is a TOML string too."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
