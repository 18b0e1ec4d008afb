"""The Kalman filter's two steps, in the symbols of Simon (2006), Optimal State Estimation, section 5.1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats
from twin.stored import Array


@dataclass(frozen=True, eq=False)
class Gaussian:
    x: Array  # (states,)
    P: Array  # (states, states)


@dataclass(frozen=True, eq=False)
class Transition:
    """x' = F x + shift + w, where w has the covariance Q. Both matrices are diagonal but for a few rows."""

    decay: Array  # (states,) the diagonal of F
    shift: Array  # (states,)
    variance: Array  # (states,) the diagonal of Q
    rows: Array  # (k,) states that others feed
    slopes: Array  # (k, states) added to those rows of F
    coupled: Array  # (c,) states whose process noise is correlated
    covariance: Array  # (c, c) added to that part of Q

    def forward(self, x: Floats) -> Floats:
        """F x + shift."""
        moved = self.decay * x + self.shift
        moved[self.rows] += self.slopes @ x
        return moved

    def backward(self, A: Floats) -> Floats:
        """A F."""
        return A * self.decay + A[:, self.rows] @ self.slopes if len(self.rows) else A * self.decay

    def variances(self) -> Floats:
        """The diagonal of Q."""
        variances = self.variance.copy()
        variances[self.coupled] += self.covariance.diagonal()
        return variances

    def stationary(self, states: slice) -> Floats:
        """The covariance that some states which only decay would settle at: P = F P F' + Q."""
        decay = self.decay[states]
        return self.noise(np.eye(len(decay), len(self.decay), states.start)) / (1 - np.outer(decay, decay))

    def noise(self, A: Floats) -> Floats:
        """A Q A'."""
        coupled = A[:, self.coupled]
        return (A * self.variance) @ A.T + coupled @ self.covariance @ coupled.T


class Gain(NamedTuple):
    K: Floats  # (states, readings)
    S: Floats  # the innovation covariance
    HP: Floats


def predict(estimate: Gaussian, transition: Transition) -> Gaussian:
    """Time update: P = F P F' + Q. Only the rows and columns of F that are not the identity's are touched."""
    moved = np.union1d(np.flatnonzero(transition.decay != 1), transition.rows)
    F = transition.backward(1.0 * (moved[:, None] == np.arange(len(estimate.x))))
    FP = F @ estimate.P
    among = FP @ F.T
    P = estimate.P.copy()
    P[moved], P[:, moved] = FP, FP.T
    P[np.ix_(moved, moved)] = (among + among.T) / 2
    P.flat[:: len(P) + 1] += transition.variance
    P[np.ix_(transition.coupled, transition.coupled)] += transition.covariance
    return Gaussian(transition.forward(estimate.x), P)


def kalman_gain(prior: Gaussian, H: Floats, R: Floats, free: Flags | None = None) -> Gain:
    """H is (readings, states). States that are not `free` are only considered (Schmidt's filter)."""
    HP = H @ prior.P
    S = HP @ H.T + R  # innovation covariance
    K = HP.T @ inverse(S)  # K = P H' S^-1
    if free is not None:
        K *= free[:, None]
    return Gain(K, S, HP)


def update(prior: Gaussian, innovation: Floats, gain: Gain) -> Gaussian:
    """Measurement update in Joseph's form, which holds for any gain. Multiplied out, it costs states squared."""
    K, S, HP = gain
    half = K @ (S @ K.T / 2 - HP)  # (I - K H) P (I - K H)' + K R K' = P + half + half'
    P = half + half.T
    P += prior.P
    return Gaussian(prior.x + K @ innovation, P)


def inverse(S: Floats) -> Floats:
    """Of a covariance. It is scaled first, because heads and flows differ by many powers of ten."""
    scale = 1 / np.sqrt(S.diagonal())
    scales = scale[:, None] * scale
    return np.linalg.inv(S * scales) * scales


def mahalanobis(residual: Floats, covariance: Floats) -> float:
    """r' S^-1 r. Of an innovation this is the NIS, and of an estimate's error the NEES."""
    scale = 1 / np.sqrt(covariance.diagonal())
    return float((residual * scale) @ np.linalg.solve(covariance * (scale[:, None] * scale), residual * scale))


def constrain(estimate: Gaussian, A: Floats, low: Floats, high: Floats) -> Floats:
    """The most probable x with low <= A x <= high, by projection on the bounds that it passes."""
    x, held = estimate.x, np.zeros(len(A), dtype=bool)
    for _ in range(5):
        excess = A @ x - np.clip(A @ x, low, high)
        if not (np.abs(excess) > 1e-9).any():
            break
        held |= excess != 0
        AP = A[held] @ estimate.P
        x = x - AP.T @ np.linalg.solve(AP @ A[held].T + 1e-12 * np.eye(held.sum()), excess[held])
    return x
