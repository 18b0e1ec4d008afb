"""Bounded, robust least squares by Levenberg-Marquardt steps on exact derivatives."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Flags, Floats
from twin.calibration.problem import SETTLINGS, Problem
from twin.calibration.residuals import MAD, ErrorModel, Trial, Whitened, huber, rescore, robust_size, try_values
from twin.calibration.systematic import analyse_residuals
from twin.calibration.variables import Variables
from twin.errors import SolverError
from twin.estimation.least_squares import bounded_ridge

_MOST_TRIALS = 100
_MOST_FAILURES = 7  # in a row: the cost is then rough at the scale of the step, as where a pump switches
_SETTLED = 0.01  # a gain in chi-square that moves one variable by a tenth of its standard deviation
_ACROSS = 100  # more damping, which leaves only the directions across a valley
_REWEIGHINGS = 4
_SCREENINGS = 3
_NOISIEST = 3.0  # times `sigma`; with more scatter, the model lacks something that the systematic errors are not
_ONE_SIDED = 3.75  # three standard errors of a median, times the root of the count
_LEAST_EFFECT = 0.5  # of a compared gauge's `sigma`
_OUTLIER, _USUAL = 5.0, 4.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Solution:
    trial: Trial
    outliers: Flags  # (snapshots, gauges)
    converged: bool
    wanted_shifts: Floats  # (boundaries,) the one-sided correction, in SI, that each was refused; or zero


def fit_fast(problem: Problem, start: Floats, progress: Callable[[float], None]) -> Solution:
    """Fit roughly, leave out readings that are plainly wrong, estimate the systematic errors, and fit again."""
    count, trials = problem.compared, itertools.count(1)
    roughly = max(0.5, 0.01 * np.isfinite(problem.sigma).sum())
    finely = _SETTLED * len(problem.variables) ** 0.5

    def descend(trial: Trial, settled: float = roughly) -> tuple[Trial, bool]:
        return _descend(problem, trial, settled, lambda: progress(1 - 0.85 ** next(trials)))

    problem.follow_controls(start)
    trial = try_values(problem, _cautious(problem), start)
    for _ in range(SETTLINGS):
        if not problem.settle(start, trial.linearised, is_fitted=False):
            break
        trial = try_values(problem, _cautious(problem), start)
    trial, _ = descend(trial)
    for _ in range(SETTLINGS):
        if not problem.settle(trial.values, trial.linearised, is_fitted=True):
            break
        trial, _ = descend(try_values(problem, _cautious(problem), trial.values))
    stated, wanted_shifts = ErrorModel.of_noise(problem), np.zeros(len(problem.snapshots.boundaries))
    while (shifts := _one_sided(problem, trial)).any():
        wanted_shifts += shifts
        stated = _uncorrected(stated, trial, shifts != 0)
        trial, _ = descend(try_values(problem, stated, trial.values))

    def without(outliers: Flags) -> ErrorModel:
        lost = outliers[:, count:].any(axis=1, keepdims=True)  # nothing can be compared without its boundaries
        return stated._replace(sigma=np.where(outliers | lost, np.inf, stated.sigma))

    outliers = _outliers(trial)
    for _ in range(_SCREENINGS):
        errors = without(outliers)
        if np.array_equal(errors.sigma, trial.sigma):
            break
        shifts = (trial.scores * (errors.sigma == trial.sigma))[:, count:]
        trial, _ = descend(try_values(problem, errors, trial.values, shifts))
        # A better fit may clear a reading that was left out.
        left_out, of_boundaries = outliers, outliers & (np.arange(outliers.shape[1]) >= count)
        every = rescore(problem, without(of_boundaries), trial.values, trial.linearised, trial.scores[:, count:])
        outliers = of_boundaries | _outliers(every)
    else:
        outliers = left_out
    # Systematic errors are told from the parameters by fine detail, which only holds where demand keeps its patterns.
    analysis = None if problem.demand else analyse_residuals(problem, trial)
    if analysis and analysis.systematic.size and analysis.sizes.typical(analysis.sizes.noise) < _NOISIEST:
        errors, shifts = ErrorModel(trial.sigma, analysis.systematic), trial.scores[:, count:]
        weighted, converged = descend(rescore(problem, errors, trial.values, trial.linearised, shifts), finely)
        # Systematic errors far beyond their usual size stand in for something else, which must show in the residuals.
        if np.all(np.abs(weighted.latent) < _USUAL) and _improves(problem, weighted, trial):
            return Solution(weighted, outliers, converged, wanted_shifts)
    trial, converged = descend(trial, finely)
    return Solution(trial, outliers, converged, wanted_shifts)


def refit(problem: Problem, trial: Trial, start: Floats) -> Trial:
    """The best trial from `start`, with the errors that `trial` allows for; `trial` if there is no solution there."""
    try:
        first = try_values(problem, trial.errors, start, trial.scores[:, problem.compared :], trial.latent)
    except SolverError:
        return trial
    return _descend(problem, first, _SETTLED * len(start) ** 0.5, lambda: None)[0]


def expected_cost(problem: Problem, trial: Trial) -> float:
    """The least cost within the problem's bounds, as the trial's linear model has it."""
    step, scores, _ = _step(problem, trial, trial.scatter, 0.0)
    return huber(scores / trial.scatter) + float(((trial.prior_scores + step) ** 2).sum())


def _cautious(problem: Problem) -> ErrorModel:
    """Where `sigma` is a percentage, a reading near zero that the model does not match would outweigh the rest."""
    stated = ErrorModel.of_noise(problem)
    read = [np.sort(column[np.isfinite(column)]) for column in stated.sigma.T]
    large = np.array([column[9 * (len(column) - 1) // 10] if len(column) else 0.0 for column in read])
    return stated._replace(sigma=np.maximum(stated.sigma, large / 3))


def _one_sided(problem: Problem, trial: Trial) -> Floats:
    """The median correction of each boundary whose corrections do not average out, in SI; zero for the others.

    Such a correction is not noise. The model is reported without it, so it must not stand in for an offset.
    """
    count, (middle, scatter) = problem.compared, _corrections(trial)
    readings = np.isfinite(trial.sigma[:, count:]).sum(axis=0)
    effects = np.abs(trial.linearised.by_boundary * middle) / trial.sigma[:, :count, None]
    matters = np.median(effects, axis=0).max(axis=0) > _LEAST_EFFECT
    return middle * (matters & (readings >= 3) & (np.abs(middle) * np.sqrt(readings) > _ONE_SIDED * scatter))


def _corrections(trial: Trial) -> Floats:
    """The median of each boundary's corrections, and their robust standard deviation: (2, boundaries) in SI."""
    count = trial.linearised.predicted.shape[1]
    found = np.zeros((2, trial.sigma.shape[1] - count))
    for column, (scores, sigma) in enumerate(zip(trial.scores.T[count:], trial.sigma.T[count:], strict=True)):
        if (used := np.isfinite(sigma)).any():
            corrections = scores[used] * sigma[used]
            middle = np.median(corrections)
            found[:, column] = middle, MAD * np.median(np.abs(corrections - middle))
    return found


