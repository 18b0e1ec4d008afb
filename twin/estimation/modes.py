"""The choice among discrete modes, by likelihood."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from twin.arrays import Floats
from twin.estimation.detection import deviate
from twin.estimation.evidence import log_likelihood
from twin.estimation.kalman import mahalanobis

Change = TypeVar("Change")

_POOR = 2.5  # standard deviations: with a better fit than this, no other mode is tried
_ODDS = 4.0  # the logarithm of the prior odds against each change
_MOST_AT_ONCE = 8
_SIZE_ERROR, _SHAPE_ERROR = 0.1, 0.05  # of a change's effect, which the covariance does not know of


def is_poor_fit(residual: Floats, covariance: Floats) -> bool:
    return len(residual) > 0 and deviate(mahalanobis(residual, covariance), len(residual)) > _POOR


def choose(
    changes: Sequence[Change],
    residual: Floats,
    covariance: Floats,
    effect: Callable[[list[Change]], Floats | None],
    covariance_under: Callable[[list[Change]], Floats] | None = None,
) -> list[Change]:
    """The changes of mode that explain a residual, the best first; none if the present mode is more probable.

    `effect` gives what some changes together do to the prediction, or None where the network cannot be so. They
    must leave a good fit, or else remove three quarters of the misfit. `covariance_under` gives the
    residual's covariance in another mode, where that differs much: behind a tank that is shut off, heads swing.
    """

    def tried(some: list[Change]) -> tuple[float, bool]:
        moved = effect(some)
        if moved is None:
            return -np.inf, False
        own = covariance_under(some) if covariance_under else covariance
        own = own + _SIZE_ERROR**2 * np.outer(moved, moved) + np.diag((_SHAPE_ERROR * moved) ** 2)
        left = residual - moved
        explains = not is_poor_fit(left, own) or mahalanobis(left, covariance) < distance / 4
        return log_likelihood(left, own) - _ODDS * len(some), explains

    distance = mahalanobis(residual, covariance)
    chosen: list[Change] = []
    best = log_likelihood(residual, covariance), False
    singles = sorted(((tried([change]), change) for change in changes), key=lambda single: -single[0][0])
    for alone, change in singles[:_MOST_AT_ONCE]:
        together = tried([*chosen, change]) if chosen else alone
        if together[0] > best[0]:
            chosen, best = [*chosen, change], together
    return chosen if best[1] else []
