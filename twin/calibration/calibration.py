"""A calibration from beginning to end."""

import copy
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.calibration.agreement import Agreement
from twin.calibration.equation import fit_equation
from twin.calibration.evolution import fit_by_evolution
from twin.calibration.fast import Solution, fit_fast
from twin.calibration.fronts import without_fronts
from twin.calibration.keeping import keep_unsupported
from twin.calibration.problem import Problem
from twin.calibration.remarks import remarks_on, remarks_on_inputs
from twin.calibration.residuals import ErrorModel, try_values
from twin.calibration.sensitivity import sensitivity_of
from twin.calibration.systematic import analyse_residuals
from twin.calibration.uncertainty import Uncertainty, assess
from twin.calibration.variables import Variables
from twin.calibration.verdicts import Estimate, estimates_of, moved_to
from twin.defaults import GENERATIONS
from twin.errors import InputError, quoted
from twin.model import Model
from twin.model.gauges import Gauges
from twin.model.measurement import MeasurementModel
from twin.model.snapshots import Snapshots, take_snapshots
from twin.model.state_vector import StateVector
from twin.network.layout import Properties
from twin.readings.table import epoch_seconds, is_recording

Method = Literal["fast", "de", "eq1"]

_SNAPSHOTS = 24, 200  # the fewest and most that are taken from a recording unless more are asked for
_MOST_DERIVATIVES = 15_000_000  # numbers in the derivatives of all readings; they set the memory that is needed
_MOST_CORRELATED = 200


@dataclass(frozen=True, eq=False)
class Calibration:
    model: Model
    method: Method
    estimates: dict[str, Estimate]
    fitted: Agreement
    held_out: Agreement | None
    remarks: list[str]
    solves: int
    problem: Problem
    uncertainty: Uncertainty

    @property
    def values(self) -> Floats:
        return np.array([estimate.value for estimate in self.estimates.values()])

    @property
    def properties(self) -> Properties:
        return self.problem.properties(self.values)

    @property
    def objective(self) -> float | None:
        """Eq. 1 over the fitted readings."""
        return self.fitted.objective

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """Between the estimates' errors. Of very many parameters, those that the readings say most about."""
        variables = self.problem.variables
        rows = np.sort(np.argsort(self.uncertainty.half_width / variables.sd, kind="stable")[:_MOST_CORRELATED])
        names = [variables.names[row] for row in rows]
        return pd.DataFrame(self.uncertainty.correlations(rows)[:, rows], names, names)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        return sensitivity_of(self.problem, self.values)


