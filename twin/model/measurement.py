"""The measurement model z = h(x, u): what the sensors would read in one steady moment, and its Jacobian H."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from twin.arrays import Flags, Floats
from twin.model.state_vector import Block, Clock, StateVector, Values
from twin.model.supplies import Supply
from twin.network.derivatives import Gradients, Linearisation
from twin.network.solver import Solver
from twin.network.state import Conditions, Moment, State
from twin.stored import Array
from twin.tracer import Sources, SteadySalt, steady_salt

# Blocks whose effect on a flow meter is in proportion to the demand that it carries.
_WITH_DEMAND = (Block.PARAMETERS, Block.LOSS, Block.PIPES, Block.VALVES, Block.DEMAND, Block.CONSUMERS)


@dataclass(frozen=True)
class Inputs:
    """u: what drives the network at one moment."""

    boundaries: dict[str, float] = field(default_factory=dict)  # readings of boundary sensors, SI
    stale: tuple[str, ...] = ()  # those among them that are only the last value before a gap
    status: dict[int, bool] = field(default_factory=dict)  # links whose state was chosen from the readings
    moment: Moment = field(default_factory=Moment)  # `Block.LEVELS` counts from its tank heads
    clock: Clock | None = None  # in a town's stream
    salt: Array | None = None  # (nodes,) kg/m3 in tanks and standing water
    # Where salt is never steady, (2, probes): what the transport has brought, and the share of it that is plain water.
    arrived: Array | None = None
    idle: tuple[int, ...] = ()  # the nodes of dosers without a meter that the probes show to be off


class Setup(NamedTuple):
    """x, u and the faults, as the solver and the tracer take them."""

    values: Values
    conditions: Conditions
    moment: Moment
    sources: Sources | None


@dataclass(frozen=True, eq=False)
class Prediction:
    """`z` and the rows of every Jacobian follow `StateVector.rows`, in SI."""

    inputs: Inputs
    faults: Sequence["Fault"]
    setup: Setup
    state: State
    salt: SteadySalt | None
    z: Floats

    def dose(self) -> float:
        """kg/m3 that the sources at junctions add to the water that leaves the network."""
        if self.salt is None:
            return 0.0
        added = self.salt.routes.entering @ (self.salt.dosing.strength - self.salt.dosing.plain)
        return max(float(added), 0.0) / max(float(np.maximum(self.state.demand, 0.0).sum()), 1e-12)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Derivatives of some outputs, one a row."""

    H: Floats  # (outputs, states)
    by_driver: Floats  # (outputs, drivers) per SI unit of a boundary reading
    gradients: Gradients
    contrast: Floats  # (outputs,) the part of a probe's salt that depends on the flows, kg/m3; zero for the others


class Fault(Protocol):
    """What the measurement model needs of a fault. `extent` multiplies its size."""

    @property
    def slot(self) -> int | None:
        """Its place in `Block.FAULTS`, if its size is estimated."""

    def apply(self, values: Values, extent: float) -> Values: ...

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        """The derivative of the outputs with respect to `extent`."""


