"""Bayesian linear regression in information form, where the log likelihood of inputs a is d' a - a' C a / 2."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import log_ndtr

from twin.arrays import Flags, Floats
from twin.estimation.kalman import inverse

_TRUSTED = 6.0  # degrees of freedom with which the stated noise counts against what is left unexplained
_UNSEEN = 10.0  # prior standard deviations: a direction in which so large an input would not show holds no evidence


class Regression:
    """The inputs, (periods * inputs,), are Z w, where w has a standard normal prior. `times_Z` gives A Z of any A."""

    def __init__(self, C: Floats, d: Floats, times_Z: Callable[[Floats], Floats]) -> None:
        self._C, self._d, self._CZ, self._pull = C, d, times_Z(C), times_Z(d[None])[0]
        self._precision = np.eye(len(self._pull)) + times_Z(self._CZ.T)

    def posterior(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of w."""
        covariance = inverse(self._precision)
        return covariance @ self._pull, covariance

    def along(self, shapes: Floats, fitted: Flags) -> tuple[Floats, Floats]:
        """C and d of further inputs that follow each of the `shapes`, (periods, shapes), with the `fitted` entries of
        w integrated out (Schur's complement). They are (shapes, inputs, inputs) and (shapes, inputs)."""
        periods, inputs = len(shapes), len(self._d) // len(shapes)

        def summed(A: Floats) -> Floats:
            return (shapes.T @ A.reshape(periods, -1)).reshape(shapes.shape[1], inputs, -1)

        C = (shapes.T[:, None, None] @ summed(self._C).reshape(-1, inputs, periods, inputs))[:, :, 0]
        d = summed(self._d)[:, :, 0]
        if not fitted.any():
            return C, d
        L = cholesky(self._precision[np.ix_(fitted, fitted)], lower=True)
        if shapes.shape[1] < periods:  # the two steps commute, so the one that shrinks goes first
            U = solve_triangular(L, summed(self._CZ)[..., fitted].reshape(-1, len(L)).T, lower=True).T
            U = U.reshape(-1, inputs, len(L))
        else:
            U = summed(solve_triangular(L, self._CZ[:, fitted].T, lower=True).T)
        return C - U @ U.mT, d - U @ solve_triangular(L, self._pull[fitted], lower=True)


class Scan:
    """Each of the `candidates`, (candidates, inputs), times a standard normal size, under each of several C and d.

    `z` is its size in standard deviations, and `information` its precision over the prior's, (shapes, candidates).
    """

    def __init__(self, C: Floats, d: Floats, candidates: Floats) -> None:
        self.C, self.d, self._candidates = C, d, candidates
        self.information = 1 + np.maximum(np.einsum("sni,ni->sn", candidates @ C, candidates), 0.0)
        self.z = d @ candidates.T / np.sqrt(self.information)

    def log_factors(self, least: float) -> Floats:
        """Bayes factors against no input, for a size of at least `least`."""
        return (self.z**2 - np.log(self.information)) / 2 + log_ndtr(self.z - least * np.sqrt(self.information))

    def log_factor_either_way(self, candidate: int) -> Floats:
        return (self.z[:, candidate] ** 2 - np.log(self.information[:, candidate])) / 2

    def excess(self) -> Floats:
        """(shapes,) the factor by which the noise exceeds the stated one: chi-square over its degrees of freedom.

        A true candidate explains one direction of d. A model error that passes for one leaves a misfit in the others.
        """
        C, d = self.C, self.d
        length = _UNSEEN * np.linalg.norm(self._candidates, axis=1).mean() or 1.0
        weights = np.linalg.inv(C + np.eye(d.shape[1]) / length**2)
        misfit = (d[:, None] @ weights @ d[:, :, None]).ravel() - (self.z**2).max(axis=1)
        return np.maximum((_TRUSTED + misfit) / (_TRUSTED + (weights * C).sum(axis=(1, 2))), 1.0)
