"""The measurement model over all snapshots, as a function of the fitted variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.calibration.course import TankDerivatives, run_course
from twin.calibration.demand import MeteredDemand, learn_demand
from twin.calibration.variables import Variables
from twin.errors import SolverError
from twin.estimation.kalman import mahalanobis
from twin.estimation.modes import choose, is_poor_fit
from twin.model.measurement import Inputs, Jacobian, MeasurementModel, Prediction
from twin.model.modes import Change, alternatives, switched_together
from twin.model.snapshots import Snapshots, is_at_tank
from twin.model.state_vector import Block, Values
from twin.network.layout import Properties
from twin.network.state import Moment, State

SETTLINGS = 3
_NO_COLUMNS = np.zeros(0, dtype=np.int64)
_OF_LINKS = Block.PIPES, Block.VALVES, Block.PUMPS
_OF_SENSORS = Block.OFFSET, Block.GAIN, Block.SUPPLY  # a supply without a sensor is like one with a poor sensor
_LINEAR_SWING = 0.05  # a shorter step is taken on the Jacobian, and errs by under 0.3% of the head loss
_MOST_SWING_STEPS = 4
_MOST_PAIRED = 8  # changes of mode; more are tried only one by one
_MOST_SWITCHINGS = 600  # solves in one search for controlled links that are in another state
_LOWER_QUARTILE = 0.32  # of the size of a standard normal variable
_FEWEST_FOR_QUARTILE = 8


@dataclass(frozen=True, eq=False)
class Linearised:
    """Predictions for the compared gauges, (snapshots, compared) in SI, and their Jacobians on a third axis."""

    predicted: Floats
    as_read: Floats  # without the corrections of the boundary readings, to first order
    by_variable: Floats
    by_boundary: Floats
    by_swing: Floats  # of each zone, before demand follows the meters
    by_state: Floats  # the further columns of x that were asked for
    meter_covariance: Floats  # (snapshots, 2, meters, meters) from the priors of the links, and of the sensors
    moments: list[Moment]


class _Solved(NamedTuple):
    """One snapshot."""

    z: Floats
    prediction: Prediction
    jacobian: Jacobian | None = None  # where it was needed to follow the meters
    gain: Floats | None = None  # (zones, meters) the derivative of the swing by the meters' residuals


class Problem:
    """A pickled problem has a solver of its own, which starts cold.

    `settle` decides what no variable stands for: each snapshot's discrete mode, and how demand follows the meters.
    """

    def __init__(self, measurement: MeasurementModel, snapshots: Snapshots, variables: Variables) -> None:
        model, states = measurement.model, measurement.states
        self.measurement, self.snapshots, self.variables = measurement, snapshots, variables
        self.network, self.solver = model.network, measurement.solver
        self.compared = count = len(snapshots.compared)
        # One consumer's meter does not speak for its zone.
        is_main = [gauge.is_flow and gauge.sensor.measures != "demand" for gauge in snapshots.compared]
        # Where a zone has a tank, its meters see the tank fill and not what is used.
        self._may_follow = ~np.isin(np.arange(len(states.zones)), states.zones.of_node[self.network.tanks])
        self.meters = np.flatnonzero(np.array(is_main) & (states.is_town and self._may_follow.any()))
        self.demand: MeteredDemand | None = None
        self.modes = [Change()] * len(snapshots)
        self._drivers = [snapshots.boundaries.index(gauge) for gauge in states.drivers]
        self._at_tank = np.array([is_at_tank(model, gauge) for gauge in snapshots.boundaries], dtype=bool)
        is_read = [np.isfinite(column).all() for column in snapshots.values.T[count:]]
        known = model.gauges.conditions(
            {gauge.name: 1.0 for gauge, always in zip(snapshots.boundaries, is_read, strict=True) if always}
        )
        unread = set(self.network.controlled) - {*known.status, *known.settings}
        self._groups = [group for group in switched_together(model) if unread.issuperset(group)] if unread else []
        # Where every tank's level is read, the model runs only to learn what its controls do, and not at every trial.
        self._follows_tanks = snapshots.is_recording and not set(self.network.level_limits) <= set(known.heads)
        self._follows_controls = snapshots.is_recording and bool(unread) and not self._follows_tanks
        self._moments = [Moment(time) for time in snapshots.times.tolist()]

    @property
    def sigma(self) -> Floats:
        """Of each residual and boundary reading, (snapshots, gauges) in SI; infinity where there is no reading."""
        sigma = np.where(np.isfinite(self.snapshots.values), self.snapshots.sigma, np.inf)
        if self.demand:
            sigma[:, : self.compared] = np.hypot(sigma[:, : self.compared], self.demand.added_sigma)
        return sigma

    def properties(self, values: Floats) -> Properties:
        return self.variables.unknowns.apply(values[: len(self.variables.unknowns)])

    def states(self, values: Floats) -> Iterator[State]:
        """Each snapshot's state, with the boundaries as they were read."""
        return (solved.prediction.state for solved in self._solve_all(values))

    def predict(self, values: Floats) -> Floats:
        """What the compared gauges would read with the boundaries as they were read, (snapshots, compared) in SI."""
        return np.array([solved.z for solved in self._solve_all(values)])

    def linearise(self, values: Floats, corrections: Floats | float = 0.0, columns: Ints = _NO_COLUMNS) -> Linearised:
        """`corrections` are added to the boundary readings, (snapshots, boundaries) in SI."""
        states, meters, fitted = self.measurement.states, self.meters, len(self.variables)
        shape, columns = (len(self.snapshots), self.compared), np.concatenate([self.variables.columns, columns])
        predicted = np.empty(shape)
        by_column = np.empty((*shape, len(columns)))
        by_boundary = np.zeros((*shape, len(self._at_tank)))
        by_swing = np.empty((*shape, len(states.zones)))
        covariance = np.zeros((shape[0], 2, len(meters), len(meters)))
        moments = []
        tanks = TankDerivatives(self.measurement, columns) if self._follows_tanks else None
        corrections = corrections * np.ones((shape[0], len(self._at_tank)))
        # A tank's correction acts through its derivative. In the solver it could trip a control or open a full tank.
        every = self._solve_all(values, corrections * ~self._at_tank, tanks)
        for row, (z, prediction, jacobian, gain) in enumerate(every):
            jacobian = jacobian or self.measurement.linearise(prediction)
            H, by_driver = jacobian.H, jacobian.by_driver
            by_swing[row] = H[:, states[Block.SWING]]
            if gain is not None:
                through_demand = by_swing[row] @ gain
                through_demand[meters] = 0.0
                H -= through_demand @ H[meters]
                by_driver -= through_demand @ by_driver[meters]
                H[meters, states[Block.PARAMETERS]] = self._meters_by_parameters(jacobian, prediction.setup.values)
            predicted[row], by_column[row] = z, H[:, columns]
            by_boundary[row][:, self._drivers] = by_driver
            if tanks:
                by_column[row] += H[:, states[Block.LEVELS]] @ tanks.heads
            if len(meters):
                for part, blocks in enumerate([_OF_LINKS, _OF_SENSORS]):
                    effects = np.hstack([H[meters, states[block]] * states.sd[states[block]] for block in blocks])
                    covariance[row, part] = effects @ effects.T
            moments.append(prediction.inputs.moment)
        predicted += np.einsum("scb,sb->sc", by_boundary, corrections * self._at_tank)
        as_read = predicted - np.einsum("scb,sb->sc", by_boundary, corrections)
        by_variable = by_column[..., :fitted] * self.variables.x_per_unit(values)
        by_state = by_column[..., fitted:]
        return Linearised(predicted, as_read, by_variable, by_boundary, by_swing, by_state, covariance, moments)

    def follow_controls(self, values: Floats) -> bool:
        """Find out what the model's controls do under `values`, and say whether that has changed."""
        if not self._follows_controls:
            return False
        before = self._moments
        self._moments = list(run_course(self.measurement, self.snapshots, self._decode(values)))
        return [moment.commands for moment in before] != [moment.commands for moment in self._moments]

    def settle(self, values: Floats, linearised: Linearised | None = None, *, is_fitted: bool) -> bool:
        """Choose the modes and learn the demand under `values`, and say whether either has changed.

        `linearised` saves solves, where it is at hand for these values. Until `is_fitted`, a misfit may be theirs.
        """
        changed = is_fitted and linearised is not None and self.follow_controls(values)
        if not (len(self.meters) or self._groups or self._at_tank.any()):
            return changed
        if changed or linearised is None:
            linearised = self.linearise(values)
        if self._choose_modes(values, linearised, self._groups if is_fitted else []):
            changed = True
            linearised = self.linearise(values) if len(self.meters) else linearised
        if len(self.meters):
            count, meters, before = self.compared, self.meters, self.demand
            of_links, of_sensors = linearised.meter_covariance.swapaxes(0, 1)
            effects = linearised.by_variable[:, meters] * self.variables.sd * (not is_fitted)
            residuals = (self.snapshots.values[:, :count] - linearised.as_read)[:, meters]
            own = np.nan_to_num(self.snapshots.sigma[:, meters, None]) ** 2 * np.eye(len(meters)) + of_links
            other = of_sensors + effects @ effects.swapaxes(1, 2)
            demand = learn_demand(linearised.by_swing, meters, self._may_follow, residuals, own, other)
            if demand and before and demand.is_like(before):
                self.demand = replace(before, start=demand.start)
            elif demand or before:
                self.demand = demand
                changed = True
        return changed

    def settle_fully(self, values: Floats, *, is_fitted: bool) -> None:
        """Each decision rests on Jacobians that the one before has changed, so `settle` is repeated."""
        self.follow_controls(values)
        for _ in range(SETTLINGS):
            if not self.settle(values, is_fitted=is_fitted):
                break

    def _decode(self, values: Floats) -> Values:
        return self.measurement.values(self.variables.state(values))

    def _solve_all(
        self, values: Floats, corrections: Floats | float = 0.0, tanks: TankDerivatives | None = None
    ) -> Iterator[_Solved]:
        snapshots, decoded = self.snapshots, self._decode(values)
        boundaries = snapshots.values[:, self.compared :] + corrections
        moments = run_course(self.measurement, snapshots, decoded, tanks) if self._follows_tanks else self._moments
        for row, moment in enumerate(moments):
            try:
                yield self._solve(row, decoded, boundaries[row], moment, self.modes[row])
            except SolverError as error:
                raise SolverError(f"{snapshots.label(row)}: {error}") from None

    def _solve(self, row: int, decoded: Values, boundaries: Floats, moment: Moment, mode: Change) -> _Solved:
        """A meter is predicted from the patterns, and every other gauge with the demand that the meters show."""
        measurement, states, meters = self.measurement, self.measurement.states, self.meters
        read = zip(self.snapshots.boundaries, boundaries.tolist(), np.isfinite(boundaries).tolist(), strict=True)
        inputs = Inputs({g.name: value for g, value, is_read in read if is_read}, status=mode.status, moment=moment)

        def predict(values: Values) -> Prediction:
            setup = measurement.setup(values, inputs)
            if mode.tank_heads:
                heads = {**setup.conditions.heads, **mode.tank_heads}
                setup = setup._replace(conditions=replace(setup.conditions, heads=heads))
            return measurement.prediction(setup, measurement.solve(setup), inputs, ())

        if not self.demand:
            prediction = predict(decoded)
            return _Solved(prediction.z, prediction)
        swing = self.demand.start[row]
        for _ in range(_MOST_SWING_STEPS):  # Gauss-Newton, because a valve may change its state on the way
            x = decoded.x.copy()
            x[states[Block.SWING]] = swing
            prediction = predict(measurement.values(x))
            jacobian = measurement.linearise(prediction)
            by_swing = jacobian.H[:, states[Block.SWING]]
            by_patterns = prediction.z - by_swing @ swing
            residual = self.snapshots.values[row, meters] - by_patterns[meters]
            before = swing
            swing, gain = self.demand.follow(row, by_swing[meters], residual)
            if np.abs(swing - before).max() < _LINEAR_SWING:
                break
        z = by_patterns + by_swing @ swing
        z[meters] = by_patterns[meters]
        return _Solved(z, prediction, jacobian, gain)

    def _meters_by_parameters(self, jacobian: Jacobian, values: Values) -> Floats:
        """The meters' columns of H under the patterns alone, where no swing multiplies a `demand_factor`."""
        by_value = self.variables.unknowns.jacobian(jacobian.gradients)[self.meters]
        return by_value * (values.parameters + self.measurement.states.parameter_prior.shift)

    def _choose_modes(self, values: Floats, linearised: Linearised, groups: list[tuple[int, ...]]) -> bool:
        """A level within noise of a tank's limit does not tell whether the tank is shut off. The other readings do."""
        if not (groups or self._at_tank.any()):
            return False
        count, sigma, decoded = self.compared, self.sigma, self._decode(values)
        residuals = self.snapshots.values[:, :count] - linearised.as_read
        own = sigma[:, :count] * _usual_misfit(residuals / sigma[:, :count])
        before = list(self.modes)
        switchings = 0
        for row in np.argsort(-np.nansum((residuals / own) ** 2, axis=1), kind="stable").tolist():
            used = np.isfinite(residuals[row])
            effects = linearised.by_boundary[row, used] * np.nan_to_num(sigma[row, count:], posinf=0.0)
            covariance = np.diag(own[row, used] ** 2) + effects @ effects.T
            if is_poor_fit(residuals[row, used], covariance):
                switchings += len(groups)
                tried = groups if switchings <= _MOST_SWITCHINGS else []
                self.modes[row] = self._best_mode(row, decoded, linearised.moments[row], covariance, tried)
        return self.modes != before

    def _best_mode(
        self, row: int, decoded: Values, moment: Moment, covariance: Floats, groups: list[tuple[int, ...]]
    ) -> Change:
        snapshots, count = self.snapshots, self.compared
        measured, boundaries = snapshots.values[row, :count], snapshots.values[row, count:]
        used = np.isfinite(measured)
        level_sd = {
            snapshots.boundaries[column].element: float(snapshots.sigma[row, count + column])
            for column in np.flatnonzero(self._at_tank & np.isfinite(boundaries)).tolist()
        }
        as_read = self._solve(row, decoded, boundaries, moment, Change())

        residual = (measured - as_read.z)[used]
        effects: dict[str, Floats | None] = {}

        def effect(some: list[Change]) -> Floats | None:
            mode = _together(some)
            if (key := repr(mode)) not in effects:
                try:
                    effects[key] = (self._solve(row, decoded, boundaries, moment, mode).z - as_read.z)[used]
                except SolverError:
                    effects[key] = None
            return effects[key]

        def distance(mode: Change) -> float:
            moved = effect([mode])
            return np.inf if moved is None else mahalanobis(residual - moved, covariance)

        changes = list(alternatives(self.network, as_read.prediction.state, groups, level_sd))
        # Where the readings have the wrong one of two tanks full, either change alone makes the fit worse.
        of_tanks = [change for change in changes if change.tank_heads]
        if len(of_tanks) <= _MOST_PAIRED:
            changes += [_together(pair) for pair in combinations(of_tanks, 2)]
        chosen = choose(changes, residual, covariance, effect)
        # `choose` allows for an error in each effect, so it cannot tell two tanks that have much the same one.
        return min([_together(chosen), *of_tanks], key=distance) if chosen else Change()


def _together(changes: Sequence[Change]) -> Change:
    status = {link: is_open for change in changes for link, is_open in change.status.items()}
    return Change(status, {tank: head for change in changes for tank, head in change.tank_heads.items()})


def _usual_misfit(scores: Floats) -> Floats:
    """Of each gauge in its `sigma`, and at least one. Most snapshots may be in a wrong mode, so the best set it."""
    sizes = [np.abs(column[np.isfinite(column)]) for column in scores.T]
    quartiles = [np.quantile(size, 0.25) if len(size) >= _FEWEST_FOR_QUARTILE else 0.0 for size in sizes]
    return np.maximum(np.array(quartiles) / _LOWER_QUARTILE, 1.0)
