"""What is wrong with a rig's model from the first readings. The filter would spread it over many small errors."""

from dataclasses import replace

import numpy as np

from twin.errors import SolverError
from twin.estimation.detection import Finding, examine
from twin.estimation.kalman import mahalanobis
from twin.estimation.window import Pooled
from twin.faults.kinds import Blockage, Throttle
from twin.faults.ranking import Action, Ranking
from twin.faults.register import Register
from twin.faults.search import Point
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block
from twin.monitor.epochs import Draft, EpochBuilder
from twin.monitor.estimator import Estimator, first_estimate
from twin.monitor.isolation import Isolation

STEPS = 4  # steady ones that it needs
_LOCAL = (Block.PIPES, Block.VALVES, Block.CONSUMERS, Block.OFFSET, Block.GAIN, Block.DISCREPANCY, Block.NOISE)
_LEFT = 0.15  # of the misfit, at most, once the cause is in. Errors that are all larger than their priors leave more


def audit(
    measurement: MeasurementModel, builder: EpochBuilder, estimator: Estimator, register: Register, draft: Draft
) -> Isolation | None:
    """Test the last steps against the prior, and rank the causes if one pipe or valve explains what does not fit."""
    states, subspace, steps = estimator.states, estimator.subspace, estimator.window.steps[-STEPS:]
    prior, at = first_estimate(states, len(subspace)), estimator.window.estimate.x.copy()
    at[states.tracked :] = 0.0
    for block in _LOCAL:
        at[states[block]] = 0.0
    point, last = Point(subspace.expand(at), replace(steps[-1].inputs, arrived=None)), steps[-1]
    try:
        prediction = measurement.predict(*point, register.faults)
        H, outside = builder.reduce(measurement.linearise(prediction), draft.features)
    except SolverError:
        return None
    x = estimator.window.estimate.x
    observed = np.nanmean([step.residual(x) for step in steps], axis=0) + last.observed - last.residual(x)
    present = ~np.isnan(observed)
    covariance = (H @ prior.P @ H.T + outside + last.white + last.lasting) * np.outer(present, present)
    residual = np.nan_to_num(observed - prediction.z + H @ at)
    pooled = Pooled(present, residual, covariance + np.diag(~present), H * present[:, None])
    finding: Finding = examine(pooled, states.model.site.twin.false_alarm_rate)
    if finding.score < 1:
        return None
    ranked = Ranking(measurement, subspace, prior, [point], pooled, 0.0).rank(register)
    best = ranked[0]
    if best.action != Action.ADD or not isinstance(best.fault, Throttle | Blockage):
        return None
    effect = measurement.predict(*point, [*register.faults, best.fault]).z - prediction.z
    if mahalanobis((residual - effect) * present, pooled.covariance) > _LEFT * finding.distance:
        return None
    return Isolation(register.take_number(), last.start, finding.culprits, last.reading, finding, ranked)
