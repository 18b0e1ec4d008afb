"""Eq. 1 of Shahsavandi et al. (2024), and its minimum by linear programs on exact derivatives."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from twin.arrays import Flags, Floats
from twin.calibration.problem import Problem
from twin.errors import SolverError
from twin.model.snapshots import Snapshots

_MOST_STEPS = 60
_SETTLED = 1e-4  # of Eq. 1


def equation_one(snapshots: Snapshots, predicted: Floats) -> float | None:
    """Half the sum of the relative errors of all head and flow readings. A reading of zero is left out."""
    measured, used = _measured(snapshots)
    return float(np.abs(predicted[used] / measured - 1).sum() / 2) if used.any() else None


def fit_equation(problem: Problem, start: Floats, progress: Callable[[float], None]) -> tuple[Floats, bool]:
    """The nearest minimum, and whether it was reached. Each step minimises the linear model within a trust region."""
    variables, (measured, used) = problem.variables, _measured(problem.snapshots)
    span, as_read = variables.high - variables.low, np.zeros_like(problem.snapshots.values[:, problem.compared :])
    parts = sparse.hstack([-sparse.eye_array(len(measured)), sparse.eye_array(len(measured))], format="csc")
    prices = np.concatenate([np.zeros(len(span)), np.ones(2 * len(measured))])
    values, radius, linearised = start, 0.25, problem.linearise(start, as_read)
    for number in range(_MOST_STEPS):
        errors, matrix = (
            linearised.predicted[used] / measured - 1,
            linearised.by_variable[used] * span / measured[:, None],
        )
        total = float(np.abs(errors).sum())
        room = np.clip(
            np.column_stack([variables.low - values, variables.high - values]) / span[:, None], -radius, radius
        )
        # Each error after the step is a positive part less a negative one.
        bounds = np.vstack([room, np.tile([0.0, np.inf], (2 * len(errors), 1))])
        equations = LinearConstraint(sparse.hstack([sparse.csc_array(matrix), parts]), -errors, -errors)
        plan = milp(prices, bounds=Bounds(*bounds.T), constraints=equations)  # HiGHS, with less ado than `linprog`
        if not plan.success or total - plan.fun < _SETTLED * total + 1e-7 or radius < 1e-6:
            return values, bool(plan.success)
        step = plan.x[: len(span)]
        tried = np.clip(values + step * span, variables.low, variables.high)
        try:
            there = problem.linearise(tried, as_read)
            share = (total - np.abs(there.predicted[used] / measured - 1).sum()) / (total - plan.fun)
        except SolverError:
            share = 0.0
        if share > 0:
            values, linearised = tried, there
        radius = np.abs(step).max() / 3 if share < 0.25 else 2 * radius if share > 0.75 else radius
        progress(1 - 0.8 ** (number + 1))
    return values, False


def _measured(snapshots: Snapshots) -> tuple[Floats, Flags]:
    """The readings that count, and where they are in a (snapshots, compared) array."""
    measured = snapshots.values[:, : len(snapshots.compared)]
    used = (np.abs(measured) > 0) & [not gauge.is_salt for gauge in snapshots.compared]
    return measured[used], used
