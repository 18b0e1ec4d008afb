"""Residuals in standard deviations, with the noise of the boundary readings taken into account.

A boundary reading is a reading like any other: each snapshot has a correction to it, which costs as much as a
residual of the same number of standard deviations. In the linear model the corrections can be solved for, which
leaves the compared readings of one snapshot with correlated errors. `Whitened` takes that correlation out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from twin.arrays import Floats
from twin.calibration.problem import Linearised, Problem

_HUBER = 2.0  # standard deviations beyond which a residual's pull stops growing
MAD = 1.4826  # the standard deviation of a normal variable, over its median size


class ErrorModel(NamedTuple):
    """The errors that a fit allows for, in SI."""

    sigma: Floats  # (snapshots, gauges) of the noise; infinity leaves a reading out, or a boundary uncorrected
    systematic: Floats  # (snapshots, compared, errors): what each systematic error of one standard deviation adds

    @classmethod
    def of_noise(cls, problem: Problem) -> Self:
        return cls(problem.sigma, np.zeros((len(problem.snapshots), problem.compared, 0)))


@dataclass(frozen=True, eq=False)
class Trial:
    """The model at one set of values."""

    errors: ErrorModel
    values: Floats
    latent: Floats  # the systematic errors, in standard deviations
    scores: Floats  # (snapshots, gauges): residuals and then corrections, in standard deviations; 0 where left out
    linearised: Linearised
    prior_scores: Floats  # of the values, and then `latent`

    @property
    def sigma(self) -> Floats:
        return self.errors.sigma

    @cached_property
    def scatter(self) -> float:
        """How many times their `sigma` the bulk of the readings are off, and at least one."""
        count = self.linearised.predicted.shape[1]
        return robust_size(self.scores[:, :count][np.isfinite(self.sigma[:, :count])])

    def cost(self, scatter: float) -> float:
        return huber(self.scores / scatter) + float(self.prior_scores @ self.prior_scores)


def try_values(
    problem: Problem,
    errors: ErrorModel,
    values: Floats,
    shifts: Floats | float = 0.0,
    latent: Floats | float = 0.0,
) -> Trial:
    """`shifts` are the corrections of the boundary readings in standard deviations, (snapshots, boundaries)."""
    count, used = problem.compared, np.isfinite(errors.sigma)
    corrections = shifts * np.where(used, errors.sigma, 0.0)[:, count:]
    linearised = problem.linearise(values, corrections)
    return rescore(problem, errors, values, linearised, shifts * used[:, count:], latent)


def rescore(
    problem: Problem,
    errors: ErrorModel,
    values: Floats,
    linearised: Linearised,
    shifts: Floats,
    latent: Floats | float = 0.0,
) -> Trial:
    """The trial whose predictions are `linearised`."""
    count, variables = problem.compared, problem.variables
    latent, sigma = latent * np.ones(errors.systematic.shape[2]), errors.sigma[:, :count]
    residuals = problem.snapshots.values[:, :count] - linearised.predicted - errors.systematic @ latent
    scores = np.hstack([np.where(np.isfinite(sigma), residuals, 0.0) / sigma, shifts])
    prior_scores = np.concatenate([(values - variables.mean) / variables.sd, latent])
    return Trial(errors, values, latent, scores, linearised, prior_scores)


class Whitened:
    """A trial's linear model, `matrix @ step = target`, with independent errors of size one.

    A step is of the values and then the systematic errors, in their priors' standard deviations.
    `scores` set the robust weights.
    """

    def __init__(self, trial: Trial, sd: Floats, scatter: float, scores: Floats) -> None:
        count = trial.linearised.predicted.shape[1]
        self._scatter, self._inverse_sigma = scatter, 1 / trial.sigma[:, :count, None]
        boundary_sigma = np.where(np.isfinite(trial.sigma), trial.sigma, 0.0)[:, None, count:]
        self._by_shift = trial.linearised.by_boundary * self._inverse_sigma * boundary_sigma
        variance = np.maximum(np.abs(scores) / (_HUBER * scatter), 1.0)
        self._own_variance, self._shift_variance = variance[:, :count], variance[:, count:]
        # (I + S S')^(-1/2) from the singular values of S, which stays accurate however large they are.
        self._own_size = np.sqrt(self._own_variance)[..., None]
        effects = self._by_shift * np.sqrt(self._shift_variance)[:, None] / self._own_size
        self._axes, sizes, _ = np.linalg.svd(effects, full_matrices=False)
        self._shrink = (1 / np.hypot(1.0, sizes) - 1)[..., None]
        misfit = trial.scores[:, :count] + np.einsum("scb,sb->sc", self._by_shift, trial.scores[:, count:])
        self.target = self._decorrelate(misfit[..., None] / self._own_size).ravel() / scatter
        self.matrix = self.whiten(np.dstack([trial.linearised.by_variable * sd, trial.errors.systematic]))

    def whiten(self, errors: Floats) -> Floats:
        """Effects on the compared readings, (snapshots, compared, columns) in SI, as (rows of `matrix`, columns)."""
        whitened = self._decorrelate(errors * (self._inverse_sigma / self._own_size / self._scatter))
        return whitened.reshape(errors.shape[0] * errors.shape[1], errors.shape[2])

    def scores_after(self, step: Floats) -> Floats:
        """The residuals and the best corrections that the linear model expects after `step`."""
        left = ((self.target - self.matrix @ step) * self._scatter).reshape(self._own_size.shape)
        pull = (self._decorrelate(left) / self._own_size)[..., 0]
        shifts = self._shift_variance * np.einsum("scb,sc->sb", self._by_shift, pull)
        return np.hstack([self._own_variance * pull, shifts])

    def _decorrelate(self, errors: Floats) -> Floats:
        """Overwrites `errors`."""
        if self._axes.shape[2]:
            errors += self._axes @ (self._shrink * (self._axes.transpose(0, 2, 1) @ errors))
        return errors


def huber(scores: Floats) -> float:
    """Twice Huber's loss, which is the sum of squares for small scores."""
    size = np.abs(scores)
    return float(np.where(size < _HUBER, size**2, 2 * _HUBER * size - _HUBER**2).sum())


def robust_size(scores: Floats) -> float:
    """A standard deviation that outliers do not move, and at least one."""
    return max(1.0, MAD * float(np.median(np.abs(scores)))) if len(scores) else 1.0
