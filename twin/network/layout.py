"""The network as arrays, in EPANET's own order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
from wntr.network import Tank, WaterNetworkModel

from twin.arrays import Flags, Floats, Ints
from twin.network.inp import inp_text
from twin.network.toolkit import EN, Project


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8


@dataclass(frozen=True, eq=False)
class Properties:
    """What calibration and faults may change. The arrays are never written to: make new ones."""

    roughness: Floats  # (links,) m for Darcy-Weisbach, else C or n
    minor_loss: Floats  # (links,)
    diameter: Floats  # (links,) m
    loss_factor: Floats  # (links,) multiplies the whole head loss of a pipe, or of a valve that no control sets
    pump_head: Floats  # (links,) multiplies a pump's head at every flow
    demand_factor: Floats  # (nodes,)
    leak_coefficient: Floats  # (nodes,) emitter, m3/s at 1 m of pressure

    def changed(self, name: str, elements: int | Ints, values: float | Floats) -> Self:
        """A copy in which some elements of one property have new values."""
        array = getattr(self, name).copy()
        array[elements] = values
        return replace(self, **{name: array})


@dataclass(frozen=True, eq=False)
class Network:
    """Plain data, so it can be pickled. Flow is positive from a link's `start` node to its `end` node."""

    inp: str
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    node_kind: Ints
    link_kind: Ints
    start: Ints
    end: Ints
    elevation: Floats  # m; a reservoir's is its head
    coordinates: Floats  # (nodes, 2); all zero where the file has none
    length: Floats  # m
    properties: Properties
    curves: Mapping[int, Floats]  # link -> (points, 2) of flow and head, for pumps and GPVs
    level_limits: Mapping[int, tuple[float, float]]  # tank -> lowest and highest level, m
    tank_curves: Mapping[int, Floats]  # tank -> (2, points) of head, m, and volume, m3
    switch_heads: tuple[tuple[int, float], ...]  # a tank, and a head in m at which a control acts
    patterned_switches: tuple[tuple[int, float, int], ...]  # the same on a pump with a speed pattern, and 1 for above
    controlled: tuple[int, ...]  # links that a control or rule acts on
    headloss: str  # "H-W", "D-W" or "C-M"
    viscosity: float  # relative to water at 20 C
    emitter_exponent: float
    allows_backflow: bool  # into an emitter at negative pressure
    leak_growth: Floats | None  # (nodes,) 1/m: how fast the area of `[LEAKAGE]` grows with pressure; None without any
    pressure_demand: tuple[float, float, float] | None  # minimum and required pressure, and the exponent
    duration: int  # s
    hydraulic_step: int  # s
    start_clock: int  # s after midnight at model time zero
    timeless: bool  # no tank, pattern, control or rule: only the boundary readings change anything

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.nodes)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.links)}

    @cached_property
    def is_junction(self) -> Flags:
        return self.node_kind == NodeKind.JUNCTION

    @cached_property
    def is_pipe(self) -> Flags:
        return self.link_kind <= LinkKind.PIPE

    @cached_property
    def junctions(self) -> Ints:
        return np.flatnonzero(self.is_junction)

    @cached_property
    def tanks(self) -> Ints:
        return np.flatnonzero(self.node_kind == NodeKind.TANK)

    @cached_property
    def into_tanks(self) -> Floats:
        """(tanks, links), which turns the links' flows into the tanks' inflows."""
        return 1.0 * (self.end == self.tanks[:, None]) - (self.start == self.tanks[:, None])

    @cached_property
    def pipes(self) -> Ints:
        return np.flatnonzero(self.is_pipe)

    @cached_property
    def devices(self) -> Ints:
        """Pumps and valves."""
        return np.flatnonzero(~self.is_pipe)

    @cached_property
    def pumps(self) -> Ints:
        return np.flatnonzero(self.link_kind == LinkKind.PUMP)

    @cached_property
    def has_own_law(self) -> Flags:
        """Links whose head loss is neither friction nor a minor loss."""
        return np.isin(self.link_kind, (LinkKind.PUMP, LinkKind.GPV, LinkKind.PBV))

    @cached_property
    def is_throttle(self) -> Flags:
        return self.link_kind == LinkKind.TCV

    @cached_property
    def holds_pressure(self) -> Flags:
        return (self.link_kind == LinkKind.PRV) | (self.link_kind == LinkKind.PSV)

    @cached_property
    def holds_flow(self) -> Flags:
        return self.link_kind == LinkKind.FCV

    def likeliest_pipe(self, node: int, chances: Floats) -> str | None:
        """Of the pipes at a node, the one whose ends have the greatest `chances`, (nodes,); of equals, the longest."""
        pipes = np.flatnonzero(self.is_pipe & ((self.start == node) | (self.end == node)))
        order = np.lexsort((self.length[pipes], chances[self.start[pipes]] + chances[self.end[pipes]]))
        return self.links[pipes[order[-1]]] if len(pipes) else None


