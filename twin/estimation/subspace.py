"""The filter's coordinates, whose number does not grow with the network."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from twin.arrays import Floats
from twin.stored import Array

_WORTH_FOLLOWING = 0.5  # a direction's effect on the sensors, in standard deviations of their noise


@dataclass
class Subspace:
    """Coordinates count in prior standard deviations `sd`: the first `tracked` states, then the columns of `basis`.

    The basis spans the part of the other states that the sensors have seen. Outside it the prior stands. Room for
    all its directions is there from the start, so an estimate keeps its size as the basis grows.
    """

    sd: Floats
    tracked: int
    room: int  # for directions
    basis: Array  # (other states, directions), orthonormal, in single precision

    def __len__(self) -> int:
        return self.tracked + min(len(self.sd) - self.tracked, self.room)

    def expand(self, x: Floats) -> Floats:
        """Coordinates as states."""
        along = x[self.tracked : self.tracked + self.basis.shape[1]]
        return np.concatenate([x[: self.tracked], self.basis @ along.astype(np.float32)]) * self.sd

    def reduce(self, H: Floats) -> tuple[Floats, Floats]:
        """A Jacobian by states as one by coordinates, and the covariance of the outputs that it leaves out."""
        scaled = H * self.sd
        if len(self.sd) == self.tracked:
            return scaled, np.zeros((len(H), len(H)))
        inside, outside = self._split(scaled)
        unused = np.zeros((len(H), len(self) - self.tracked - inside.shape[1]))
        return np.hstack([scaled[:, : self.tracked], inside, unused]), outside @ outside.T

    def grow(self, H: Floats, R: Floats) -> None:
        """Add the directions that sensors with the Jacobian H, by states, and the noise covariance R see."""
        room = len(self) - self.tracked - self.basis.shape[1]
        if not room or not len(H):
            return
        outside = self._split(H * self.sd)[1]
        powers, mixes = eigh(outside @ outside.T, R, check_finite=False)
        chosen = np.flatnonzero(powers > max(_WORTH_FOLLOWING**2, 1e-8 * powers[-1]))[::-1][:room]
        if len(chosen):
            new = outside.T @ mixes[:, chosen]
            new = np.linalg.qr(new - self.basis @ (self.basis.T @ new))[0]
            self.basis = np.hstack([self.basis, new.astype(np.float32)])

    def variances(self, P: Floats, states: slice) -> Floats:
        """Of one block of states, as fractions of the prior's."""
        if states.stop <= self.tracked:
            return P.diagonal()[states]
        rows = self.basis[states.start - self.tracked : states.stop - self.tracked].astype(float)
        used = slice(self.tracked, self.tracked + rows.shape[1])
        return 1 + ((rows @ P[used, used] - rows) * rows).sum(axis=1)

    def _split(self, scaled: Floats) -> tuple[Floats, Floats]:
        long = scaled[:, self.tracked :].astype(np.float32)
        inside = long @ self.basis
        return inside.astype(float), (long - inside @ self.basis.T).astype(float)