def _uncorrected(errors: ErrorModel, trial: Trial, boundaries: Flags) -> ErrorModel:
    """These boundaries are taken as they were read, and the noise that they showed counts as the compared gauges'."""
    sigma = errors.sigma.copy()
    own, of_boundaries = np.split(sigma, [trial.linearised.predicted.shape[1]], axis=1)
    own[:] = np.hypot(own, np.linalg.norm(trial.linearised.by_boundary * _corrections(trial)[1] * boundaries, axis=2))
    of_boundaries[:, boundaries] = np.inf
    return errors._replace(sigma=sigma)


def _improves(problem: Problem, weighted: Trial, plain: Trial) -> bool:
    """Whether the model as it is reported, without the systematic errors, agrees better than before calibration."""
    measured, sigma = problem.snapshots.values[:, : problem.compared], plain.sigma[:, : problem.compared]

    def misfit(predicted: Floats) -> float:
        return huber(np.nan_to_num(measured - predicted) / sigma / plain.scatter)

    try:
        return misfit(weighted.linearised.as_read) <= misfit(problem.predict(problem.variables.start({})))
    except SolverError:
        return True


def _descend(problem: Problem, trial: Trial, settled: float, tick: Callable[[], None]) -> tuple[Trial, bool]:
    """The best trial, and whether the search went on until less than `settled` was left to gain."""
    count, variables, damping, failures = problem.compared, problem.variables, 0.0, 0
    solved, extrapolating = trial, True  # the last trial that was not only extrapolated
    for _ in range(_MOST_TRIALS):
        # Far from the fit the scatter is large, so the priors hold the first steps back.
        scatter = trial.scatter
        cost, (step, scores, stiffness) = trial.cost(scatter), _step(problem, trial, scatter, damping)
        expected = cost - huber(scores / scatter) - float(((trial.prior_scores + step) ** 2).sum())
        done = expected < settled or failures == _MOST_FAILURES
        if done and trial is solved:
            return trial, True
        if trial is not solved and (done or failures):
            trial = try_values(problem, trial.errors, trial.values, trial.scores[:, count:], trial.latent)
            if trial.cost(scatter) > solved.cost(scatter) - settled:
                # The cost has a kink here, as where the flow past a probe turns round.
                trial, extrapolating = min(trial, solved, key=lambda known: known.cost(scatter)), False
            solved = trial
            continue
        values, latent = _moved(variables, trial, step)
        shifts = trial.scores[:, count:] + (scores - trial.scores)[:, count:] / 2**failures
        try:
            best = tried = try_values(problem, trial.errors, values, shifts, latent)
            if extrapolating and cost - tried.cost(scatter) < 0.7 * expected:
                best = _straightened(problem, tried, scatter, damping, step)
            gain = cost - best.cost(scatter)
        except SolverError:
            gain = 0.0
        if gain > 0:
            trial, failures, solved = best, 0, best if best is tried else solved
            damping *= 0.1 if gain > 0.7 * expected else 1.0
        else:
            failures += 1
        if gain < 0.25 * expected:
            damping = max(4 * damping, stiffness)  # adding the curvature along the step about halves it
        tick()
    return trial, False


