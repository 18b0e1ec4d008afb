"""All snapshots' readings as one vector, and its linear model around some x and some leaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from twin.arrays import Floats, Ints
from twin.faults.kinds import Blockage, Kind, Leak
from twin.leaks.error_model import ErrorModel, Scale, list_scales
from twin.leaks.snapshot import Snapshot, with_levels_moved
from twin.model.measurement import MeasurementModel, Prediction
from twin.model.state_vector import Block, Values
from twin.network.layout import Network

Nodes = tuple[int, ...]
_MIDDLING = Scale(local=1.0, shared=1.0, offset=0.0, passing=0.3)


@dataclass(frozen=True, eq=False)
class Problem:
    """A *row* is one sensor in one snapshot. Leak sizes are in units of `typical`, which is in m3/s."""

    measurement: MeasurementModel
    snapshots: Sequence[Snapshot]
    typical: float
    blockage: Blockage | None = None  # it begins together with the leaks

    @property
    def network(self) -> Network:
        return self.measurement.model.network

    @cached_property
    def errors(self) -> ErrorModel:
        return ErrorModel(self.measurement.states, recording=any(each.start is not None for each in self.snapshots))

    @cached_property
    def scales(self) -> list[Scale]:
        return list_scales(self.snapshots, fitted=bool(self.measurement.model.unknowns))

    @cached_property
    def observed(self) -> Floats:
        return self.stacked([each.values for each in self.snapshots])

    @cached_property
    def gauge_of_row(self) -> Ints:
        return np.concatenate([np.flatnonzero(each.is_read) for each in self.snapshots])

    @cached_property
    def snapshot_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self.snapshots)), [each.is_read.sum() for each in self.snapshots])

    @cached_property
    def phase_of_row(self) -> Ints:
        return np.array([each.phase for each in self.snapshots])[self.snapshot_of_row]

    def linearise(
        self, x: Floats, nodes: Nodes = (), sizes: Sequence[float] | Floats = (), onset: int = 0
    ) -> "LinearModel":
        """Around `x`, and leaks that are open from the phase `onset`."""
        predictions = self._predictions(x, nodes, sizes, onset)
        jacobians = [self.measurement.linearise(each) for each in predictions]
        H = self.stacked([each.H for each in jacobians])
        signatures = self.stacked([each.gradients.demand for each in jacobians]) * self.typical
        predicted = self.stacked([each.z for each in predictions])
        of_leaks = (signatures[:, list(nodes)] @ np.array(sizes)) * (self.phase_of_row >= onset)
        residual = self.observed - predicted + H @ x + of_leaks
        noise = self.errors.noise_covariances(self.snapshots, jacobians)
        return LinearModel(self, x, predicted, residual, signatures, H, noise)

    def predicted(self, x: Floats, nodes: Nodes, sizes: Floats, onset: int) -> Floats:
        return self.stacked([each.z for each in self._predictions(x, nodes, sizes, onset)])

    def faults(self, nodes: Nodes, sizes: Sequence[float] | Floats) -> list[Kind]:
        leaks: list[Kind] = [Leak(node, float(size) * self.typical) for node, size in zip(nodes, sizes, strict=True)]
        return [*leaks, self.blockage] if self.blockage else leaks

    def stacked(self, blocks: Sequence[Floats]) -> Floats:
        """One array a snapshot, as one array by rows."""
        return np.concatenate([block[each.is_read] for block, each in zip(blocks, self.snapshots, strict=True)])

    def _predictions(self, x: Floats, nodes: Nodes, sizes: Sequence[float] | Floats, onset: int) -> list[Prediction]:
        measurement = self.measurement
        before = measurement.values(x)
        after = _with_faults(before, self.faults(nodes, sizes))
        return [measurement.predict_from(after if s.phase >= onset else before, s.inputs) for s in self.snapshots]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """`residual = signatures @ sizes + error`, where the error's covariance is S = H P H' + R at some `Scale`."""

    problem: Problem
    x: Floats  # where it was linearised
    predicted: Floats  # (rows,) there
    residual: Floats  # (rows,) from x = 0 and no leak
    signatures: Floats  # (rows, nodes), also in the rows where no leak is open
    H: Floats  # (rows, states)
    R: Floats  # (6, rows, rows) in the parts of `Scale.variances`

    def covariance(self, scale: Scale, *, given_x: bool = False) -> Floats:
        total = np.tensordot(scale.variances, self.R if given_x else self._parts, 1)
        total.flat[:: len(total) + 1] *= 1 + 1e-12
        return total

    @cached_property
    def _parts(self) -> Floats:
        return self.R + self.problem.errors.prior_covariances(self.H)

    @cached_property
    def whiteners(self) -> Floats:
        """(scales, rows, rows): each turns the error into independent standard normals."""
        factors = (np.linalg.cholesky(self.covariance(scale)) for scale in self.problem.scales)
        return np.array([lapack.dtrtri(factor, lower=1)[0] for factor in factors])

    @cached_property
    def log_weights(self) -> Floats:
        """(scales,) the part of the log evidence that depends on the scale alone."""
        priors = np.array([scale.log_prior for scale in self.problem.scales])
        return priors + np.log(np.diagonal(self.whiteners, axis1=1, axis2=2)).sum(axis=1)

    @cached_property
    def middling_scale(self) -> int:
        """The one at which the pipes' errors have their stated size, and little passes."""
        return int(np.argmin([np.abs(scale.variances - _MIDDLING.variances).sum() for scale in self.problem.scales]))

    def open_signatures(self, nodes: Nodes | Ints, onset: int) -> Floats:
        """(rows, len(nodes)), zero before the phase `onset`."""
        return self.signatures[:, np.asarray(nodes, dtype=np.int64)] * (self.problem.phase_of_row >= onset)[:, None]

    def confirmed(self, nodes: Nodes, sizes: Floats, onset: int) -> Floats:
        """One hypothesis' own residual and signatures, side by side, from full solves: (rows, 1 + leaks)."""
        problem, measurement = self.problem, self.problem.measurement
        predicted, signatures = self.predicted.copy(), np.zeros((len(self.residual), len(nodes)))
        values = _with_faults(self._values, problem.faults(nodes, sizes))
        for index, snapshot in enumerate(problem.snapshots):
            if snapshot.phase >= onset:
                prediction = measurement.predict_from(values, snapshot.inputs)
                rows = problem.snapshot_of_row == index
                predicted[rows] = prediction.z[snapshot.is_read]
                if nodes:
                    signatures[rows] = measurement.by_leaks(prediction, list(nodes))[snapshot.is_read] * problem.typical
        return np.column_stack([self._from_zero - predicted + signatures @ sizes, signatures])

    @cached_property
    def _values(self) -> Values:
        return self.problem.measurement.values(self.x)

    @cached_property
    def _from_zero(self) -> Floats:
        return self.problem.observed + self.H @ self.x

    def likeliest_x(self, error: Floats, scale: int) -> Floats:
        return self.problem.errors.likeliest_x(self._pull(error, scale) @ self.H, self.problem.scales[scale])

    def with_likeliest_tanks(self, error: Floats, scale: int) -> tuple[Problem, Floats]:
        """The problem with a recording's tanks at their likeliest levels, and what that adds to the prediction."""
        problem, states = self.problem, self.problem.measurement.states
        pull, added, snapshots = self._pull(error, scale), np.zeros(len(error)), list(problem.snapshots)
        for index, each in enumerate(snapshots):
            if before := each.inputs.moment.tank_heads:
                rows = problem.snapshot_of_row == index
                by_level = self.H[rows, states[Block.LEVELS]]
                moment = with_levels_moved(
                    states, each.inputs.moment, pull[rows] @ by_level * problem.errors.level_sd**2
                )
                added[rows] = by_level @ [head - before[tank] for tank, head in moment.tank_heads.items()]
                snapshots[index] = replace(each, inputs=replace(each.inputs, moment=moment))
        return replace(problem, snapshots=snapshots), added

    def _pull(self, error: Floats, scale: int) -> Floats:
        """S^-1 error."""
        return self.whiteners[scale].T @ (self.whiteners[scale] @ error)


def _with_faults(values: Values, faults: Sequence[Kind]) -> Values:
    for fault in faults:
        values = fault.apply(values, 1.0)
    return values
