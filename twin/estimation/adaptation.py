"""Learning the noise from the innovations: its size, its memory and its correlation."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats
from twin.estimation.kalman import inverse
from twin.stored import Array

_FASTEST, _SLOWEST = 0.25, 1 / 400  # learning rates
_FORGETTING = 4.0  # the rate is this over the count, so the first guess fades as the count to the power of -4
_WINSOR = 3.5  # standard deviations at which an innovation is cut off
_PERSISTENT = (0.05, 0.95)  # limits


@dataclass(frozen=True, eq=False)
class LearnedNoise:
    """The covariance of some sources of noise, in units of their stated standard deviations."""

    moment: Array  # (sources, sources) the running estimate
    excess: Array  # the same less the identity, shrunk, and never negative: what is added to the stated noise
    persistent: Array  # (sources,) the share of the excess that carries over to the next step
    last: Array  # (sources,) standardised innovations
    count: float

    @classmethod
    def first_guess(cls, variance: Floats, persistent: float, count: float) -> "LearnedNoise":
        """`count` is the number of steps that the guess is worth."""
        sources = len(variance)
        return cls(np.diag(variance), np.diag(variance - 1), np.full(sources, persistent), np.zeros(sources), count)

    @property
    def rate(self) -> float:
        return min(max(_FORGETTING / (self.count + 1), _SLOWEST), _FASTEST)


def adapt(noise: LearnedNoise, S: Floats, innovation: Floats, D: Floats, related: Flags) -> LearnedNoise:
    """One step of online expectation-maximisation (Cappe and Moulines, 2009).

    D, (readings, sources), is each source's effect on the readings, and `related` says which may be correlated. With
    T their covariance, u = D' S^-1 v and G = D' S^-1 D, their second moment given v is T + T (u u' - G) T. The
    persistent share moves until successive innovations are uncorrelated, as in the best filter (Mehra, 1970).
    """
    weighted = inverse(S) @ D
    G = D.T @ weighted
    size = np.sqrt(np.maximum(G.diagonal(), 1e-300))
    z = np.clip(innovation @ weighted / size, -_WINSOR, _WINSOR)
    identity, rate = np.eye(len(z)), noise.rate
    T = identity + noise.excess
    moment = (1 - rate) * noise.moment + rate * (T + T @ (np.outer(z * size, z * size) - G) @ T) * related
    # A correlation from n steps among m sources is trusted as n / (n + m).
    trust = 1 / (1 + rate * related.sum(axis=1).max())
    variances, axes = np.linalg.eigh(moment * np.where(identity, 1.0, trust) - identity)
    excess = (axes * np.maximum(variances, 0.0)) @ axes.T * related
    persistent = np.clip(noise.persistent + rate / 2 * z * noise.last, *_PERSISTENT)
    return LearnedNoise(moment, excess, persistent, z, noise.count + 1)
