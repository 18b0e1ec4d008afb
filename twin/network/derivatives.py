"""Exact derivatives of a solved network, from one factorisation of its linearised equations.

A link's flow changes by `conductance * (head change across it - added loss) + forced flow`. Continuity at the
junctions then gives one equation a node. A reservoir or tank has its head fixed instead, and an active
pressure valve adds its own flow as an unknown and its fixed head as an equation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from twin.arrays import Floats
from twin.errors import SolverError
from twin.network.headloss import CLOSED_SLOPE, loss_derivatives
from twin.network.inputs import LEAST_DEMAND_FACTOR
from twin.network.layout import LinkKind, Network
from twin.network.state import LinkStatus, State

_LARGEST_DENSE = 120  # below this many unknowns, setting up a sparse factorisation costs more than it saves


class Linearisation:
    """The network's first-order behaviour around `state`."""

    def __init__(self, network: Network, state: State) -> None:
        self.network, self.state = network, state
        self.slopes = loss_derivatives(network, state)
        is_set = state.setting != 0  # EPANET reports zero for a valve that is fixed open, too
        is_set[[link for link in state.conditions.settings if state.conditions.status.get(link, True)]] = True
        active = (state.status == LinkStatus.ACTIVE.value) & is_set
        self._held = (active & network.holds_pressure).nonzero()[0]
        self._metered = (active & network.holds_flow).nonzero()[0]
        self.conductance = 1 / self.slopes.flow
        self.conductance[self._held] = 0.0
        self.conductance[self._metered] = 1 / CLOSED_SLOPE
        self.emitted, self.delivered, outflow_slope = _outflows(network, state)
        self._factorise(outflow_slope)

    def gradients(self, of_heads: Floats, of_flows: Floats) -> "Gradients":
        """Derivatives of the outputs `of_heads @ head + of_flows @ flow`, at one back-solve an output.

        `of_heads` is (outputs, nodes) and `of_flows` is (outputs, links).
        """
        network, count = self.network, len(self.network.nodes)
        weights = np.concatenate([of_heads, of_flows[:, self._held]], axis=1)
        rows, links = np.divmod(np.flatnonzero(of_flows != 0), len(network.links))
        through = of_flows[rows, links] * self.conductance[links]
        np.add.at(weights, (rows, network.start[links]), through)
        np.add.at(weights, (rows, network.end[links]), -through)
        adjoint = self._solve(weights.T, transposed=True).T
        outflow = -adjoint[:, :count] * network.is_junction
        forced = of_flows + outflow.take(network.start, axis=1) - outflow.take(network.end, axis=1)
        loss = -forced * self.conductance
        setting = loss * self.slopes.setting
        setting[:, self._held] = adjoint[:, count:]
        setting[:, self._metered] = forced[:, self._metered]
        return Gradients(self, outflow, adjoint[:, :count] * ~network.is_junction, loss, forced, setting)

    def response(self, outflow: Floats, loss: Floats) -> tuple[Floats, Floats]:
        """Change of every head and flow, (cases, nodes) and (cases, links), at one back-solve a case.

        A case is extra `outflow` at junctions, (cases, nodes), and extra head `loss` in links, (cases, links).
        """
        network, count = self.network, len(self.network.nodes)
        forced = -loss * self.conductance
        sources = np.zeros((count + len(self._held), len(outflow)))
        sources[:count] = -outflow.T
        np.add.at(sources, network.start, -forced.T)
        np.add.at(sources, network.end, forced.T)
        sources[:count] *= network.is_junction[:, None]
        solution = self._solve(sources, transposed=False).T
        head = solution[:, :count]
        flow = forced + self.conductance * (head[:, network.start] - head[:, network.end])
        flow[:, self._held] = solution[:, count:]
        return head, flow

    def _factorise(self, outflow_slope: Floats) -> None:
        network, held = self.network, self._held
        start, end, free = network.start, network.end, network.is_junction
        nodes = np.arange(len(free))
        size = len(nodes) + len(held)
        extra = np.arange(len(nodes), size)
        pinned = np.where(network.link_kind[held] == LinkKind.PRV.value, end[held], start[held])
        at_start, at_end = self.conductance * free[start], self.conductance * free[end]
        diagonal, ones = np.where(free, outflow_slope, 1.0), np.ones(len(held))
        rows = np.concatenate([start, start, end, end, nodes, start[held], end[held], extra])
        columns = np.concatenate([start, end, end, start, nodes, extra, extra, pinned])
        values = np.concatenate([at_start, -at_start, at_end, -at_end, diagonal, ones, -ones, ones])
        self._dense = self._sparse = None
        if size <= _LARGEST_DENSE:
            matrix = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
            *self._dense, singular = lapack.dgetrf(matrix)
        else:
            try:
                # SuperLU is twice as slow on a transposed system, which is the one that `gradients` solves.
                # Supernodes only add fill to a matrix this sparse.
                transpose = sparse.csc_array((values, (columns, rows)), shape=(size, size))
                self._sparse, singular = splu(transpose, "MMD_AT_PLUS_A", relax=1, panel_size=1), False
            except RuntimeError:
                singular = True
        if singular:
            raise SolverError("Part of the network has no fixed head. Connect it to a reservoir or a tank.")

    def _solve(self, right: Floats, *, transposed: bool) -> Floats:
        if right.shape[1] == 0:
            return right
        if self._sparse is not None:
            return self._sparse.solve(np.asfortranarray(right), "N" if transposed else "T")
        return lapack.dgetrs(*self._dense or (), right, trans=int(transposed))[0]