class MeasurementModel:
    """It holds a solver, so it serves one thread. Its methods raise `SolverError` where there is no solution."""

    def __init__(self, states: StateVector, solver: Solver | None = None) -> None:
        model = states.model
        network = model.network
        self.model, self.states, self.tracer = model, states, states.tracer
        self.solver = solver or Solver(network)
        self.probes = np.array([gauge.element for gauge in model.gauges.salt], dtype=np.int64)
        self._is_plain = np.ones(len(network.nodes), dtype=bool)
        if self.tracer:
            self._is_plain[self.tracer.source_nodes] = False
        self._of_heads = np.zeros((len(states.rows), len(network.nodes)))
        self._of_flows = np.zeros((len(states.rows), len(network.links)))
        hydraulic = len(model.gauges.hydraulic)
        self._of_heads[:hydraulic], self._of_flows[:hydraulic] = model.gauges.weights
        self._levels = [(row, g.element, g.datum) for row, g in enumerate(states.rows) if g.sensor.boundary]
        for row, tank, _ in self._levels:
            self._of_heads[row, tank] = 1.0
        self.initial_heads = states.initial_heads

    def values(self, x: Floats, clock: Clock | None = None, faults: Sequence[Fault] = ()) -> Values:
        values = self.states.decode(x, clock)
        for fault in faults:
            values = fault.apply(values, self._extent(x, fault))
        return values

    def predict(self, x: Floats, inputs: Inputs, faults: Sequence[Fault] = ()) -> Prediction:
        """h(x, u)."""
        setup = self.setup(self.values(x, inputs.clock, faults), inputs)
        return self.prediction(setup, self.solve(setup), inputs, faults)

    def predict_from(self, values: Values, inputs: Inputs) -> Prediction:
        """`predict`, for values that are decoded already and hold their faults."""
        setup = self.setup(values, inputs)
        return self.prediction(setup, self.solve(setup), inputs, ())

    def setup(self, values: Values, inputs: Inputs) -> Setup:
        states = self.states
        read = dict(inputs.boundaries)
        for index, gauge in enumerate(states.drivers, start=len(states.rows)):
            if gauge.name in read:
                read[gauge.name] = float((read[gauge.name] - values.offset[index]) / values.gain[index])
        conditions = self.model.gauges.conditions(read)
        for supply, deviation in zip(states.supplies, values.x[states[Block.SUPPLY]].tolist(), strict=True):
            if deviation and self.is_estimated(supply, inputs):
                given = getattr(conditions, supply.field)
                given[supply.element] = given.get(supply.element, self._own(supply, inputs.moment)) + deviation
        if inputs.idle:
            conditions = replace(conditions, inflows={**conditions.inflows, **dict.fromkeys(inputs.idle, 0.0)})
        if inputs.status or values.status or values.leaks:
            status = {**inputs.status, **conditions.status, **values.status}
            conditions = replace(conditions, status=status, leaks=values.leaks)
        moment = inputs.moment
        if self.initial_heads:
            heads = {**self.initial_heads, **moment.tank_heads}
            rises = zip(self.initial_heads, values.x[states[Block.LEVELS]].tolist(), strict=True)
            moment = replace(moment, tank_heads={tank: heads[tank] + rise for tank, rise in rises})
        return Setup(values, conditions, moment, self._sources(values, inputs, read))

    def solve(self, setup: Setup) -> State:
        return self.solver.solve(setup.conditions, setup.values.properties, setup.moment)

    def prediction(self, setup: Setup, state: State, inputs: Inputs, faults: Sequence[Fault]) -> Prediction:
        """`predict`, for a setup that is solved already."""
        salt, at_probes = None, np.zeros(0)
        if inputs.arrived is not None:
            at_probes = inputs.arrived[0] + inputs.arrived[1] * setup.values.background
        elif self.tracer and setup.sources and len(self.probes):
            salt = steady_salt(self.tracer, state, setup.sources, setup.values.mixing, inputs.salt)
            at_probes = salt.nodes[self.probes]
        return Prediction(inputs, faults, setup, state, salt, self.read(setup.values, state, at_probes))

    def read(self, values: Values, state: State, at_probes: Floats) -> Floats:
        """What the rows read in a state, with this salt at the probes: gain * value + offset."""
        levels = [state.head[tank] - datum for _, tank, datum in self._levels]
        true = np.concatenate([self.model.gauges.observe(state), at_probes, levels])
        return true * values.gain[: len(true)] + values.offset[: len(true)]

    def linearise(self, prediction: Prediction) -> Jacobian:
        """H, exactly, from one factorisation. Its columns of `Block.DISCREPANCY` are left zero."""
        states, state, values = self.states, prediction.state, prediction.setup.values
        rows, is_probe, arrived = len(states.rows), states.is_probe, prediction.inputs.arrived
        gain = values.gain[:rows, None]
        of_flows = self._of_flows
        of_sources = np.zeros((rows, len(state.head)))
        contrast, of_mixing = np.zeros((2, rows))
        if prediction.salt and self.tracer:
            salt = prediction.salt.gradients(self.probes)
            contrast[is_probe] = self.contrast(prediction.salt, salt.of_flows, state)
            of_flows = of_flows.copy()
            of_flows[is_probe], of_sources[is_probe] = salt.of_flows, salt.of_sources * gain[is_probe]
            of_mixing[is_probe] = salt.of_mixing * gain[is_probe, 0]
        gradients = Linearisation(self.model.network, state).gradients(self._of_heads * gain, of_flows * gain)
        jacobian = replace(self._through_network(prediction, gradients, of_sources), contrast=contrast)
        H, own = jacobian.H, np.arange(rows)
        H[own, states[Block.OFFSET].start + own] = 1.0
        H[own, states[Block.GAIN].start + own] = prediction.z - values.offset[:rows]
        H[:, states[Block.NOISE]] = np.eye(rows)[:, : len(states.sd[states[Block.NOISE]])]
        H[:, states[Block.MIXING]] = of_mixing[:, None]
        if arrived is not None:
            H[is_probe, states[Block.BACKGROUND]] = arrived[1][:, None] * gain[is_probe]
        return self._with_faults(prediction, jacobian)

    def linearise_before(self, prediction: Prediction, surge: Floats) -> Jacobian:
        """`linearise`, where the meters' readings have just moved each zone's demand factor by `surge`, (zones,).

        A gain multiplies the demand. A column for it that held this step's demand would be correlated with the
        innovation, and the gain would grow at every step while the demand shrank. So the meters' columns of such
        states are taken at the demand that was expected: it is an instrumental variable.
        """
        states, jacobian, values = self.states, self.linearise(prediction), prediction.setup.values
        meters = np.flatnonzero(states.is_meter)
        by_factor = jacobian.H[meters, states[Block.DEMAND]] / values.demand
        carried = np.maximum(np.abs(by_factor) @ values.demand, np.abs(prediction.z[meters]))
        expected = 1 - np.divide(np.abs(by_factor) @ surge, carried, np.zeros(len(meters)), where=carried > 0)
        for block in _WITH_DEMAND:
            jacobian.H[meters, states[block]] *= expected[:, None]
        jacobian.H[meters, states[Block.GAIN].start + meters] -= by_factor @ surge
        return jacobian

    def plain_nodes(self, inputs: Inputs) -> Flags:
        """Where the water that enters has the background's salt: no source is stated, and no probe has reported."""
        plain = self._is_plain.copy()
        if tracer := self.tracer:
            for name, (node, _) in tracer.probes.items():
                plain[node] = name not in inputs.boundaries and tracer.stated.strength[node] == tracer.plain[node]
        return plain

    def contrast(self, salt: SteadySalt, of_flows: Floats, state: State) -> Floats:
        """(probes,) the part of their steady salt that depends on the flows, from its derivatives `of_flows`."""
        excess = np.abs(salt.nodes[self.probes] - salt.tracer.background)
        return np.minimum(np.abs(of_flows * state.flow).sum(axis=1) / 2, excess)

    def flow_jacobian(self, prediction: Prediction, around: Linearisation, of_flows: Floats) -> Jacobian:
        """The Jacobian of other outputs, `of_flows @ flow`."""
        nothing = np.zeros((len(of_flows), len(prediction.state.head)))
        jacobian = self._through_network(prediction, around.gradients(nothing, of_flows), nothing)
        return self._with_faults(prediction, jacobian)

    def by_leaks(self, prediction: Prediction, nodes: list[int]) -> Floats:
        """Columns of `gradients.demand`, (rows, len(nodes)), at one back-solve a node and not one a row."""
        network = self.model.network
        around = Linearisation(network, prediction.state)
        outflow = np.zeros((len(nodes), len(network.nodes)))
        outflow[np.arange(len(nodes)), nodes] = around.delivered[nodes]
        heads, flows = around.response(outflow, np.zeros((len(nodes), len(network.links))))
        columns = self._of_heads @ heads.T + self._of_flows @ flows.T
        if prediction.salt and prediction.inputs.arrived is None:
            columns[self.states.is_probe] = prediction.salt.gradients(self.probes).of_flows @ flows.T
        return columns * prediction.setup.values.gain[: len(columns), None]

    def by_swing(self, gradients: Gradients, state: State, values: Values) -> Floats:
        """Derivatives with respect to `Block.SWING` in `state`, (outputs, zones). `gradients` may be older."""
        return self.states.zones.total(gradients.demand * state.consumption) / values.demand

    @staticmethod
    def is_estimated(supply: Supply, inputs: Inputs) -> bool:
        """Whether its entry of x acts: it has no fresh reading, and there is a value to depart from."""
        if supply.gauge and supply.gauge.name in inputs.boundaries:
            return supply.gauge.name in inputs.stale
        return supply.own is not None

    def _through_network(self, prediction: Prediction, gradients: Gradients, of_sources: Floats) -> Jacobian:
        """The columns that act through the hydraulics and the sources, and not in the outputs' own sensors."""
        model, states, inputs, values = self.model, self.states, prediction.inputs, prediction.setup.values
        network, properties = model.network, values.properties
        by_loss = gradients.of("loss_factor") * properties.loss_factor
        by_demand = gradients.demand * prediction.state.consumption
        by_zone = states.zones.total(by_demand)
        by_swing = by_zone / values.demand
        imposed = prediction.setup.conditions.heads
        H = np.zeros((len(by_loss), len(states)))
        H[:, states[Block.PARAMETERS]] = self.by_parameters(gradients, values)
        H[:, states[Block.PIPES]] = by_loss[:, network.pipes]
        H[:, states[Block.LOSS]] = H[:, states[Block.PIPES]].sum(axis=1, keepdims=True)
        H[:, states[Block.VALVES]] = by_loss[:, states.valves]
        if len(network.pumps):
            H[:, states[Block.PUMPS]] = (gradients.of("pump_head") * properties.pump_head)[:, network.pumps]
        H[:, states[Block.DEMAND]] = by_zone
        H[:, states[Block.CONSUMERS]] = by_demand[:, states.consumers]
        if inputs.clock is None:
            H[:, states[Block.SWING]] = by_swing
        else:
            H[:, states.passing] = by_swing @ states.demand_weights(inputs.clock)
        H[:, states[Block.LEVELS]] = gradients.head[:, network.tanks] * [t not in imposed for t in self.initial_heads]
        for column, supply in enumerate(states.supplies, start=states[Block.SUPPLY].start):
            if self.is_estimated(supply, inputs):
                H[:, column] = supply.column(gradients)
        if self.tracer and (sources := prediction.setup.sources):
            H[:, states[Block.SOURCES]] = (of_sources * sources.strength)[:, self.tracer.source_nodes]
            H[:, states[Block.BACKGROUND]] = of_sources @ self.plain_nodes(inputs)[:, None]

        by_driver = model.gauges.by_boundary(gradients, states.drivers)
        for column, gauge in enumerate(states.drivers):
            if gauge.is_salt:
                by_driver[:, column] = of_sources[:, gauge.element]
        first = len(states.rows)
        read = np.array([inputs.boundaries.get(gauge.name, np.nan) for gauge in states.drivers])
        by_driver *= ~np.isnan(read) / values.gain[first:]  # until a sensor has reported, its errors do not matter
        H[:, states[Block.OFFSET]][:, first:] = -by_driver
        H[:, states[Block.GAIN]][:, first:] = -by_driver * np.where(np.isnan(read), 0.0, read - values.offset[first:])
        return Jacobian(H, by_driver, gradients, np.zeros(len(H)))

    def by_parameters(self, gradients: Gradients, values: Values) -> Floats:
        """Derivatives with respect to `Block.PARAMETERS`."""
        by_value = self.model.unknowns.jacobian(gradients, values.on_demand, values.on_devices)
        return by_value * (values.parameters + self.states.parameter_prior.shift)

    def _with_faults(self, prediction: Prediction, jacobian: Jacobian) -> Jacobian:
        states, values = self.states, prediction.setup.values
        for fault in prediction.faults:
            if fault.slot is not None:
                column = fault.signature(states, values, jacobian, self._extent(values.x, fault))
                jacobian.H[:, states[Block.FAULTS].start + fault.slot] = column
        return jacobian

    def _extent(self, x: Floats, fault: Fault) -> float:
        return 1.0 if fault.slot is None else 1 + float(x[self.states[Block.FAULTS]][fault.slot])

    def _own(self, supply: Supply, moment: Moment) -> float:
        if supply.own is None:
            return 0.0
        times = self.model.wn.options.time
        step = int(moment.time + times.pattern_start) // max(int(times.pattern_timestep), 1)
        return float(supply.own[step % len(supply.own)])

    def _sources(self, values: Values, inputs: Inputs, read: dict[str, float]) -> Sources | None:
        if self.tracer is None:
            return None
        sources = self.tracer.sources(inputs.moment.time, read)
        strength = sources.strength + values.background * self.plain_nodes(inputs)
        strength[self.tracer.source_nodes] *= values.sources
        return Sources(sources.kind, np.maximum(strength, 0.0))
