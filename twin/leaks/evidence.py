"""The probability of the readings under a hypothesis, with the leaks' sizes integrated out.

A size is positive and log-normal around one. The likelihood is normal in the sizes, and flat in some direction
wherever the sensors cannot tell leaks apart, so Laplace's method fails. The integral is taken by importance
sampling from a truncated normal, one size after the other (the GHK simulator), on fixed Sobol points.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp
from scipy.stats.qmc import Sobol

from twin.arrays import Flags, Floats

MOST_LEAKS = 3
SIZE_SCALE = 3.0  # a normal this wide covers the prior of a size
_BY_COUNT = (0.5, 0.27, 0.18, 0.05)  # prior probability of no leak, one leak, and so on
_POINTS = 64
_NEGLIGIBLE = 15.0  # in log evidence
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def log_prior(count: int, junctions: int) -> float:
    """Of one set of `count` nodes. All such sets are equally likely, and never more so than a set within them."""
    sets = max(junctions, 4) ** count / math.factorial(count)
    return math.log(_BY_COUNT[count] / sets)


@dataclass(frozen=True, eq=False)
class Weighing:
    """Hypotheses with equally many leaks, at several scales of error."""

    log_evidence: Floats  # (hypotheses, scales)
    mean: Floats  # (hypotheses, scales, leaks) of the sizes
    deviation: Floats  # the same shape


def weigh(products: Floats, log_weights: Floats, rival: float = -np.inf) -> Weighing:
    """`products` is `M.T @ M` for a whitened `M = [residual, signatures]`: (hypotheses, scales, 1 + k, 1 + k).

    Log evidence far below the best here, or below `rival`, is only estimated.
    """
    if products.shape[-1] == 1:
        no_sizes = np.zeros((*products.shape[:2], 0))
        return Weighing(log_weights - products[..., 0, 0] / 2, no_sizes, no_sizes)
    normal = _Normal(products)
    mean, deviation = np.maximum(normal.mean, normal.deviation / 2), normal.deviation.copy()
    shortfall = np.minimum(normal.mean / deviation, 0.0).min(axis=-1)
    log_evidence = log_weights + normal.log_mass + _log_ratio(mean, normal.width) - shortfall**2 / 2
    matters = log_evidence > max(log_evidence.max(), rival) - _NEGLIGIBLE
    if not matters.any():
        return Weighing(log_evidence, mean, deviation)
    sizes, log_ratios = normal.sample(matters)
    total = logsumexp(log_ratios, axis=1)
    shares = np.exp(log_ratios - total[:, None])[..., None]
    log_evidence[matters] = (log_weights + normal.log_mass)[matters] + total - math.log(_POINTS)
    mean[matters] = centre = (shares * sizes).sum(axis=1)
    deviation[matters] = np.sqrt((shares * (sizes - centre[:, None]) ** 2).sum(axis=1))
    return Weighing(log_evidence, mean, deviation)


def size_quantiles(products: Floats, log_weights: Floats, quantiles: Floats) -> Floats:
    """Of each leak's size over all scales together: (hypotheses, leaks, quantiles)."""
    normal = _Normal(products)
    hypotheses, _, count = normal.mean.shape
    sizes, log_ratios = normal.sample(np.ones(products.shape[:2], dtype=bool))
    log_shares = (log_ratios + (log_weights + normal.log_mass).reshape(-1, 1)).reshape(hypotheses, -1)
    shares = np.exp(log_shares - logsumexp(log_shares, axis=1, keepdims=True))
    found = np.zeros((hypotheses, count, len(quantiles)))
    for row, own in enumerate(sizes.reshape(hypotheses, -1, count)):
        kept = shares[row] > 1e-6
        for leak, values in enumerate(own[kept].T):
            order = np.argsort(values)
            ordered = shares[row][kept][order]
            found[row, leak] = np.interp(quantiles, np.cumsum(ordered) - ordered / 2, values[order])
    return found


class _Normal:
    """The likelihood times `exp(-(size / width)**2 / 2)`, which stands in for the prior and keeps it proper."""

    def __init__(self, products: Floats) -> None:
        pull, curvature = products[..., 1:, 0], products[..., 1:, 1:]
        identity = np.eye(pull.shape[-1])
        own = np.maximum(np.diagonal(curvature, axis1=-2, axis2=-1), 1e-12)
        curvature = curvature + identity * 1e-11 * own[..., None]
        first = np.linalg.solve(curvature + identity / SIZE_SCALE**2, pull[..., None])[..., 0]
        most_alone = np.maximum(pull, 0) / own + 3 / np.sqrt(own)
        self.width = np.maximum(np.minimum(most_alone, SIZE_SCALE), first)
        # Factorising in reverse order gives the covariance's lower factor without forming the covariance.
        precision = (curvature + identity / self.width[..., None] ** 2)[..., ::-1, ::-1]
        self._factor = np.linalg.inv(np.linalg.cholesky(precision)).mT[..., ::-1, ::-1]
        scores = np.einsum("...ij,...i->...j", self._factor, pull)
        self.mean = np.einsum("...ij,...j->...i", self._factor, scores)
        self.deviation = np.linalg.norm(self._factor, axis=-1)
        log_volume = (np.log(np.diagonal(self._factor, axis1=-2, axis2=-1)) + _LOG_ROOT_2PI).sum(axis=-1)
        self.log_mass = log_volume - np.maximum(products[..., 0, 0] - (scores**2).sum(axis=-1), 0.0) / 2

    def sample(self, cells: Flags) -> tuple[Floats, Floats]:
        """Positive sizes, (cells, points, leaks), and the logarithms of their importance weights."""
        factor, count = self._factor[cells], self.mean.shape[-1]
        sizes = np.repeat(self.mean[cells][:, None, :], _POINTS, axis=1)
        log_ratios = np.zeros(sizes.shape[:2])
        for leak in range(count):
            log_positive = log_ndtr(sizes[:, : _POINTS if leak else 1, leak] / factor[:, leak, leak, None])
            normals = -ndtri_exp(_log_points()[:, leak] + log_positive)
            sizes += normals[..., None] * factor[:, None, :, leak]
            log_ratios += log_positive
        sizes = np.maximum(sizes, 1e-9)
        return sizes, log_ratios + _log_ratio(sizes, self.width[cells][:, None, :])


def _log_ratio(sizes: Floats, width: Floats) -> Floats:
    """Of the prior to its stand-in."""
    logs = np.log(sizes)
    return (-logs - logs**2 / 2 - _LOG_ROOT_2PI + (sizes / width) ** 2 / 2).sum(axis=-1)


@cache
def _log_points() -> Floats:
    return np.log(Sobol(MOST_LEAKS, scramble=False).random(_POINTS) + 0.5 / _POINTS)