def lay_out(wn: WaterNetworkModel) -> Network:
    """A WNTR model as arrays. The values are read back from EPANET, so they are the ones that it solves."""
    inp = inp_text(wn)
    project = Project(inp)
    call = project.call
    node_numbers = range(1, call("getcount", EN.EN_NODECOUNT) + 1)
    link_numbers = range(1, call("getcount", EN.EN_LINKCOUNT) + 1)
    nodes = tuple(call("getnodeid", n) for n in node_numbers)
    node_kind = np.array([call("getnodetype", n) for n in node_numbers], dtype=np.int64)
    link_kind = np.array([call("getlinktype", k) for k in link_numbers], dtype=np.int64)
    ends = np.array([call("getlinknodes", k) for k in link_numbers], dtype=np.int64).reshape(-1, 2) - 1
    headloss = ("H-W", "D-W", "C-M")[int(call("getoption", EN.EN_HEADLOSSFORM))]
    pressure_driven, *pressure_demand = call("getdemandmodel")
    lowest, highest = project.node_values(EN.EN_MINLEVEL), project.node_values(EN.EN_MAXLEVEL)
    tanks = np.flatnonzero(node_kind == NodeKind.TANK).tolist()
    controlled = tuple(np.flatnonzero(project.link_values(EN.EN_LINK_INCONTROL)).tolist())
    elevation = project.node_values(EN.EN_ELEVATION)
    controls = [call("getcontrol", n + 1) for n in range(call("getcount", EN.EN_CONTROLCOUNT))]
    patterned = any(len(set(pattern.multipliers)) > 1 for _, pattern in wn.patterns())
    return Network(
        inp=inp,
        nodes=nodes,
        links=tuple(call("getlinkid", k) for k in link_numbers),
        node_kind=node_kind,
        link_kind=link_kind,
        start=ends[:, 0].copy(),
        end=ends[:, 1].copy(),
        elevation=elevation,
        coordinates=np.array([wn.get_node(name).coordinates for name in nodes], dtype=float),
        length=project.link_values(EN.EN_LENGTH),
        properties=Properties(
            roughness=project.link_values(EN.EN_ROUGHNESS) / (1000 if headloss == "D-W" else 1),
            minor_loss=project.link_values(EN.EN_MINORLOSS),
            diameter=project.link_values(EN.EN_DIAMETER) / 1000,
            loss_factor=np.ones(len(link_kind)),
            pump_head=np.ones(len(link_kind)),
            demand_factor=np.ones(len(nodes)),
            leak_coefficient=project.node_values(EN.EN_EMITTER),
        ),
        curves=_curves(project, link_kind),
        level_limits={tank: (float(lowest[tank]), float(highest[tank])) for tank in tanks},
        tank_curves={tank: _tank_curve(wn.get_node(nodes[tank])) for tank in tanks},
        switch_heads=tuple(
            (node - 1, elevation[node - 1] + level) for *_, node, level in controls if node - 1 in tanks
        ),
        patterned_switches=tuple(
            (node - 1, elevation[node - 1] + level, 1 if kind == EN.EN_HILEVEL else -1)
            for kind, link, _, node, level in controls
            if node - 1 in tanks
            and link_kind[link - 1] == LinkKind.PUMP
            and call("getlinkvalue", link, EN.EN_LINKPATTERN)
        ),
        controlled=controlled,
        headloss=headloss,
        viscosity=call("getoption", EN.EN_SP_VISCOS),
        emitter_exponent=call("getoption", EN.EN_EMITEXPON),
        allows_backflow=bool(call("getoption", EN.EN_EMITBACKFLOW)),
        leak_growth=_leak_growth(project, ends, len(nodes)),
        pressure_demand=tuple(pressure_demand) if pressure_driven else None,
        duration=call("gettimeparam", EN.EN_DURATION),
        hydraulic_step=call("gettimeparam", EN.EN_HYDSTEP),
        start_clock=call("gettimeparam", EN.EN_STARTTIME),
        timeless=not (tanks or controlled or patterned),
    )


def _leak_growth(project: Project, ends: Ints, nodes: int) -> Floats | None:
    length = project.link_values(EN.EN_LENGTH)
    area, expansion = (
        np.bincount(ends.ravel(), np.repeat(project.link_values(code) * length, 2), nodes)
        for code in (EN.EN_LEAK_AREA, EN.EN_LEAK_EXPAN)
    )
    return expansion / np.maximum(area, 1e-12) if area.any() or expansion.any() else None


def _curves(project: Project, link_kind: Ints) -> dict[int, Floats]:
    curves = {}
    for kind, code in ((LinkKind.PUMP, EN.EN_PUMP_HCURVE), (LinkKind.GPV, EN.EN_GPV_CURVE)):
        for link in np.flatnonzero(link_kind == kind).tolist():
            if curve := int(project.call("getlinkvalue", link + 1, code)):
                points = range(1, project.call("getcurvelen", curve) + 1)
                curves[link] = np.array([project.call("getcurvevalue", curve, point) for point in points])
    return curves


def _tank_curve(tank: Tank) -> Floats:
    if tank.vol_curve is not None:
        levels, volumes = np.array(tank.vol_curve.points, dtype=float).T
    else:
        area = np.pi * tank.diameter**2 / 4
        levels = np.array([tank.min_level, tank.max_level])
        volumes = (tank.min_vol or area * tank.min_level) + area * (levels - tank.min_level)
    return np.array([tank.elevation + levels, volumes])
