"""A conservative tracer in EPANET's own water quality engine. Concentrations are in kg/m3."""

from collections.abc import Mapping

import numpy as np

from twin.model import Model
from twin.network.layout import NodeKind
from twin.network.toolkit import EN, Project
from twin.tracer.build import is_chemical, takes_in_water

MASS_UNIT = 60_000  # EPANET's mass source is a minute's, and its concentration a litre's
_TRACE = 1e-15  # EPANET takes a source of zero for no source, and a reservoir then keeps its last strength
_TOLERANCE = 1e-5  # parcels are merged when they differ by less than this share of the strongest source


def source_strengths(model: Model) -> dict[int, float]:
    """The nodes where salt enters: the site's sources, else the .inp's, and those under a boundary probe."""
    tracer, wn, index = model.site.tracer, model.wn, model.network.node_index
    found = {}
    if tracer.sources is not None:
        found = {index[name]: value * tracer.factor for name, value in tracer.sources.items() if name in index}
    elif is_chemical(model):
        found = {index[name]: node.initial_quality for name, node in wn.reservoirs() if node.initial_quality}
        found |= {index[source.node_name]: source.strength_timeseries.base_value for _, source in wn.sources()}
    probed = {gauge.element: background(model) for gauge in model.gauges.boundaries if gauge.is_salt}
    return probed | found


def background(model: Model) -> float:
    return (model.site.tracer.background or 0.0) * model.site.tracer.factor


class Salt:
    """Sets up the tracer in a project, before `EN_initQ`, and changes its sources during the run."""

    def __init__(self, project: Project, model: Model) -> None:
        self._project, self._model = project, model
        self._call = call = project.call
        self._given: set[int] = set()
        is_micro = is_chemical(model) and "ug" in str(model.wn.options.quality.inpfile_units).lower()
        self._unit = 1e-6 if is_micro else 1e-3
        if not is_chemical(model):
            call("setqualtype", EN.EN_CHEM, "salt", "mg/L", "")
        self._stop_reactions()
        self._own: dict[int, tuple[float, float, float]] = {}  # node -> EPANET's type, strength and pattern
        self._lay_sources()
        strongest = max([background(model), *source_strengths(model).values()]) or 1e-3
        call("setoption", EN.EN_TOLERANCE, _TOLERANCE * strongest / self._unit)

    def at(self, node: int) -> float:
        return self._call("getnodevalue", node + 1, EN.EN_QUALITY) * self._unit

    def entering(self, node: int, time: int) -> float:
        """The strength of what enters at a node at a model time, before it mixes with what is there."""
        call, times = self._call, self._model.wn.options.time
        strength, pattern = (call("getnodevalue", node + 1, code) for code in (EN.EN_SOURCEQUAL, EN.EN_SOURCEPAT))
        if pattern:
            period = int((time + times.pattern_start) // times.pattern_timestep)
            strength *= call("getpatternvalue", int(pattern), period % call("getpatternlen", int(pattern)) + 1)
        return strength * self._unit

    def carry(self, seconds: int) -> None:
        """Told of each step. EPANET carries its own salt."""

    def set_sources(
        self, strengths: Mapping[int, float], factors: Mapping[int, float], masses: Mapping[int, float]
    ) -> None:
        """Replace some sources by constant `strengths`, multiply some by `factors`, add `masses` in kg/s, and restore
        the others."""
        for node in {*self._given, *strengths, *factors, *masses}:
            kind, strength, pattern = self._own.get(node, (EN.EN_CONCEN, background(self._model) / self._unit, 0))
            if node in strengths:
                kind, strength, pattern = EN.EN_CONCEN if kind == EN.EN_MASS else kind, strengths[node] / self._unit, 0
            strength *= factors.get(node, 1.0)
            entering = -self._call("getnodevalue", node + 1, EN.EN_DEMAND) if node in masses else 0.0
            if entering > 0:  # a node has one source, so the salt joins the water that enters there
                strength += masses[node] / entering / self._unit
            elif node in masses:
                kind, strength, pattern = EN.EN_MASS, masses[node] * MASS_UNIT / self._unit, 0
            self._write(node, kind, strength, pattern)
        self._given = {*strengths, *factors, *masses}

    def _lay_sources(self) -> None:
        model, network, call = self._model, self._model.network, self._call
        plain = background(model) / self._unit
        from_site = model.site.tracer.sources is not None
        initial = self._project.node_values(EN.EN_INITQUAL)
        if from_site or not is_chemical(model):
            initial = np.zeros(len(initial))
        initial[initial == 0] = plain
        for node, value in enumerate(initial.tolist()):
            call("setnodevalue", node + 1, EN.EN_INITQUAL, value)
            if network.node_kind[node] == NodeKind.RESERVOIR:
                self._own[node] = EN.EN_CONCEN, value, 0
            else:
                self._own[node] = EN.EN_CONCEN, plain * network.is_junction[node], 0
        for gauge in model.gauges.boundaries:
            if gauge.is_salt and not takes_in_water(model, gauge.element):
                self._own[gauge.element] = EN.EN_SETPOINT, 0.0, 0
        if from_site:
            for node, strength in source_strengths(model).items():
                if network.nodes[node] not in (model.site.tracer.sources or {}):
                    continue
                kind = EN.EN_SETPOINT if network.node_kind[node] == NodeKind.TANK else EN.EN_CONCEN
                self._own[node] = kind, strength / self._unit, 0
        elif is_chemical(model):
            for _, source in model.wn.sources():
                node = network.node_index[source.node_name]
                codes = EN.EN_SOURCETYPE, EN.EN_SOURCEQUAL, EN.EN_SOURCEPAT
                kind, strength, pattern = (call("getnodevalue", node + 1, code) for code in codes)
                self._own[node] = kind, strength, pattern
        for node, own in self._own.items():
            self._write(node, *own)
            if from_site and network.node_kind[node] == NodeKind.RESERVOIR:
                call("setnodevalue", node + 1, EN.EN_INITQUAL, own[1])

    def _write(self, node: int, kind: float, strength: float, pattern: float) -> None:
        if self._model.network.node_kind[node] == NodeKind.RESERVOIR:
            strength = max(strength, _TRACE)
        self._call("setnodevalue", node + 1, EN.EN_SOURCEQUAL, max(strength, 0.0))
        self._call("setnodevalue", node + 1, EN.EN_SOURCETYPE, kind)
        self._call("setnodevalue", node + 1, EN.EN_SOURCEPAT, pattern)

    def _stop_reactions(self) -> None:
        network = self._model.network
        for code in (EN.EN_KBULK, EN.EN_KWALL):
            for link in np.flatnonzero(self._project.link_values(code) * network.is_pipe).tolist():
                self._call("setlinkvalue", link + 1, code, 0.0)
        for tank in network.tanks.tolist():
            self._call("setnodevalue", tank + 1, EN.EN_TANK_KBULK, 0.0)
