"""A town's leaks in the evidence of hours to months: their sizes over time, their places, and the next one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from twin.arrays import Flags, Floats
from twin.estimation.regression import Regression, Scan
from twin.estimation.signatures import Signatures
from twin.model.priors import LEAST_LEAK
from twin.stored import Array

_DAY = 86400.0
_MONTH = 30 * _DAY  # the prior time between two leaks, and that in which a leak grows to the typical size
_WANDER = 0.02  # of the typical size, or of its own if that is larger, by which a leak changes in a day
_CHANGES = 0.3  # how often a standing leak is mended or bursts, for each new leak
_REAL = 0.05  # the prior odds of some leak with about a given course
_ALIKE = 0.05  # of the network looks like any one place, to a leak that is only just seen
_RIVALS = 8  # places
_FEW_PLACES = 100  # are enough to stand for every zone


@dataclass
class Course:
    """One leak over time. Sizes are in m3/s."""

    node: int
    jumps: list[float]  # s: its onset, and later times at which its size may have jumped
    sizes: Array  # (periods,) as the model has them
    places: Array  # (nodes,) the probability that it is real and at each
    sd: float = 0.0  # of the last size
    peak: float = 0.0  # that it has reached, less a standard deviation
    mended: float | None = None  # s, from when it is nothing

    @property
    def rivals(self) -> list[int]:
        """The next most probable nodes."""
        ranked = np.argsort(-self.places, kind="stable")[: _RIVALS + 1].tolist()
        return [node for node in ranked if node != self.node and self.places[node]][:_RIVALS]


class Finding(NamedTuple):
    """A change to the courses."""

    odds: float  # the logarithm of its posterior odds against no change
    onset: float
    node: int
    course: int | None = None  # the one that has jumped; None for a new leak


class Places(NamedTuple):
    coordinates: Floats  # (nodes, inputs) of a leak of 1 m3/s
    priors: Floats  # (nodes,) logarithms
    typical: float  # m3/s, the scale of a leak's half-normal prior


class CourseFit:
    """The regression of the filter's innovations on the `courses`, with a Gaussian process as each one's prior.

    A leak's true place is never exactly its node. Its rivals' signatures may therefore take a share of its course,
    lest that error pass for another leak.
    """

    def __init__(self, signatures: Signatures, places: Places, courses: Sequence[Course]) -> None:
        self._places, self._courses, self._edges = places, courses, np.array(signatures.edges)
        self._factors = [self._prior_factor(course) for course in courses]
        self._own = places.coordinates[[course.node for course in courses]]
        self._sizes = np.array([course.sizes for course in courses]).reshape(len(courses), signatures.periods)
        self._misplaced = [
            (places.coordinates[course.rivals] - own).T / math.sqrt(_RIVALS)
            for course, own in zip(courses, self._own, strict=True)
        ]
        widths = [F.shape[1] + rivals.shape[1] for F, rivals in zip(self._factors, self._misplaced, strict=True)]
        self._owner, applied = np.repeat(np.arange(len(courses)), widths), (self._sizes.T @ self._own).ravel()
        self._every, self._balance = (
            Regression(C, d + C @ applied, self._times_columns) for C, d in zip(signatures.C, signatures.d, strict=True)
        )

    def sizes(self) -> list[tuple[Floats, float]]:
        """Each course's most probable sizes, and the standard deviation of the last."""
        (mean, covariance), found = self._every.posterior(), []
        for index, factor in enumerate(self._factors):
            own = np.flatnonzero(self._owner == index)[: factor.shape[1]]
            found.append((factor @ mean[own], math.sqrt(factor[-1] @ covariance[np.ix_(own, own)] @ factor[-1])))
        return found

    def next_change(self) -> Finding | None:
        """The most probable one: a new leak that opens at once or grows, or a jump of a standing one.

        Nothing begins in the first period, which is all that the filter knows of the healthy town.
        """
        edges, lengths = self._edges, np.diff(self._edges)
        onsets = edges[1:-1][lengths[1:] > 0]
        if not len(onsets):
            return None
        chances = np.log((lengths[:-1] + lengths[1:])[: len(onsets)] / 4 / _MONTH)  # half of the leaks grow
        ramps = self._ramps(onsets)
        scan = self._scan(np.hstack([self._steps(onsets), ramps / ramps[-1]]), self._owner >= 0)
        new = scan.log_factors(LEAST_LEAK) + np.tile(chances, 2)[:, None] + self._places.priors
        likelihoods = np.exp(new - new.max())
        by_onset = likelihoods.reshape(2, len(onsets), -1).sum(axis=(0, 2))
        node = int(np.argmax(likelihoods.sum(axis=0)))
        best = Finding(float(new.max() + np.log(by_onset.sum())), float(onsets[np.argmax(by_onset)]), node)
        for index, course in enumerate(self._courses):
            if course.mended is not None:
                continue
            jumps = np.where(onsets > course.jumps[-1], scan.log_factor_either_way(course.node)[: len(onsets)], -np.inf)
            jumps += chances
            if (odds := float(np.logaddexp.reduce(jumps)) + math.log(_CHANGES)) > best.odds:
                best = Finding(odds, float(onsets[np.argmax(jumps)]), course.node, index)
        return best

    def locate(self, index: int) -> Floats:
        """(nodes,) the probability that a course is real and at each, given the others."""
        sizes = np.maximum(self._courses[index].sizes, 0.0)
        scan = self._scan(sizes[:, None] / max(sizes.max(), 1e-12), self._owner != index)
        return softmax(np.append(scan.log_factors(0.0)[0] + self._places.priors, -math.log(_REAL)))[:-1]

    def least_sizes(self, seconds: float, odds: float) -> Floats:
        """(nodes,) m3/s: the leak at each that would have these `odds` by now, had it opened so long ago."""
        information = self._scan(self._steps(self._edges[-1:] - seconds), self._owner >= 0).information[0]
        z = np.sqrt(2 * (odds - math.log(seconds / 4 / _MONTH * _ALIKE)) + np.log(information))
        return self._places.typical * z / np.sqrt(np.maximum(information - 1, 1e-30))

    def _times_columns(self, A: Floats) -> Floats:
        """A Z, without forming Z: a course's columns are kron(prior factor, its place) and kron(sizes, rivals)."""
        A = A.reshape(len(A), self._sizes.shape[1], self._own.shape[1])
        at_places, along_sizes, parts = A @ self._own.T, self._sizes @ A, [np.zeros((len(A), 0))]
        for index, (factor, misplaced) in enumerate(zip(self._factors, self._misplaced, strict=True)):
            parts += [at_places[:, :, index] @ factor, along_sizes[:, index] @ misplaced]
        return np.hstack(parts)

    def _scan(self, shapes: Floats, fitted: Flags) -> Scan:
        """Over days, real pressures stray much further from the model than a zone's water balance does. The balance,
        and what the pressures add to it, each count for as much less as they fit worse than they should."""
        coordinates = self._places.coordinates * self._places.typical
        every = Scan(*self._every.along(shapes, fitted), coordinates)
        balance = Scan(*self._balance.along(shapes, fitted), coordinates[:: len(coordinates) // _FEW_PLACES + 1])
        of_every = 1 / every.excess()
        of_balance = np.maximum(1 / balance.excess() - of_every, 0.0)
        C = of_every[:, None, None] * every.C + of_balance[:, None, None] * balance.C
        return Scan(C, of_every[:, None] * every.d + of_balance[:, None] * balance.d, coordinates)

    def _prior_factor(self, course: Course) -> Floats:
        """F, (periods, k), where F F' is the covariance of its sizes: jumps, a random walk, and a wandering rate."""
        edges, onset = self._edges, course.jumps[0]
        later = edges[:-1][edges[:-1] > onset]
        gaps = np.diff([onset, *later])
        F = max(self._places.typical, course.sizes.max()) * np.hstack(
            [
                self._steps(np.array(course.jumps)),
                self._steps(later) * _WANDER * np.sqrt(gaps / _DAY),
                self._ramps(np.array([onset, *later])) / _MONTH * np.sqrt([1.0, *gaps / _MONTH]),
            ]
        )
        if course.mended is not None:
            F *= 1 - self._steps(np.array([course.mended]))
        return np.linalg.qr(F.T).R.T

    def _steps(self, times: Floats) -> Floats:
        """(periods, times) the mean over each period of a unit step at each time."""
        start, end = self._edges[:-1, None], self._edges[1:, None]
        return np.where(times <= start, 1.0, np.maximum(end - times, 0.0) / np.maximum(end - start, 1e-9))

    def _ramps(self, times: Floats) -> Floats:
        """Likewise, of the seconds since each time."""
        start, end = np.maximum(self._edges[:-1, None], times), self._edges[1:, None]
        return self._steps(times) * ((start + end) / 2 - times)
