"""Everything but a leak that makes readings differ from the model: the prior on x, and the noise of each snapshot.

Nobody knows in advance how wrong a model is. So each group of errors is weighed at several multiples of its prior
standard deviation, and the readings decide among them. The groups vary apart: good gauges must not vouch for the pipes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from twin.arrays import Floats
from twin.leaks.snapshot import BASELINE, Snapshot, level_range, sigma_at
from twin.model.measurement import Jacobian
from twin.model.noise import reading_noise
from twin.model.state_vector import MOST_TRACKED, Block, StateVector

# The prior probability of each multiple. These are judgements, and wide on purpose.
_MODEL = {  # (local, shared)
    (0.0, 0.0): 0.2,
    (0.01, 0.01): 0.05,
    (0.03, 0.03): 0.05,
    (0.1, 0.4): 0.05,
    (0.4, 0.4): 0.15,
    (1.0, 1.0): 0.28,
    (2.0, 1.0): 0.17,
    (4.0, 3.0): 0.05,
}
_PASSING = {0.0: 0.3, 0.1: 0.15, 0.3: 0.2, 1.0: 0.25, 3.0: 0.1}
_OFFSETS = {0.0: 0.8, 1.0: 0.15, 10.0: 0.05}
_AGED = 0.05

_LOCAL = (Block.PIPES, Block.CONSUMERS)
_FACTORS = (*_LOCAL, Block.LOSS, Block.VALVES, Block.PUMPS, Block.DEMAND, Block.GAIN, Block.SOURCES)
_FARTHEST = 1.5  # a factor is not moved by more than this in its logarithm
_ZEROED = 0.5  # of a gauge's noise: the offset that is left after zeroing it by its own readings
_MERGING = 0.1  # of the local errors differs between the states that one merged snapshot stands for
_ANYWHERE = 3**-0.5  # a level that is uniform over its range has this much of half the range
_ROUND_OFF = 1e-6


class Scale(NamedTuple):
    """A multiple of the prior standard deviation for each group of errors."""

    local: float  # each pipe's loss and each junction's demand
    shared: float  # all losses, each zone's demand, pumps, valves, unmeasured heads, gains and salt sources
    offset: float  # each sensor's, unless the site states it
    passing: float  # what changes between snapshots
    aged: float = 0.0  # the errors of pipes and sensors that the baseline does not share with the readings
    log_prior: float = 0.0

    @property
    def variances(self) -> Floats:
        """The factors on six covariances: that of the errors which the site states, and those of the five groups."""
        return np.square([1.0, self.local, self.shared, self.offset, self.passing, self.aged])

    @property
    def is_extreme(self) -> bool:
        return (self.local, self.shared) == max(_MODEL) or self.passing == max(_PASSING)


def list_scales(snapshots: Sequence[Snapshot], *, fitted: bool) -> list[Scale]:
    """The loosest comes last. With one snapshot, passing errors cannot be told from lasting ones.

    Pipes that have to be `fitted` by the group are seldom right one by one.
    """
    passings = _PASSING if len(snapshots) > 1 else {0.0: 1.0}
    aged = [Scale(1.0, 1.0, 0.0, passing, 1.0, math.log(_AGED * r)) for passing, r in passings.items()]
    return (aged if snapshots[0].phase == BASELINE else []) + [
        Scale(local, shared, offset, passing, 0.0, math.log(p * q * r * (0.1 if fitted and local < 0.4 else 1)))
        for (local, shared), p in _MODEL.items()
        for offset, q in _OFFSETS.items()
        for passing, r in passings.items()
        # Large offsets hide the finer differences between the other groups.
        if offset == 0 or (local in (1.0, 2.0) and passing in (0.0, 0.3, 1.0))
    ]


class ErrorModel:
    """One x serves all snapshots. In a `recording` it leaves out the tanks, whose levels are each snapshot's own."""

    def __init__(self, states: StateVector, *, recording: bool) -> None:
        self.states = states
        self.level_sd = states.sd[states[Block.LEVELS]] * (_ANYWHERE if recording else 0.0)
        self._sd = _grouped(states, recording)
        self._bounds = _bounds(states)
        is_short = len(states.model.unknowns) <= MOST_TRACKED
        self._joint = states[Block.PARAMETERS] if is_short else slice(0, 0)
        self._correlation = states.parameter_prior.correlation() if is_short else np.zeros((0, 0))

    def sd(self, scale: Scale) -> Floats:
        """The prior standard deviation of x, (states,)."""
        return np.sqrt(scale.variances[: len(self._sd)] @ self._sd**2)

    def likeliest_x(self, pull: Floats, scale: Scale) -> Floats:
        """P `pull`, within the bounds of x. With `pull` = H' S^-1 residual, that is the Kalman update from zero."""
        sd = self.sd(scale)
        return np.clip(sd * self._correlated(sd * pull), *self._bounds)

    def distance(self, x: Floats, scale: Scale) -> float:
        """x' P^-1 x."""
        scores = x / np.maximum(self.sd(scale), 1e-12)
        return float(scores @ self._correlated(scores, inverse=True))

    def prior_covariances(self, H: Floats) -> Floats:
        """H P H', in the six parts of `Scale.variances`: (6, rows, rows)."""
        stated, *others = self._sd
        parts = [(H * stated) @ self._correlated((H * stated).T), *(_covariance(H, sd) for sd in others)]
        return np.array([*parts, *np.zeros((2, len(H), len(H)))])

    def noise_covariances(self, snapshots: Sequence[Snapshot], jacobians: Sequence[Jacobian]) -> Floats:
        """R, in the same parts. Its rows are the readings of one snapshot after the other."""
        states = self.states
        pairs = list(zip(snapshots, jacobians, strict=True))
        noise, merging, passing = (block_diag(*own) for own in zip(*(self._own(*pair) for pair in pairs), strict=True))
        H = np.vstack([jacobian.H[snapshot.is_read] for snapshot, jacobian in pairs])
        in_baseline = np.concatenate([np.full(each.is_read.sum(), each.phase == BASELINE) for each in snapshots])
        passing += self._swing(H) * (in_baseline[:, None] == in_baseline)
        aged = self._sd[1].copy()
        aged[states[Block.GAIN]] = states.sd[states[Block.GAIN]]
        aged[states[Block.OFFSET]] = _zeroed(states) / _ZEROED
        nothing = np.zeros_like(noise)
        return np.array([noise, merging, nothing, nothing, passing, _covariance(H * in_baseline[:, None], aged)])

    def _own(self, snapshot: Snapshot, jacobian: Jacobian) -> list[Floats]:
        """What one snapshot shares with no other: its noise and tanks, the error of merging, and what passes."""
        states, H, rows = self.states, jacobian.H, len(jacobian.H)
        driving = [snapshot.inputs.boundaries.get(gauge.name, 0.0) for gauge in states.drivers]
        values = np.concatenate([np.nan_to_num(snapshot.values), driving])
        single = np.array([sigma_at(*pair) for pair in zip(states.gauges, values.tolist(), strict=True)])
        averaged = np.hypot(np.nan_to_num(snapshot.sigma), _ROUND_OFF * values)
        of_means = reading_noise(states, jacobian, averaged[:rows], np.ones(rows), averaged[rows:] ** 2).white
        of_one = reading_noise(states, jacobian, single[:rows], np.ones(rows), single[rows:] ** 2).totals()[0]
        noise = of_means["sensor"] + of_means["boundaries"] + _covariance(H[:, states[Block.LEVELS]], self.level_sd)
        merging = _covariance(H, self._sd[1] * (_MERGING if snapshot.stretches > 1 else 0.0))
        passing = (of_one + self._swing(H)) / snapshot.stretches
        return [part[np.ix_(snapshot.is_read, snapshot.is_read)] for part in (noise, merging, passing)]

    def _swing(self, H: Floats) -> Floats:
        """The covariance from a passing change of all losses, and of each zone's demand.

        It counts twice, as each snapshot's own and as the whole baseline's or readings'. So it holds half of the
        variance of `Block.SWING`.
        """
        states = self.states
        sd = np.zeros(len(states))
        sd[states[Block.LOSS]] = states.model.site.twin.pipe_error
        if states.model.site.twin.demand_error:
            sd[states[Block.SWING]] = states.sd[states[Block.SWING]] / math.sqrt(2)
        return _covariance(H, sd)

    def _correlated(self, scores: Floats, *, inverse: bool = False) -> Floats:
        """The prior's correlation matrix, or its inverse, times `scores`. Only the site's parameters correlate."""
        product, joint = scores.copy(), scores[self._joint]
        product[self._joint] = np.linalg.solve(self._correlation, joint) if inverse else self._correlation @ joint
        return product


