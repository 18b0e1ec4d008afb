"""The marginal likelihood of a residual under a fault of unknown size. Logarithms omit the factor of 2 pi."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from twin.arrays import Floats
from twin.estimation.kalman import mahalanobis

_STILL_TO_COME, _ARRIVAL_ERROR = 0.4, 0.35  # of an effect that is under way: the mean and standard deviation
_DETOUR = 0.15  # while the salt finds its new ways, a probe may move the wrong way by this much of the largest effect


class Evidence(NamedTuple):
    weight: float  # the logarithm of prior times likelihood
    piece: int  # where on the curve the fault most likely is
    along: float
    effect: Floats


def weigh(effects: Floats, priors: Floats, residual: Floats, covariance: Floats, error: float, lag: Floats) -> Evidence:
    """Integrate the likelihood along a curve of `effects`, (knots, rows), with a prior for each straight piece.

    The effect itself has the relative standard deviation `error`. `lag`, (rows,) from 0 to 1, is how much of it may
    be still under way.
    """
    starts, steps = effects[:-1], np.diff(effects, axis=0)
    arrived = 1 - _STILL_TO_COME * lag
    gaps, moves = residual - starts * arrived, steps * arrived
    scaled = moves / covariance.diagonal()
    guess = (gaps * scaled).sum(axis=1) / np.maximum((moves * scaled).sum(axis=1), 1e-30)
    nearest = starts + np.clip(guess, 0, 1)[:, None] * steps
    detour = _DETOUR * lag * np.abs(nearest * (lag > 0)).max(axis=1, keepdims=True)
    own = nearest**2 * (error**2 + (_ARRIVAL_ERROR * lag) ** 2) + detour**2
    factors = np.linalg.cholesky(covariance + own[:, :, None] * np.eye(len(residual)))
    white = np.linalg.solve(factors, np.stack([gaps, moves], axis=2))
    integrals, along = _integrate(white[:, :, 0], white[:, :, 1])
    weights = np.log(np.maximum(priors, 1e-300)) + integrals - np.log(factors.diagonal(0, 1, 2)).sum(axis=1)
    piece = int(np.argmax(weights))
    effect = starts[piece] + along[piece] * steps[piece]
    return Evidence(float(np.logaddexp.reduce(weights)), piece, float(along[piece]), effect)


def log_likelihood(residual: Floats, covariance: Floats) -> float:
    return -(mahalanobis(residual, covariance) + float(np.linalg.slogdet(covariance)[1])) / 2


def _integrate(gaps: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """For each row: the log of the mean of exp(-|gap - t step|^2 / 2) over t from 0 to 1, and the best t."""
    length = np.maximum(np.linalg.norm(steps, axis=1), 1e-4)
    reach = (gaps * steps).sum(axis=1) / length
    beside = np.maximum((gaps**2).sum(axis=1) - reach**2, 0.0)
    # The normal probability between -reach and length - reach, mirrored into the tail that keeps its digits.
    upper = np.minimum(length - reach, reach)
    far, near = log_ndtr(upper - length), log_ndtr(upper)
    inside = near + np.log(np.maximum(-np.expm1(far - near), 1e-300))
    return inside - beside / 2 + np.log(math.sqrt(2 * math.pi) / length), np.clip(reach / length, 0, 1)