@dataclass(frozen=True, eq=False)
class Gradients:
    """Derivatives of some outputs, one a row, with respect to everything that acts on the network."""

    around: Linearisation
    outflow: Floats  # (outputs, nodes) per m3/s taken out at a junction: the leak signatures
    head: Floats  # (outputs, nodes) per m at a reservoir or tank
    loss: Floats  # (outputs, links) per m of added head loss
    forced: Floats  # (outputs, links) per m3/s pushed along a link
    setting: Floats  # (outputs, links) per unit of pump speed or valve setting

    @property
    def demand(self) -> Floats:
        """(outputs, nodes) per m3/s asked for. Less than `outflow` where low pressure limits delivery."""
        return self.outflow * self.around.delivered

    def of(self, name: str) -> Floats:
        """(outputs, links or nodes) per SI unit of the field of `Properties` called `name`."""
        if name == "leak_coefficient":
            return self.outflow * self.around.emitted
        if name == "demand_factor":
            state = self.around.state
            return self.demand * (state.consumption / np.maximum(state.properties.demand_factor, LEAST_DEMAND_FACTOR))
        return self.loss * getattr(self.around.slopes, name)


def _outflows(network: Network, state: State) -> tuple[Floats, Floats, Floats]:
    """At each node: emitter flow for a unit coefficient, the share of demand met, and d outflow / d head."""
    pressure = state.head - network.elevation
    size = np.maximum(np.abs(pressure), 1e-12)
    emitted = np.sign(pressure) * size**network.emitter_exponent * (network.allows_backflow or pressure > 0)
    slope = state.properties.leak_coefficient * network.emitter_exponent * np.abs(emitted) / size
    if state.leakage is not None and network.leak_growth is not None:  # q = c (1 + growth p) sqrt(p), as in FAVAD
        grown = network.leak_growth * size
        slope = slope + np.maximum(state.leakage, 0.0) * (0.5 + grown / (1 + grown)) / size
    delivered = np.ones(len(pressure))
    if network.pressure_demand is not None:
        least, required, exponent = network.pressure_demand
        spare = np.clip(pressure - least, 1e-12, required - least)
        consuming = state.requested > 0
        delivered = np.where(consuming, (spare / (required - least)) ** exponent, 1.0)
        limited = consuming & (pressure > least) & (pressure < required)
        slope = slope + np.where(limited, exponent * state.requested * delivered / spare, 0.0)
    return emitted, delivered, slope
