"""The chi-square test for sudden change, at several time scales."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from twin.arrays import Floats
from twin.estimation.kalman import inverse
from twin.estimation.window import AnyStep, Pooled, Window, open_loop
from twin.stored import Array

SPANS = (1, 2, 4, 8)  # steps: a large change shows in the shortest, a small one only in the longest
_PERSISTING = 0.5  # of a span's mean residual must still be there in its last step
_BEGUN = 0.25  # of it shows in the step in which the change begins


@dataclass(frozen=True, eq=False)
class Finding:
    """The test of one mean residual. Arrays have one entry a row."""

    score: float  # the statistic over its threshold: above 1, the readings do not fit
    distance: float  # the squared Mahalanobis distance
    residual: Array
    sd: Array  # of a healthy residual
    pull: Array  # the residual, divided by its covariance
    sd_alone: Array  # of a healthy residual, given what the other sensors read

    @property
    def alone(self) -> Floats:
        """Each residual in standard deviations, given what the other sensors read."""
        return self.pull * self.sd_alone

    @property
    def culprits(self) -> list[int]:
        """The rows that disagree, worst first. There is at least one."""
        plain = np.abs(self.residual) / self.sd
        worst = np.where(plain > 1.5, np.maximum(plain, np.abs(self.alone)), plain)
        if worst.max() < 3:  # all share a wide error, such as a zone's demand, and only their differences tell
            worst = np.maximum(worst, np.abs(self.alone))
        order = np.argsort(-worst, kind="stable").tolist()
        return [row for row in order if worst[row] >= min(3.0, math.nextafter(worst[order[0]], 0))]


def detect(window: Window[AnyStep], latest: AnyStep, rate: float) -> tuple[Finding, int]:
    """The worst span that ends with `latest`, and how many of its last steps show the change.

    Each span is tested against the estimate from before it, which the change cannot have moved. `rate` is the chance
    that healthy readings score above 1.
    """
    tests = [(examine(pooled, rate), length, before) for length, before, pooled in window.spans(latest, SPANS)]
    for finding, length, before in sorted(tests, key=lambda test: -test[0].score):
        residuals = open_loop(before.x, [*window.steps, latest][-length:])
        shares = [np.where(np.isnan(r), finding.residual, r) @ finding.pull for r in reversed(residuals)]
        if length == 1 or shares[0] >= _PERSISTING * finding.distance:
            break
    return finding, next((k for k, share in enumerate(shares) if share < _BEGUN * finding.distance), length) or 1


def examine(pooled: Pooled, rate: float) -> Finding:
    """Test a residual as a whole and sensor by sensor. `rate` is shared among all such tests (Bonferroni)."""
    weights = inverse(pooled.covariance)
    pull = weights @ pooled.residual
    distance = float(pull @ pooled.residual)
    sd_alone = 1 / np.sqrt(weights.diagonal())
    alone = pull * sd_alone
    count, share = max(int(pooled.present.sum()), 1), rate / 2 / len(SPANS)
    score = max(deviate(distance, count) / -ndtri(share), np.abs(alone).max(initial=0.0) / -ndtri(share / 2 / count))
    return Finding(float(score), distance, pooled.residual, np.sqrt(pooled.covariance.diagonal()), pull, sd_alone)


def deviate(distance: float, count: int) -> float:
    """A chi-square value with `count` degrees of freedom as a standard normal one (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * count)
    return (math.cbrt(distance / count) - 1 + variance) / math.sqrt(variance)
