"""Learning the noise from the innovations: its size, its memory and its correlation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats
from twin.estimation.kalman import inverse
from twin.stored import Array

_FASTEST, _SLOWEST = 0.25, 1 / 400  # learning rates
_FORGETTING = 4.0  # the rate is this over the count, so the first guess fades as the count to the power of -4
_WINSOR = 3.5  # standard deviations at which an innovation is cut off
_PERSISTENT, _STEADY = (0.05, 0.95), (0.15, 0.5)  # limits


@dataclass(frozen=True, eq=False)
class LearnedNoise:
    """The covariance of some sources of noise, in units of their stated standard deviations."""

    moment: Array  # (sources, sources) the running estimate
    excess: Array  # the same less the identity, shrunk, and never negative: what is added to the stated noise
    persistent: Array  # (sources,) the share of the excess that carries over to the next step
    last: Array  # (sources,) standardised innovations
    count: float
    steady: float = 0.3  # the share of the excess, at a load of 1, that is there at any load

    @classmethod
    def first_guess(cls, variance: Floats, persistent: float, count: float) -> "LearnedNoise":
        """`count` is the number of steps that the guess is worth."""
        sources = len(variance)
        return cls(np.diag(variance), np.diag(variance - 1), np.full(sources, persistent), np.zeros(sources), count)

    @property
    def rate(self) -> float:
        return min(max(_FORGETTING / (self.count + 1), _SLOWEST), _FASTEST)


class NoiseSample(NamedTuple):
    """What one innovation says of the sources."""

    moment: Array  # (sources, sources) their second moment, given it
    z: Array  # (sources,) their standardised estimates
    by_steady: float = 0.0  # the derivative of the log likelihood with respect to `LearnedNoise.steady`


def sample_noise(noise: LearnedNoise, S: Floats, innovation: Floats, D: Floats) -> NoiseSample:
    """The expectation step. D, (readings, sources), is each source's effect on the readings.

    With T the sources' covariance, u = D' S^-1 v and G = D' S^-1 D, their second moment is T + T (u u' - G) T.
    """
    T, weighted = np.eye(len(noise.excess)) + noise.excess, inverse(S) @ D
    G = D.T @ weighted
    size = np.sqrt(np.maximum(G.diagonal(), 1e-300))
    z = np.clip(innovation @ weighted / size, -_WINSOR, _WINSOR)
    # Where a source is at less than its usual size, S holds less of it than D says. G can never exceed T^-1.
    share = np.minimum(np.sqrt(inverse(T).diagonal()) / size, 1.0)
    moment = T + T @ ((np.outer(z * size, z * size) - G) * np.outer(share, share)) @ T
    scaled, TG = T @ (z * size * share), T @ (G * np.outer(share, share))
    return NoiseSample(moment, np.clip(scaled / np.sqrt(np.maximum((TG * T).sum(axis=1), 1e-300)), -_WINSOR, _WINSOR))


def adapt(noise: LearnedNoise, sample: NoiseSample, related: Flags) -> LearnedNoise:
    """One step of online expectation-maximisation (Cappe and Moulines, 2009). `related` sources may be correlated.

    The persistent share moves until successive innovations are uncorrelated, as in the best filter (Mehra, 1970).
    """
    identity, rate = np.eye(len(sample.z)), noise.rate
    moment = (1 - rate) * noise.moment + rate * sample.moment * related
    # A correlation from n steps among m sources is trusted as n / (n + m).
    trust = 1 / (1 + rate * related.sum(axis=1).max())
    variances, axes = np.linalg.eigh(moment * np.where(identity, 1.0, trust) - identity)
    excess = (axes * np.maximum(variances, 0.0)) @ axes.T * related
    persistent = np.clip(noise.persistent + rate / 2 * sample.z * noise.last, *_PERSISTENT)
    steady = min(max(noise.steady + rate * sample.by_steady, _STEADY[0]), _STEADY[1])
    return LearnedNoise(moment, excess, persistent, sample.z, noise.count + 1, steady)
