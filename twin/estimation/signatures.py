"""Signatures of unknown inputs, carried through the filter (Willsky and Jones, 1976).

The filter slowly takes an unknown input for something else. Carrying each input's effect through the same gains
keeps the evidence, however far the filter has moved: the innovations stay a linear regression on the inputs. An input
is constant within a period, and periods are merged as they age, so that months cost no more than hours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats
from twin.estimation.window import Filtered
from twin.stored import Array

MOST_PERIODS = 14


class Effect(NamedTuple):
    """Of one unit of each input during one step."""

    on_readings: Floats  # G, (rows, inputs)
    on_states: Floats  # T, (k, inputs), on the k `rows` of the step's transition


@dataclass
class Signatures:
    """For inputs a, (periods * inputs,), beyond those in the model, the log likelihood is d' a - a' C a / 2.

    There are two of each: of all readings, and of some `trusted` ones alone.
    """

    edges: list[float]  # s: the start of each period, and the end of the last
    M: Array  # (states, periods * inputs) the error that each would have left in the estimate
    C: Array  # (2, periods * inputs, periods * inputs)
    d: Array  # (2, periods * inputs)

    @classmethod
    def starting(cls, time: float, states: int, inputs: int) -> "Signatures":
        return cls([time, time], np.zeros((states, inputs)), np.zeros((2, inputs, inputs)), np.zeros((2, inputs)))

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @property
    def inputs(self) -> int:
        return self.d.shape[1] // self.periods

    def carry(self, steps: Sequence[tuple[Filtered, Effect]], trusted: Flags, end: float) -> None:
        """Add steps to the last period. A held one gives no evidence: what it fails to learn would count again.

        M <- F M - T      g = G - H M      M <- M + K g      C <- C + g' S^-1 g      d <- d + g' S^-1 r
        """
        live = np.asarray(self.M.any(axis=1))  # nearly half of the states are never touched, and their rows stay zero
        for (step, _, _, gain), _ in steps:
            live |= gain.K.any(axis=1)
            live[step.transition.rows] = True
        M, last, whitened, is_trusted = self.M[live], slice(-self.inputs, None), [], []
        for (step, rows, innovation, gain), effect in steps:
            transition, decay = step.transition, step.transition.decay[live]
            fed, places = transition.slopes[:, live] @ M, (np.cumsum(live) - 1)[transition.rows]
            M[decay != 1] *= decay[decay != 1, None]
            M[places] += fed
            M[places, last] -= effect.on_states
            g = -step.H[rows][:, live] @ M
            g[:, last] += effect.on_readings[rows]
            M += gain.K[live] @ g
            if len(rows) and not step.is_held:
                order = np.argsort(~trusted[rows], kind="stable")  # the first whitened rows hold nothing of the later
                whitening = np.linalg.inv(np.linalg.cholesky(gain.S[np.ix_(order, order)]))
                whitened.append(whitening @ np.column_stack([g, innovation])[order])
                is_trusted.append(trusted[rows][order])
        if whitened:
            every = np.vstack(whitened)
            for C, d, part in zip(self.C, self.d, (every, every[np.concatenate(is_trusted)]), strict=True):
                C += part[:, :-1].T @ part[:, :-1]
                d += part[:, -1] @ part[:, :-1]
        self.M[live], self.edges[-1] = M, end

    def take_in(self, change: Floats) -> Floats:
        """The model's inputs are changed by `change`, (periods, inputs). Returns what to add to the estimate."""
        self.d = self.d - self.C @ change.ravel()
        return -self.M @ change.ravel()

    def resized(self, states: Floats, inputs: int) -> "Signatures":
        """For other coordinates, which the matrix `states` gives, and with room for so many inputs."""
        old = np.arange(self.periods * self.inputs).reshape(self.periods, -1)[:, :inputs].ravel()
        new = np.arange(self.periods * inputs).reshape(self.periods, -1)[:, : self.inputs].ravel()
        size = self.periods * inputs
        M, C, d = np.zeros((len(states), size)), np.zeros((2, size, size)), np.zeros((2, size))
        M[:, new], C[:, new[:, None], new], d[:, new] = (
            states @ self.M[:, old],
            self.C[:, old[:, None], old],
            self.d[:, old],
        )
        return Signatures(list(self.edges), M, C, d)

    def begin_period(self, baseline: float) -> Floats:
        """Returns the matrix, (new periods, old periods), that carries a mean over each period on to the new ones.

        The first period grows to `baseline` seconds at most, for only against it is an input's whole size known.
        """
        lengths, inputs = np.diff(self.edges), self.inputs
        means = np.eye(self.periods)
        if not lengths[-1]:
            return means
        means = np.vstack([means, means[-1]])
        if self.periods == MOST_PERIODS:
            # Merge the two neighbours that are shortest for their age.
            together = lengths[:-1] + lengths[1:]
            together[0] = 0.0 if together[0] <= baseline else np.inf
            first = int(np.argmin(together / (self.edges[-1] - np.array(self.edges[:-2]))))
            means[first, first : first + 2] = lengths[first : first + 2] / lengths[first : first + 2].sum()
            means = np.delete(means, first + 1, axis=0)
            del self.edges[first + 1]
            for A in (self.M, self.d, self.C, self.C.mT):
                _merge(A, first, inputs)
        else:
            same, more = (0, 0), (0, inputs)
            self.M, self.d = np.pad(self.M, (same, more)), np.pad(self.d, (same, more))
            self.C = np.pad(self.C, (same, more, more))
        self.edges.append(self.edges[-1])
        return means


def _merge(A: Floats, first: int, inputs: int) -> None:
    """Along the last axis: add the next period to `first`, move the later ones up, and leave the last empty."""
    a, b, c = first * inputs, (first + 1) * inputs, (first + 2) * inputs
    A[..., a:b] += A[..., b:c]
    A[..., b:-inputs] = A[..., c:]
    A[..., -inputs:] = 0.0