def _step(problem: Problem, trial: Trial, scatter: float, damping: float) -> tuple[Floats, Floats, float]:
    """The step, the scores that the linear model expects after it, and the curvature along it."""
    variables, scores, free = problem.variables, trial.scores, np.full(len(trial.latent), np.inf)
    low = np.concatenate([(variables.low - trial.values) / variables.sd, -free])
    high = np.concatenate([(variables.high - trial.values) / variables.sd, free])
    for _ in range(_REWEIGHINGS):
        model = Whitened(trial, variables.sd, scatter, scores)
        step = bounded_ridge(model.matrix, model.target, 1 + damping, -trial.prior_scores / (1 + damping), low, high)
        before, scores = scores, model.scores_after(step)
        if np.abs(scores - before).max() < 0.1 * scatter or np.abs([scores, before]).max() < 2 * scatter:
            break
    return step, scores, 1 + float(((model.matrix @ step) ** 2).sum() / max(step @ step, 1e-300))


def _straightened(problem: Problem, trial: Trial, scatter: float, damping: float, step: Floats) -> Trial:
    """The trial, moved back to the floor of a curved valley that `step` has left, as its linear model has it.

    The move is short, so it needs no solve, and rating a step only after it lets steps be much longer.
    """
    count, variables, linearised = problem.compared, problem.variables, trial.linearised
    move, scores, _ = _step(problem, trial, scatter, _ACROSS * (1 + damping))
    if np.linalg.norm(move) > np.linalg.norm(step) / 4:
        return trial
    values, latent = _moved(variables, trial, move)
    shifted = (scores - trial.scores)[:, count:] * np.where(np.isfinite(trial.sigma), trial.sigma, 0.0)[:, count:]
    change = linearised.by_variable @ (values - trial.values)
    corrected = np.einsum("scb,sb->sc", linearised.by_boundary, shifted)
    linearised = replace(
        linearised, predicted=linearised.predicted + change + corrected, as_read=linearised.as_read + change
    )
    return rescore(problem, trial.errors, values, linearised, scores[:, count:], latent)


def _moved(variables: Variables, trial: Trial, step: Floats) -> tuple[Floats, Floats]:
    """The values and the systematic errors after a step."""
    values = trial.values + step[: len(variables)] * variables.sd
    values = np.where(values - variables.low < 1e-12 * variables.sd, variables.low, values)  # not a round-off above it
    return np.clip(values, variables.low, variables.high), trial.latent + step[len(variables) :]


def _outliers(trial: Trial) -> Flags:
    """Readings far from the model and from how their own sensor usually differs from it."""
    outliers, scatter = np.zeros(trial.scores.shape, dtype=bool), trial.scatter
    for column in np.flatnonzero((np.abs(trial.scores) > _OUTLIER * scatter).any(axis=0)):
        used = np.isfinite(trial.sigma[:, column])
        scores = trial.scores[used, column]
        unusual = scores - np.median(scores)
        far = np.minimum(np.abs(scores), np.abs(unusual))
        outliers[used, column] = far > _OUTLIER * max(scatter, robust_size(unusual))
    return outliers
