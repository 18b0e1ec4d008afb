"""The network as it really is: the model with a scenario's differences and network faults."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simulator.faults import Blockage, BrineStrength, Fouling, Leak, NetworkFault, PumpWear, Slug, Throttle
from simulator.salt import background, source_strengths
from simulator.scenario import Brine, Off, Scenario
from twin.arrays import Floats
from twin.model import Model
from twin.network.layout import Properties
from twin.network.state import Conditions
from twin.units import unit_of

_FIELDS = {"loss": "loss_factor", "minor_loss": "minor_loss", "roughness": "roughness", "diameter": "diameter"}
_LEAST_PRESSURE = 0.01  # m


def true_properties(model: Model, scenario: Scenario, random: np.random.Generator) -> Properties:
    """The pipes and demands before any fault: the parameters' true values, times each element's own error."""
    network, errors = model.network, scenario.errors
    properties = network.properties
    for unknown in model.unknowns.items:
        value = scenario.parameters.get(unknown.name, scenario.parameters.get(unknown.group))
        if value is not None:
            properties = properties.changed(unknown.property, unknown.elements, value * unknown.scale)
    changed = {}
    for name in ("loss", "roughness", "diameter"):
        factors = np.where(network.is_pipe, _factors(random, getattr(errors, name), len(network.links)), 1.0)
        for pipe, own in scenario.pipes.items():
            if name in own.model_fields_set:
                factors[network.link_index[pipe]] = getattr(own, name)
        changed[_FIELDS[name]] = getattr(properties, _FIELDS[name]) * factors
    demand = properties.demand_factor * _factors(random, errors.demand, len(network.nodes))
    is_pump = np.isin(np.arange(len(network.links)), network.pumps)
    changed["loss_factor"] *= np.where(network.is_pipe | is_pump, 1.0, _factors(random, errors.valve, len(is_pump)))
    heads = properties.pump_head * np.where(is_pump, _factors(random, errors.pump, len(is_pump)), 1.0)
    return replace(properties, demand_factor=demand, pump_head=heads, **changed)


@dataclass(frozen=True, eq=False)
class Imposed:
    """Everything that a scenario does to the network at one time."""

    conditions: Conditions
    properties: Properties
    strengths: dict[int, float]  # kg/m3, instead of a source's own
    factors: dict[int, float]  # on a source's strength
    masses: dict[int, float] = field(default_factory=dict)  # kg/s that are poured in


class Effects:
    """Turns boundary values, brine and faults into what EPANET is given."""

    def __init__(self, model: Model, healthy: Properties, brine: Sequence[Brine], off: Sequence[Off]) -> None:
        self._model, self._healthy, self._brine, self._off = model, healthy, brine, off
        self._sources = list(source_strengths(model))
        self._emitters: dict[Leak, float] = {}

    def at(self, elapsed: int, boundaries: dict[str, float], faults: Sequence[NetworkFault], head: Floats) -> Imposed:
        """`boundaries` are in SI. `head` is the last solution's, which sizes an emitter as it opens."""
        gauges = self._model.gauges
        probes = {gauges[name].element: value for name, value in boundaries.items() if gauges[name].is_salt}
        inflows, strengths = self._poured(elapsed)
        conditions = gauges.conditions(boundaries)
        conditions = replace(conditions, inflows={**conditions.inflows, **inflows})
        imposed = Imposed(conditions, self._healthy, probes | strengths, {})
        for fault in faults:
            if extent := fault.extent(elapsed):
                imposed = self._with(imposed, fault, extent, head)
        return imposed

    def _poured(self, elapsed: int) -> tuple[dict[int, float], dict[int, float]]:
        model = self._model
        inflows: dict[int, float] = {}
        strengths: dict[int, float] = {}
        for brine in self._brine:
            strengths |= dict.fromkeys(self._nodes(brine.node), background(model))
        for brine in self._brine:
            is_on = brine.extent(elapsed) and not any(off.extent(elapsed) for off in self._off)
            for node in self._nodes(brine.node) if is_on else ():
                strengths.pop(node, None)
                if brine.strength is not None:
                    strengths[node] = brine.strength * model.site.tracer.factor
                if brine.flow and model.network.is_junction[node]:
                    inflows[node] = brine.flow * unit_of(brine.unit, ("flow",)).factor
        return inflows, strengths

    def _with(self, imposed: Imposed, fault: NetworkFault, extent: float, head: Floats) -> Imposed:
        network, conditions, properties = self._model.network, imposed.conditions, imposed.properties
        if isinstance(fault, Blockage):
            status = {**conditions.status, network.link_index[fault.pipe]: False}
            return replace(imposed, conditions=replace(conditions, status=status))
        if isinstance(fault, Leak):
            return self._leaking(imposed, fault, extent, head)
        if isinstance(fault, Slug):
            rate = fault.grams / 1000 / max((fault.end or 0) - fault.start, 1)
            return replace(imposed, masses=imposed.masses | {network.node_index[fault.node]: rate})
        factor = 1 + (fault.factor - 1) * extent
        if isinstance(fault, PumpWear):
            pump = network.link_index[fault.pump]
            speed = conditions.settings.get(pump, self._model.wn.get_link(fault.pump).base_speed) * factor**0.5
            return replace(imposed, conditions=replace(conditions, settings={**conditions.settings, pump: speed}))
        if isinstance(fault, BrineStrength):
            scaled = {node: imposed.factors.get(node, 1.0) * factor for node in self._nodes(fault.node)}
            return replace(imposed, factors=imposed.factors | scaled)
        names = (fault.pipe,) if isinstance(fault, Throttle) else fault.pipes
        pipes = network.pipes if names == "all" else np.array([network.link_index[n] for n in names], dtype=np.int64)
        name = _FIELDS[fault.property if isinstance(fault, Fouling) else "loss"]
        return replace(imposed, properties=properties.changed(name, pipes, getattr(properties, name)[pipes] * factor))

    def _leaking(self, imposed: Imposed, leak: Leak, extent: float, head: Floats) -> Imposed:
        network, conditions, properties = self._model.network, imposed.conditions, imposed.properties
        node, flow = network.node_index[leak.node], leak.flow * unit_of(leak.unit, ("flow",)).factor
        if not leak.emitter:
            leaks = {**conditions.leaks, node: conditions.leaks.get(node, 0.0) + flow * extent}
            return replace(imposed, conditions=replace(conditions, leaks=leaks))
        pressure = max(head[node] - network.elevation[node], _LEAST_PRESSURE)
        added = self._emitters.setdefault(leak, flow / pressure**network.emitter_exponent) * extent
        total = properties.leak_coefficient[node] + added
        return replace(imposed, properties=properties.changed("leak_coefficient", node, total))

    def _nodes(self, source: str | None) -> list[int]:
        return self._sources if source is None else [self._model.network.node_index[source]]


def _factors(random: np.random.Generator, spread: float, count: int) -> Floats:
    """Log-normal, so never negative, with a mean of one and this standard deviation."""
    width = np.sqrt(np.log1p(spread**2))
    return np.exp(width * random.standard_normal(count) - width**2 / 2)
