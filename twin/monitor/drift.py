"""Whether the calibration has followed so much slow change that somebody should know."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from twin.arrays import Floats
from twin.estimation.kalman import Gaussian, inverse, mahalanobis
from twin.estimation.subspace import Subspace
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block, StateVector
from twin.monitor.epochs import Draft
from twin.monitor.estimator import Innovation
from twin.network.headloss import loss_derivatives
from twin.network.state import State

TOWN_SETTLING = 14 * 86400.0  # s: a town's calibration moves until it has seen each day of the week twice
_NOVEL = 3.0  # an innovation's variance over the reading's
_WEAR = math.log(1.15)  # of all losses together
_CLEAR = 4.0  # standard deviations that the wear must amount to
_SETTLING = 0.03  # once better knowledge alone could move the wear by this much, drift is measured afresh
_PROBE = 0.12  # of a probe's reading
_BIAS = 4.5  # prior standard deviations of a sensor's offset or gain
_USUAL_DRIFT = 0.5  # of the logarithm of a parameter that has drifted enough to be reported
_SHAPE_ERROR = 0.2  # of a drift's effect on each sensor
# Their change is no drift.
_MOVING = (Block.NOISE, Block.SURGE, Block.SWING, Block.LEVELS, Block.SUPPLY, Block.BACKGROUND, Block.FAULTS)


@dataclass
class DriftRecord:
    reference: Gaussian | None = (
        None  # the estimate from which drift is measured, plus what was learned and is no drift
    )
    shown: float = 0.0  # the wear that best explains what learning has done to the gauges' predictions since then
    size: float = 0.0  # of the drift in the open alert
    needs_contrast: bool = False  # only the probes show it


@dataclass(frozen=True)
class Drift:
    """Changes since the reference. A size above 1 is worth reporting."""

    size: float
    wear: float  # the factor by which all losses have grown, or 1 where that is not worth reporting
    sensors: dict[int, float]  # index into `StateVector.gauges` -> its drift, over what is worth reporting
    before: Floats  # the site's parameters
    after: Floats
    known: Floats  # the share of each one's variance that the readings have removed
    chances: Floats  # that each parameter, and then each gauge, is the one that has drifted
    is_settling: bool  # the losses are much better known than at the reference


def follow_reference(
    record: DriftRecord, states: StateVector, innovation: Innovation, before: Gaussian, estimate: Gaussian | None
) -> None:
    """Move the reference along with what was learned since `before` and is no drift, such as a rig's new operating
    point. There is no `estimate` while the calibration is too young to measure from."""
    epoch = innovation.epoch
    teaches = ~np.isnan(epoch.observed) & np.isfinite(epoch.outlying)
    noise = (epoch.white + epoch.lasting).diagonal()
    is_novel = (innovation.S.diagonal() > _NOVEL * noise)[teaches].any()
    if record.reference is None or estimate is None:
        record.reference = estimate
    elif is_novel and not states.is_town:
        record.reference = replace(record.reference, x=record.reference.x + estimate.x - before.x)
    else:
        loss = states[Block.LOSS].start
        by_wear = epoch.H[:, loss] / states.sd[loss] * ~states.is_probe
        learned = epoch.H @ _lasting(states, estimate.x - before.x)
        record.shown += float(by_wear / noise @ learned / max(by_wear / noise @ by_wear, 1e-30))


def changed_drift(
    record: DriftRecord, measurement: MeasurementModel, subspace: Subspace, estimate: Gaussian, draft: Draft
) -> Drift | None:
    """The drift, if it has grown by a quarter since it was told, or has halved. `record.size` is then zero."""
    if record.reference is None:
        return None
    drift, epoch = _measure(measurement, subspace, estimate, record.reference, draft, record.shown), draft.epoch
    if drift.is_settling and not record.size:
        record.reference, record.shown = estimate, 0.0
    elif drift.size > max(1.0, 1.25 * record.size):
        record.size, record.needs_contrast = drift.size, drift.wear == 1 and bool(epoch.sees_splits.any())
        return drift
    elif drift.size < 0.5 and ((epoch.sees_splits & epoch.is_steady).any() or not record.needs_contrast):
        record.size = 0.0
        return drift
    return None


def _measure(
    measurement: MeasurementModel,
    subspace: Subspace,
    estimate: Gaussian,
    reference: Gaussian,
    draft: Draft,
    shown: float,
) -> Drift:
    states, epoch, state = measurement.states, draft.epoch, draft.prediction.state
    now, then = subspace.expand(estimate.x), subspace.expand(reference.x)
    wear = math.log(_dissipation(states, state, now) / _dissipation(states, state, then))
    # Losses can move against a gauge's offset or a meter's gain and leave the predictions as they were.
    wear = float(np.clip(shown, min(wear, 0.0), max(wear, 0.0)))
    by_wear = _wear_jacobian(measurement, subspace, draft)
    settling = max(float(by_wear @ (reference.P - estimate.P) @ by_wear), 0.0)
    noise = np.sqrt((epoch.white + epoch.lasting).diagonal())
    correlated = states[Block.NOISE]
    R = epoch.white + epoch.lasting + epoch.transition.stationary(correlated) * np.outer(*[states.sd[correlated]] * 2)
    clarity = math.sqrt(mahalanobis(draft.jacobian.H[:, states[Block.LOSS].start], R))
    wear_size = abs(wear) / _WEAR
    if abs(wear) < _CLEAR * math.sqrt(settling + 1 / max(float(clarity), 1e-9) ** 2):
        wear_size = min(wear_size, 1.0)

    readings = [*epoch.predicted, *(epoch.inputs.boundaries.get(gauge.name, 0.0) for gauge in states.drivers)]
    offset, gain = states[Block.OFFSET], states[Block.GAIN]
    shift = (now - then)[offset] + (now - then)[gain] * readings
    biases = _BIAS * np.hypot(states.sd[offset], states.sd[gain] * readings)
    sizes, change = np.abs(shift) / np.maximum(biases, 1e-30), epoch.H @ _lasting(states, estimate.x - reference.x)
    if epoch.inputs.arrived is None:
        of_probes = np.abs(change) / np.maximum(_PROBE * np.abs(epoch.predicted), 8 * noise)
        sizes[: len(noise)] = np.where(states.is_probe, of_probes * epoch.is_steady, sizes[: len(noise)])

    parameters = states[Block.PARAMETERS]
    return Drift(
        size=float(max(wear_size, sizes.max(initial=0.0))),
        wear=math.exp(wear) if wear_size > 1 else 1.0,
        sensors={index: float(sizes[index]) for index in np.flatnonzero(sizes > 0.8).tolist()},
        before=states.parameter_prior.values(then[parameters]),
        after=states.parameter_prior.values(now[parameters]),
        known=1 - subspace.variances(estimate.P, parameters),
        chances=_chances(states, draft.jacobian.H, biases, change, R),
        is_settling=settling > _SETTLING**2,
    )


def _chances(states: StateVector, H: Floats, biases: Floats, change: Floats, R: Floats) -> Floats:
    """The posterior probability of each single cause of the predictions' `change`. All losses together are one more.

    Each cause has a normal size, and the same prior probability as the others of its kind.
    """
    losses = _USUAL_DRIFT * np.hstack([H[:, states[Block.PARAMETERS]], H[:, states[Block.LOSS]]])
    effects = np.hstack([losses, H[:, states[Block.OFFSET]] * biases])
    weighted = effects.T @ inverse(R + np.diag((_SHAPE_ERROR * change) ** 2))
    information = 1 + (weighted * effects.T).sum(axis=1)
    kinds = np.repeat([losses.shape[1], len(biases)], [losses.shape[1], len(biases)])
    chances = softmax(((weighted @ change) ** 2 / information - np.log(information)) / 2 - np.log(kinds))
    return np.delete(chances, losses.shape[1] - 1)


def _lasting(states: StateVector, change: Floats) -> Floats:
    lasting = change.copy()
    for block in _MOVING:
        lasting[states[block]] = 0.0
    return lasting


def _wear_jacobian(measurement: MeasurementModel, subspace: Subspace, draft: Draft) -> Floats:
    """Of the logarithm of `_dissipation`, in the filter's coordinates."""
    states, network, state = measurement.states, measurement.model.network, draft.prediction.state
    flows, nothing = (state.flow * network.is_pipe)[None], np.zeros((1, len(network.nodes)))
    gradients = replace(draft.jacobian.gradients, loss=flows, outflow=nothing)
    pipes = (gradients.of("loss_factor") * state.properties.loss_factor)[0, network.pipes]
    row = np.zeros((1, len(states)))
    row[:, states[Block.PARAMETERS]] = measurement.by_parameters(gradients, draft.prediction.setup.values)
    row[:, states[Block.LOSS]], row[:, states[Block.PIPES]] = pipes.sum(), pipes
    return subspace.reduce(row / (pipes.sum() + 1e-30))[0][0]


def _dissipation(states: StateVector, state: State, x: Floats) -> float:
    """What the pipes would lose at the flows of `state`, m x m3/s. Never zero."""
    network, properties = states.model.network, states.decode(x).properties
    losses = loss_derivatives(network, replace(state, properties=properties)).loss_factor * properties.loss_factor
    return float(np.abs(losses * state.flow)[network.pipes].sum()) + 1e-30