def calibrate(
    model: Model,
    table: pd.DataFrame,
    validation: pd.DataFrame | None = None,
    *,
    method: Method = "fast",
    salt: bool | None = None,
    start: Mapping[str, float] | None = None,
    snapshots: int | None = None,
    seed: int = 0,
    generations: int = GENERATIONS,
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Calibration:
    """Fit the site's parameters to a table of readings, and try them on `validation`.

    Salt readings are used in steady experiments and not in recordings, unless `salt` says otherwise. `seed`,
    `generations` and `executor` are for the method `de`, and `start` is for the others.
    """
    if method not in get_args(Method):
        raise InputError(f'there is no method {quoted(method)}. Use "fast", "de" or "eq1".')
    if method != "fast" and salt:
        raise InputError(f"the method `{method}` minimises Eq. 1, which takes no salt readings. Use `fast`.")
    if method == "de" and start:
        raise InputError("the method `de` searches the whole of the bounds, and takes no starting values.")
    has_salt = any(gauge.name in table and table[gauge.name].notna().any() for gauge in model.gauges.salt)
    if salt and not has_salt:
        raise InputError("there are no readings of a salt probe to calibrate on.")
    salt = has_salt and method == "fast" and not is_recording(table) if salt is None else salt
    measurement = MeasurementModel(StateVector(model if salt else _without_salt(model)))

    def pose(taken: Snapshots, variables: Variables, values: Floats) -> Problem:
        problem = Problem(measurement, taken, variables)
        if measurement.tracer and taken.is_recording:
            problem.settle_fully(values, is_fitted=False)
            return Problem(measurement, without_fronts(problem, measurement.tracer, values), variables)
        return problem

    def take(readings: pd.DataFrame, origin: float | None) -> Snapshots:
        most = snapshots or _affordable(model, readings)
        return take_snapshots(measurement.model, readings, salt=salt, most=most, origin=origin)

    origin = _origin(model, table)
    taken = take(table, origin)
    try:
        unseen = None if validation is None else take(validation, _origin(model, validation, table))
    except InputError as error:
        raise InputError(f"in the held-out readings, {error}") from None
    variables = Variables(measurement.states, taken, offsets=method == "fast")
    first = variables.start(start or {})
    problem = pose(taken, variables, first)
    if not np.isfinite(problem.snapshots.values[:, : problem.compared]).any():
        raise InputError("the salt never stays steady in this recording, and there are no other readings to compare.")
    if method == "fast":
        solution = fit_fast(problem, first, progress)
    else:
        problem.settle_fully(first, is_fitted=False)
        if _agreement(problem, first).objective is None:
            raise InputError("Eq. 1 divides by the head and flow readings, and all are zero. Use the method `fast`.")
        if method == "de":
            solution = _solution(problem, *fit_by_evolution(problem, seed, generations, executor, progress))
        else:
            solution = _solution(problem, *fit_equation(problem, first, progress))
    values = solution.trial.values
    uncertainty = assess(analyse_residuals(problem, solution.trial), variables.sd)
    estimates = estimates_of(variables, values, uncertainty)
    if method == "fast":
        values = keep_unsupported(problem, solution.trial, uncertainty, [e.identifiable for e in estimates.values()])
        estimates = moved_to(estimates, values)
    fitted = _agreement(problem, values)
    held_out = None
    problems = {"fitted": problem}
    if unseen:
        trying = problems["held-out"] = pose(unseen, variables, values)
        trying.settle_fully(values, is_fitted=True)
        held_out = _agreement(trying, values)
    remarks = remarks_on(fitted, solution, uncertainty) + remarks_on_inputs(problems)
    if method != "fast" and any(gauge.sensor.fit_offset for gauge in taken.gauges):
        remarks.append(f"The method `{method}` fits no sensor offsets.")
    solves = problem.solver.solves
    return Calibration(model, method, estimates, fitted, held_out, remarks, solves, problem, uncertainty)


def _without_salt(model: Model) -> Model:
    sensors = {name: gauge.sensor for name, gauge in model.gauges.items() if not gauge.is_salt}
    plain = copy.copy(model)
    plain.site = model.site.model_copy(update={"sensors": sensors, "tracer": type(model.site.tracer)()})
    plain.gauges = Gauges(plain.site, model.network)
    return plain


def _agreement(problem: Problem, values: Floats) -> Agreement:
    meters = [problem.snapshots.compared[column].name for column in problem.meters] if problem.demand else []
    return Agreement(problem.snapshots, problem.predict(values), meters)


def _solution(problem: Problem, values: Floats, converged: bool) -> Solution:
    trial = try_values(problem, ErrorModel.of_noise(problem), values)
    return Solution(
        trial, np.zeros(trial.sigma.shape, dtype=bool), converged, np.zeros(len(problem.snapshots.boundaries))
    )


def _affordable(model: Model, table: pd.DataFrame) -> int:
    """How many snapshots to take."""
    network, compared = model.network, len(model.gauges.hydraulic) + len(model.gauges.salt)
    each = max(compared, 1) * (len(network.nodes) + len(network.links) + len(model.unknowns))
    most = max(_MOST_DERIVATIVES // each, _SNAPSHOTS[0])
    return min(most, _SNAPSHOTS[1]) if is_recording(table) else most


def _origin(model: Model, table: pd.DataFrame, earlier: pd.DataFrame | None = None) -> float | None:
    """The model's time zero for a recording. One that goes on where an `earlier` one ends shares its time zero."""
    if not is_recording(table) or table.empty:
        return None
    first = float(epoch_seconds(table)[0])
    if earlier is not None and is_recording(earlier):
        before = epoch_seconds(earlier)
        if before[0] <= first <= before[-1] + 86400:
            return model.origin(float(before[0]))
    return model.origin(first)
