"""Variance components: how large three kinds of error are, by the restricted likelihood of the residuals.

The whitened readings have the covariance `noise * (I + stated + bias * sensors) + model * elements`. Noise averages
out. A sensor's bias does not, nor does the amount by which each pipe and demand differs from the model. A few
readings cannot fix the three sizes, so the answer is a probability for each point of a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from twin.arrays import Floats

# Sizes and their prior probabilities. Noise is a multiple of `sigma`, and a bias and the model's error
# are multiples of their priors in the state vector.
_NOISE = 1.2 ** np.arange(30)
_NOISE_PRIOR = np.concatenate([[0.85], 0.15 * 0.2 * 0.8 ** np.arange(29)])
_BIAS, _BIAS_PRIOR = np.array([[0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0], [0.35, 0.15, 0.17, 0.25, 0.055, 0.02, 0.005]])
_MODEL, _MODEL_PRIOR = np.array(
    [[0.0, 0.06, 0.125, 0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 4.0], [0.2, 0.05, 0.05, 0.1, 0.2, 0.15, 0.15, 0.06, 0.03, 0.01]]
)
_MOST_DIRECTIONS = 80
_NEGLIGIBLE = 1e-4


class Effects(NamedTuple):
    """What independent errors of their usual sizes do to the readings. The last axis counts the errors."""

    stated: Floats  # gains, each stated `accuracy`, and the mean demand of zones that follow their meters
    sensors: Floats  # each other sensor's offset
    elements: Floats  # each pipe's loss and each node's demand


class VarianceComponents(NamedTuple):
    """Points of the grid: the three variances, and the probability of each point."""

    noise: Floats
    bias: Floats
    model: Floats
    probability: Floats

    def typical(self, variances: Floats) -> float:
        """The median of a standard deviation."""
        order = np.argsort(variances)
        return float(np.sqrt(variances[order][np.searchsorted(np.cumsum(self.probability[order]), 0.5)]))


def estimate_components(
    residuals: Floats, matrix: Floats, readings: int, effects: Effects, unit: float
) -> tuple[VarianceComponents, Effects]:
    """The sizes, and the part of `effects` that shows in the residuals, on orthonormal axes.

    This is restricted likelihood: only what no variable could have removed is evidence. `matrix` holds the effects
    of the variables, each changed by its prior's standard deviation. Stated noise has the size `unit`.
    """
    stated, sensors, elements = effects
    left, strengths, _ = np.linalg.svd(matrix, full_matrices=False)
    fitted = left[:, strengths > 0.3]
    freedom = readings - fitted.shape[1]

    def unfitted(columns: Floats) -> Floats:
        return columns - fitted @ (fitted.T @ columns)

    # Systematic errors act in few directions. In all others there is noise alone, and a sum of squares will do.
    directions = min(_MOST_DIRECTIONS, len(elements))
    sketch = elements @ np.random.default_rng(0).standard_normal((elements.shape[1], directions))
    systematic = np.hstack([stated, sensors, sketch])
    systematic = unfitted(systematic / np.maximum(np.linalg.norm(systematic, axis=0), 1e-300))
    strengths, axes = np.linalg.eigh(systematic.T @ systematic)
    basis = systematic @ (axes[:, strengths > 1e-10] / np.sqrt(strengths[strengths > 1e-10]))
    residuals = unfitted(residuals)
    seen, count = basis.T @ residuals, basis.shape[1]
    rest = max(float(residuals @ residuals - seen @ seen), 0.0) if freedom > count else 0.0
    visible = Effects._make(basis.T @ effect for effect in effects)
    of_stated, of_sensors, of_elements = (part @ part.T for part in visible)

    # The grid reaches well beyond the scatter that was found, whatever that is.
    noise = (_NOISE ** max(1.0, np.log(20 / unit) / np.log(_NOISE[-1]))) ** 2
    deviance = np.zeros((len(_BIAS), len(noise), len(_MODEL)))
    deviance += (max(freedom - count, 0) * np.log(noise) + rest / (noise * unit**2))[:, None]
    for row, bias in enumerate(_BIAS if count else ()):
        own = unit**2 * np.eye(count) + of_stated + bias**2 * of_sensors
        strengths, axes = eigh(of_elements, own, check_finite=False)
        variances = noise[:, None, None] + _MODEL[:, None] ** 2 * np.maximum(strengths, 0.0)
        deviance[row] += (np.log(variances) + (axes.T @ seen) ** 2 / variances).sum(axis=2) + np.linalg.slogdet(own)[1]
    weight = np.exp((deviance.min() - deviance) / 2) * np.einsum("b,n,m->bnm", _BIAS_PRIOR, _NOISE_PRIOR, _MODEL_PRIOR)
    bias_row, noise_row, model_row = likely = np.nonzero(weight > _NEGLIGIBLE * weight.max())
    probability = weight[likely] / weight[likely].sum()
    return VarianceComponents(noise[noise_row], _BIAS[bias_row] ** 2, _MODEL[model_row] ** 2, probability), visible
