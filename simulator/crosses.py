"""Salt that mixes incompletely at crosses. EPANET cannot do that, so this is carried by the twin's own transport."""

import numpy as np

from simulator.salt import MASS_UNIT, Salt
from twin.model import Model
from twin.network.state import Conditions, State
from twin.network.toolkit import EN, Project
from twin.tracer import Sources, Transport, build_tracer
from twin.tracer.sources import ENTERING, FLOW_PACED, MASS, SETPOINT

_KINDS = {EN.EN_CONCEN: ENTERING, EN.EN_MASS: MASS, EN.EN_FLOWPACED: FLOW_PACED, EN.EN_SETPOINT: SETPOINT}


class CrossSalt(Salt):
    def __init__(self, project: Project, model: Model, mixing: float) -> None:
        tracer, count = build_tracer(model), len(model.network.nodes)
        assert tracer
        self._transport, self._mixing = Transport(tracer), mixing
        self._sources = Sources(np.full(count, ENTERING), np.zeros(count))
        super().__init__(project, model)

    def at(self, node: int) -> float:
        return float(self._transport.nodes[node])

    def carry(self, seconds: int) -> None:
        nodes, flow = self._project.node_values, self._project.link_values(EN.EN_FLOW)
        demand, properties = nodes(EN.EN_DEMAND), self._model.network.properties
        state = State(0, Conditions(), properties, nodes(EN.EN_HEAD), demand, demand, demand, flow, flow, flow)
        self._transport.advance(state, seconds, self._sources, self._mixing)

    def _write(self, node: int, kind: float, strength: float, pattern: float) -> None:
        super()._write(node, kind, strength, pattern)
        self._sources.kind[node] = _KINDS[int(kind)]
        self._sources.strength[node] = strength * self._unit * (1 / MASS_UNIT if kind == EN.EN_MASS else 1)
