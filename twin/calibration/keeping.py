"""Leaving a parameter as the `.inp` has it, where the readings give no reason to move it."""

import copy

import numpy as np

from twin.arrays import Floats
from twin.calibration.fast import expected_cost, refit
from twin.calibration.problem import Problem
from twin.calibration.residuals import Trial
from twin.calibration.uncertainty import Uncertainty

_FAR = 0.2  # of the range between the bounds
_MOST = 100
_SIGNIFICANT = 1.96**2
_HOPELESS = 25 * _SIGNIFICANT  # by the linear model; no refit is then tried


def keep_unsupported(problem: Problem, trial: Trial, uncertainty: Uncertainty, identifiable: list[bool]) -> Floats:
    """The fitted values, less any long move of an unidentifiable one that is not significant.

    Such a move barely improves the fit, and can spoil what no sensor sees, such as the flow splits.
    """
    variables = problem.variables
    moves = (trial.values - variables.mean) / uncertainty.half_width
    far = np.abs(trial.values - variables.mean) > _FAR * (variables.high - variables.low)
    unstated = np.array([item.prior is None for item in variables.items])
    kept = np.flatnonzero(far & unstated & ~np.array(identifiable) & (np.abs(moves) < 1))
    if not len(kept) or len(kept) > _MOST:
        return trial.values
    correlations = uncertainty.correlations(kept)
    pull = np.linalg.lstsq(correlations[:, kept], moves[kept])[0]
    if moves[kept] @ pull > 1:
        return trial.values
    held = copy.copy(problem)
    held.variables = variables.holding(kept)
    if expected_cost(held, trial) - trial.cost(trial.scatter) > _HOPELESS:
        return trial.values
    start = np.clip(
        trial.values - uncertainty.half_width * (pull @ correlations), held.variables.low, held.variables.high
    )
    other = refit(held, trial, start)
    return other.values if other.cost(trial.scatter) - trial.cost(trial.scatter) < _SIGNIFICANT else trial.values
