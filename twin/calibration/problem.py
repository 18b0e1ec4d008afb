"""What the model predicts for each snapshot, and how that depends on the variables and on the boundaries."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from twin.arrays import Flags, Floats
from twin.calibration.course import TankDerivatives, run_course
from twin.calibration.variables import Variables
from twin.errors import SolverError
from twin.model import Model
from twin.model.snapshots import Snapshots, is_at_tank
from twin.network.derivatives import Gradients, Linearisation
from twin.network.layout import Properties
from twin.network.solver import Solver
from twin.network.state import Moment, State
from twin.tracer import SteadySalt, Tracer, steady_salt


@dataclass(frozen=True, eq=False)
class Slopes:
    """Predictions for the compared gauges, (snapshots, compared) in SI, and their derivatives on a third axis."""

    predicted: Floats
    by_variable: Floats
    by_boundary: Floats
    by_element: Floats  # by a relative change of each link's loss and then each node's demand, if asked for


class Problem:
    """A pickled problem has a solver of its own, which starts cold."""

    def __init__(
        self, model: Model, solver: Solver, snapshots: Snapshots, variables: Variables, tracer: Tracer | None
    ) -> None:
        self.network, self.gauges, self.solver = model.network, model.gauges, solver
        self.snapshots, self.variables, self.tracer = snapshots, variables, tracer
        self.expected = model.site.twin
        self.compared = count = len(snapshots.compared)
        self._probes = [gauge.element for gauge in snapshots.compared if gauge.is_salt]
        self._at_tank = np.array([is_at_tank(model, gauge) for gauge in snapshots.boundaries], dtype=bool)
        self._read = np.isfinite(snapshots.values[:, count:])
        always = [gauge for column, gauge in enumerate(snapshots.boundaries) if self._read[:, column].all()]
        known = self.gauges.conditions({gauge.name: 1.0 for gauge in always})
        # Where every tank's level is read, the model runs only to learn what its controls do, and not at every trial.
        self._follows_tanks = snapshots.is_recording and not set(self.network.level_limits) <= set(known.heads)
        self._follows_controls = snapshots.is_recording and not set(self.network.controlled) <= {
            *known.status,
            *known.settings,
        }
        self._moments = [Moment(time) for time in snapshots.times.tolist()]

    def follow_controls(self, values: Floats) -> bool:
        """Find out what the model's controls do under `values`, and say whether that has changed."""
        if self._follows_tanks or not self._follows_controls:
            return False
        before, offsets = self._moments, self.variables.offsets_in(values)
        self._moments = list(run_course(self.solver, self.gauges, self.snapshots, self.properties(values), offsets))
        return [moment.commands for moment in before] != [moment.commands for moment in self._moments]

    def properties(self, values: Floats) -> Properties:
        return self.variables.unknowns.apply(values[: len(self.variables.unknowns)])

    def states(self, values: Floats, properties: Properties | None = None) -> Iterator[State]:
        """Each snapshot's state, with the boundaries as they were read."""
        return (state for state, _ in self._solve(values, properties or self.properties(values)))

    def predict(self, values: Floats) -> Floats:
        """What the compared gauges would read with the boundaries as they were read, (snapshots, compared) in SI."""
        rows = [self._observe(*solved, values)[0] for solved in self._solve(values, self.properties(values))]
        return np.array(rows) + self.variables.offsets_in(values)[: self.compared]

    def linearise(self, values: Floats, corrections: Floats, *, elements: bool = False) -> Slopes:
        """`corrections` are added to the boundary readings, (snapshots, boundaries) in SI."""
        network, variables, shape = self.network, self.variables, (len(self.snapshots), self.compared)
        width = len(variables) + elements * (len(network.links) + len(network.nodes))
        predicted, slopes, by_boundary = (
            np.empty(shape),
            np.empty((*shape, width)),
            np.empty((*shape, len(self._at_tank))),
        )
        tanks = self._tank_derivatives(width) if self._follows_tanks else None
        # A tank's correction acts through its derivative. In the solver it could trip a control or open a full tank.
        solved = self._solve(values, self.properties(values), corrections * ~self._at_tank, tanks)
        for row, (state, imposed) in enumerate(solved):
            predicted[row], salt = self._observe(state, imposed, values)
            of_heads, of_flows = self.gauges.weights
            of_salt = salt.gradients(self._probes) if salt else None
            if of_salt:
                of_heads = np.vstack([of_heads, np.zeros((len(self._probes), len(network.nodes)))])
                of_flows = np.vstack([of_flows, of_salt.of_flows])
            gradients = Linearisation(network, state).gradients(of_heads, of_flows)
            by_boundary[row] = self.gauges.by_boundary(gradients)
            for column, gauge in enumerate(self.snapshots.boundaries):
                if of_salt and gauge.is_salt:
                    by_boundary[row, -len(self._probes) :, column] = of_salt.of_sources[:, gauge.element]
            by_boundary[row] *= self._read[row]
            slopes[row] = self._direct(width, gradients, by_boundary[row])
            if of_salt and variables.mixing is not None:
                slopes[row, -len(self._probes) :, variables.mixing] = of_salt.of_mixing
            if tanks:
                free = [tank not in state.conditions.heads for tank in network.tanks.tolist()]
                slopes[row] += (gradients.head[:, network.tanks] * free) @ tanks.heads
        for column, (place, size) in variables.offsets.items():
            if column < self.compared:
                slopes[:, column, place] += size
        predicted += variables.offsets_in(values)[: self.compared]
        predicted += np.einsum("scb,sb->sc", by_boundary, corrections * self._at_tank)
        return Slopes(predicted, slopes[..., : len(variables)], by_boundary, slopes[..., len(variables) :])

    def _solve(
        self,
        values: Floats,
        properties: Properties,
        corrections: Floats | float = 0.0,
        tanks: TankDerivatives | None = None,
    ) -> Iterator[tuple[State, dict[str, float]]]:
        snapshots, offsets = self.snapshots, self.variables.offsets_in(values)
        names = [gauge.name for gauge in snapshots.boundaries]
        boundaries = (snapshots.values - offsets)[:, self.compared :] + corrections
        course = run_course(self.solver, self.gauges, snapshots, properties, offsets, tanks)
        for row, moment in enumerate(course if self._follows_tanks else self._moments):
            imposed = dict(zip(names, boundaries[row].tolist(), strict=True))
            try:
                yield self.solver.solve(self.gauges.conditions(imposed), properties, moment), imposed
            except SolverError as error:
                raise SolverError(f"{snapshots.label(row)}: {error}") from None

    def _observe(self, state: State, imposed: dict[str, float], values: Floats) -> tuple[Floats, SteadySalt | None]:
        hydraulic, tracer = self.gauges.observe(state), self.tracer
        if tracer is None or not self._probes:
            return hydraulic, None
        mixing = tracer.mixing if self.variables.mixing is None else values[self.variables.mixing]
        salt = steady_salt(tracer, state, tracer.sources(state.time, imposed), mixing)
        return np.concatenate([hydraulic, salt.nodes[self._probes]]), salt

    def _direct(self, width: int, gradients: Gradients, by_boundary: Floats) -> Floats:
        """Derivatives at fixed tank levels, (outputs, width): by the variables, then by the elements."""
        variables, slopes = self.variables, np.zeros((len(by_boundary), width))
        slopes[:, : len(variables.unknowns)] = variables.unknowns.jacobian(gradients)
        for column, (place, size) in variables.offsets.items():
            if column >= self.compared:
                slopes[:, place] = -size * by_boundary[:, column - self.compared]
        if width > len(variables):
            by_demand = gradients.demand * gradients.around.state.consumption
            slopes[:, len(variables) :] = np.hstack([gradients.of("loss_factor") * self.network.is_pipe, by_demand])
        return slopes

    def _between_snapshots(self, width: int, driving: Flags, gradients: Gradients) -> Floats:
        return self._direct(width, gradients, self.gauges.by_boundary(gradients) * driving)

    def _tank_derivatives(self, width: int) -> TankDerivatives:
        at_reading = {
            self.snapshots.gauges[column].name: -size * (np.arange(width) == place)
            for column, (place, size) in self.variables.offsets.items()
        }
        direct = partial(self._between_snapshots, width, self._read.any(axis=0) & ~self._at_tank)
        return TankDerivatives(self.network, width, direct, at_reading)
