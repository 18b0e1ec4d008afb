"""How far the fitted values may be from the truth.

Near the fit, the values are a linear function of the readings. Every error in the readings or the model is passed
through that function: noise, the sensors' biases, and pipes and demands that differ from their group.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, erf

from twin.arrays import Floats, Ints
from twin.calibration.systematic import ResidualAnalysis

_CONFIDENCE = 0.95
_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays are (variables,), in each variable's own unit, and take no account of bounds."""

    half_width: Floats  # half the width of the 95% interval
    half_width_alone: Floats  # the same from noise only, if all other variables were known
    beyond: Floats  # the step that the fit would still take
    noise: float  # the readings' noise, as a multiple of their `sigma`
    # The covariance, in the priors' standard deviations, is `I + axes @ core @ axes.T`.
    axes: Floats
    core: Floats

    def correlations(self, rows: Sequence[int] | Ints) -> Floats:
        """(rows, variables)."""
        scaled, rows = self.axes @ self.core, np.asarray(rows, dtype=np.int64)
        size = np.sqrt(np.maximum(1 + (scaled * self.axes).sum(axis=1), 1e-15))
        correlations = scaled[rows] @ self.axes.T / size / size[rows, None]
        correlations[np.arange(len(rows)), rows] = 1.0
        return np.clip(correlations, -1.0, 1.0)


def assess(analysis: ResidualAnalysis, sd: Floats) -> Uncertainty:
    """The uncertainty of the analysed trial's values. `sd` is the standard deviation of their priors."""
    count, sizes, unit = len(sd), analysis.sizes, 1 / analysis.trial.scatter
    matrix, prior_scores = analysis.model.matrix[:, :count], analysis.trial.prior_scores[:count]
    # The systematic errors that the fit allowed for made it heed the readings less in their directions.
    directions, lengths, _ = np.linalg.svd(analysis.model.matrix[:, count:], full_matrices=False)
    shrink = (1 / np.hypot(1.0, lengths) - 1)[:, None]
    left, strengths, right = np.linalg.svd(
        matrix + directions @ (shrink * (directions.T @ matrix)), full_matrices=False
    )
    left += directions @ (shrink * (directions.T @ left))

    # An error `e` in the whitened readings moves the values by `axes @ (gain @ e)`.
    axes, kept = right.T, 1 / (1 + strengths**2)
    gain = (left * (strengths * kept)).T
    of_stated, of_sensors, of_elements = (part @ part.T for part in (gain @ effect for effect in analysis.effects))
    parts = unit**2 * (gain @ gain.T) + of_stated, of_sensors, of_elements
    multiples = np.array([sizes.noise, sizes.noise * sizes.bias, sizes.model])
    from_errors = np.column_stack([((axes @ part) * axes).sum(axis=1) for part in parts]) @ multiples
    from_errors *= _unexplained(analysis, gain, axes, from_errors @ sizes.probability)[:, None]
    from_prior = np.maximum(1 - (axes**2).sum(axis=1), 0.0) + axes**2 @ kept**2
    noise = sizes.typical(sizes.noise)
    return Uncertainty(
        half_width=_half_width(from_prior[:, None] + from_errors, sizes.probability) * sd,
        half_width_alone=1.96 * sd / np.sqrt(1 + (matrix**2).sum(axis=0) / (noise * unit) ** 2),
        beyond=sd * (axes @ (gain @ analysis.residuals + (1 - kept) * (right @ prior_scores)) - prior_scores),
        noise=noise,
        axes=axes,
        core=np.diag(kept**2 - 1) + np.tensordot(multiples @ sizes.probability, np.array(parts), 1),
    )


def _unexplained(analysis: ResidualAnalysis, gain: Floats, axes: Floats, variance: Floats) -> Floats:
    """A factor on each variance, where stretches of the readings disagree by more than the errors allow.

    That catches noise that several sensors share or that lasts a while, such as unusual demand.
    """
    snapshots, left_over = len(analysis.trial.sigma), analysis.model.target
    if snapshots < _BLOCKS:
        return np.ones(len(variance))
    starts = np.arange(_BLOCKS) * snapshots // _BLOCKS * (len(left_over) // snapshots)
    pulls = axes @ np.add.reduceat(gain * left_over, starts, axis=1)
    ratio = _BLOCKS * pulls.var(axis=1, ddof=1) / np.maximum(variance, 1e-300)
    return np.where(ratio > chdtri(_BLOCKS - 1, 1 - _CONFIDENCE) / (_BLOCKS - 1), ratio, 1.0)


def _half_width(variances: Floats, probability: Floats) -> Floats:
    """For each row, the half-width that holds 95% of a mixture of normal distributions."""
    sizes = np.sqrt(2 * np.maximum(variances, 1e-300))
    short, long = sizes.min(axis=1), 1.5 * sizes.max(axis=1)
    for _ in range(16):
        middle = np.sqrt(short * long)
        enough = erf(middle[:, None] / sizes) @ probability >= _CONFIDENCE
        short, long = np.where(enough, short, middle), np.where(enough, middle, long)
    return long
