"""Leaving a parameter as the `.inp` has it, where the readings give no reason to move it."""

import copy

import numpy as np

from twin.arrays import Floats, Ints
from twin.calibration.fast import expected_cost, refit
from twin.calibration.problem import Problem
from twin.calibration.residuals import Trial
from twin.calibration.uncertainty import Uncertainty

_FAR = 0.2  # of the range between the bounds
_MOST = 100
_SIGNIFICANT = 2.0  # in chi-square: Akaike's price of one parameter
_HOPELESS = 100.0  # by the linear model; no refit is then tried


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
    kept = kept[np.argsort(np.abs(moves[kept]))]
    for some in kept, kept[:-1]:  # the readings may support the clearest move, and no other
        if len(some) and (values := _without_moves(problem, trial, uncertainty, some)) is not None:
            return values
    return trial.values


def _without_moves(problem: Problem, trial: Trial, uncertainty: Uncertainty, kept: Ints) -> Floats | None:
    """The best values with these variables at their priors' means, if they fit about as well."""
    variables, cost = problem.variables, trial.cost(trial.scatter)
    moves = ((trial.values - variables.mean) / uncertainty.half_width)[kept]
    correlations = uncertainty.correlations(kept)
    pull = np.linalg.lstsq(correlations[:, kept], moves)[0]
    held = copy.copy(problem)
    held.variables = variables.holding(kept)
    if moves @ pull > 1 or expected_cost(held, trial) - cost > _HOPELESS:
        return None
    start = trial.values - uncertainty.half_width * (pull @ correlations)
    other = refit(held, trial, np.clip(start, held.variables.low, held.variables.high))
    return other.values if other.cost(trial.scatter) - cost < _SIGNIFICANT else None