def _grouped(states: StateVector, recording: bool) -> Floats:
    """The prior standard deviations as (4, states): those that the site states, and the local, shared and offsets."""
    sd = np.zeros((4, len(states)))
    stated, local, shared, offset = sd
    groups = {Block.PARAMETERS: stated, Block.MIXING: stated, Block.OFFSET: offset} | dict.fromkeys(_LOCAL, local)
    if states.model.site.tracer.background is None:
        groups[Block.BACKGROUND] = stated
    for block in Block:
        if block is not Block.SWING and not (recording and block is Block.LEVELS):
            groups.get(block, shared)[states[block]] = states.sd[states[block]]
    stated[states[Block.OFFSET]] = _zeroed(states)
    for index, gauge in enumerate(states.gauges):
        at_offset, at_gain = (states[block].start + index for block in (Block.OFFSET, Block.GAIN))
        if gauge.sensor.accuracy is not None or gauge.sensor.fit_offset:
            sd[:, at_offset] = states.sd[at_offset], 0.0, 0.0, 0.0
        if gauge.sensor.accuracy is not None:
            sd[:, at_gain] = states.sd[at_gain], 0.0, 0.0, 0.0
    if not states.model.site.twin.pipe_error:  # the site says that its model is exact
        shared[states[Block.LOSS]] = 0.0
    if not states.model.site.twin.demand_error:
        shared[states[Block.DEMAND]] = 0.0
    return sd


def _zeroed(states: StateVector) -> Floats:
    """The least standard deviation of each gauge's offset, SI."""
    return np.minimum([_ZEROED * gauge.sigma(0.0) for gauge in states.gauges], states.sd[states[Block.OFFSET]])


def _bounds(states: StateVector) -> Floats:
    """The lowest and the highest x, (2, states)."""
    bounds = np.outer([-np.inf, np.inf], np.ones(len(states)))
    for block in _FACTORS:
        bounds[:, states[block]] = [[-_FARTHEST], [_FARTHEST]]
    bounds[:, states[Block.PARAMETERS]] = states.parameter_prior.lowest, states.parameter_prior.highest
    lowest, highest = level_range(states.model.network) - list(states.initial_heads.values())
    bounds[:, states[Block.LEVELS]] = np.minimum(lowest, 0.0), np.maximum(highest, 0.0)
    if states.tracer:
        bounds[:, states[Block.MIXING]] = [[-states.tracer.mixing], [1 - states.tracer.mixing]]
    return bounds


def _covariance(H: Floats, sd: Floats) -> Floats:
    columns = H[:, sd > 0] * sd[sd > 0]
    return columns @ columns.T
