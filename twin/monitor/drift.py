"""Whether the calibration has followed so much slow change that somebody should know."""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.kalman import Gaussian
from twin.estimation.subspace import Subspace
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block, StateVector
from twin.monitor.epochs import Draft
from twin.monitor.estimator import Innovation
from twin.network.headloss import loss_slopes
from twin.network.state import State

TOWN_SETTLING = 14 * 86400.0  # s: a town's calibration moves until it has seen each day of the week twice
_NOVEL = 3.0  # an innovation's variance over the reading's
_WEAR = math.log(1.15)  # of all losses together
_CLEAR = 4.0  # standard deviations that the wear must amount to
_SHOWN = 0.6  # of it must show in the heads and flows: losses and a meter's gain can also move against each other
_SETTLING = 0.03  # once better knowledge alone could move the wear by this much, drift is measured afresh
_PROBE = 0.12  # of a probe's reading
_BIAS = 4.5  # prior standard deviations of a sensor's offset or gain
_MOVING = (Block.NOISE, Block.SURGE, Block.SWING, Block.LEVELS, Block.SUPPLY, Block.FAULTS)  # their change is no drift


@dataclass
class DriftRecord:
    reference: Gaussian | None = (
        None  # the estimate from which drift is measured, plus what was learned and is no drift
    )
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
    is_settling: bool  # the losses are much better known than at the reference


def follow_reference(
    record: DriftRecord, states: StateVector, innovation: Innovation, before: Gaussian, estimate: Gaussian | None
) -> None:
    """Move the reference along with what was learned since `before` and is no drift, such as a rig's new operating
    point. There is no `estimate` while the calibration is too young to measure from."""
    epoch = innovation.epoch
    teaches = ~np.isnan(epoch.observed) & np.isfinite(epoch.outlying)
    is_novel = (innovation.S.diagonal() > _NOVEL * (epoch.white + epoch.lasting).diagonal())[teaches].any()
    if record.reference is None or estimate is None:
        record.reference = estimate
    elif is_novel and not states.is_town:
        record.reference = replace(record.reference, x=record.reference.x + estimate.x - before.x)


def news_of_drift(
    record: DriftRecord, measurement: MeasurementModel, subspace: Subspace, estimate: Gaussian, draft: Draft
) -> Drift | None:
    """The drift, if it has grown by a quarter since it was told, or has halved. `record.size` is then zero."""
    if record.reference is None:
        return None
    drift, epoch = _measure(measurement, subspace, estimate, record.reference, draft), draft.epoch
    if drift.is_settling and not record.size:
        record.reference = estimate
    elif drift.size > max(1.0, 1.25 * record.size):
        record.size, record.needs_contrast = drift.size, drift.wear == 1 and bool(epoch.sees_splits.any())
        return drift
    elif drift.size < 0.5 and ((epoch.sees_splits & epoch.is_steady).any() or not record.needs_contrast):
        record.size = 0.0
        return drift
    return None


def _measure(
    measurement: MeasurementModel, subspace: Subspace, estimate: Gaussian, reference: Gaussian, draft: Draft
) -> Drift:
    states, epoch, state = measurement.states, draft.epoch, draft.prediction.state
    now, then = subspace.expand(estimate.x), subspace.expand(reference.x)
    wear = math.log(_dissipation(states, state, now) / _dissipation(states, state, then))
    by_wear = _wear_jacobian(measurement, subspace, draft)
    settling = max(float(by_wear @ (reference.P - estimate.P) @ by_wear), 0.0)
    noise = np.sqrt((epoch.white + epoch.lasting).diagonal())
    clarity = np.linalg.norm(draft.jacobian.H[:, states[Block.LOSS].start] / noise)
    wear_size = abs(wear) / _WEAR
    if abs(wear) < _CLEAR * math.sqrt(settling + 1 / max(float(clarity), 1e-9) ** 2):
        wear_size = min(wear_size, 1.0)
    if wear_size > 1 and _shown_wear(measurement, draft, then, noise) / wear < _SHOWN:
        wear_size = 1.0

    readings = [*epoch.predicted, *(epoch.inputs.boundaries.get(gauge.name, 0.0) for gauge in states.drivers)]
    offset, gain = states[Block.OFFSET], states[Block.GAIN]
    shift = (now - then)[offset] + (now - then)[gain] * readings
    sizes = np.abs(shift) / np.maximum(_BIAS * np.hypot(states.sd[offset], states.sd[gain] * readings), 1e-30)
    if epoch.inputs.arrived is None:
        change = estimate.x - reference.x
        for block in _MOVING:
            change[states[block]] = 0.0
        of_probes = np.abs(epoch.H @ change) / np.maximum(_PROBE * np.abs(epoch.predicted), 8 * noise)
        sizes[: len(noise)] = np.where(states.is_probe, of_probes * epoch.is_steady, sizes[: len(noise)])

    parameters = states[Block.PARAMETERS]
    return Drift(
        size=float(max(wear_size, sizes.max(initial=0.0))),
        wear=math.exp(wear) if wear_size > 1 else 1.0,
        sensors={index: float(sizes[index]) for index in np.flatnonzero(sizes > 0.8).tolist()},
        before=states.parameter_prior.values(then[parameters]),
        after=states.parameter_prior.values(now[parameters]),
        known=1 - subspace.variances(estimate.P, parameters),
        is_settling=settling > _SETTLING**2,
    )


def _shown_wear(measurement: MeasurementModel, draft: Draft, then: Floats, noise: Floats) -> float:
    """The wear that best explains how the gauges' predictions differ from those of the state vector `then`."""
    states, prediction = measurement.states, draft.prediction
    x = then.copy()
    for block in _MOVING:
        x[states[block]] = prediction.setup.values.x[states[block]]
    try:
        change = (prediction.z - measurement.predict(x, prediction.inputs, prediction.faults).z) / noise
    except SolverError:
        return 0.0
    by_wear = draft.jacobian.H[:, states[Block.LOSS].start] / noise * ~states.is_probe
    return float(by_wear @ change / max(by_wear @ by_wear, 1e-30))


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
    losses = loss_slopes(network, replace(state, properties=properties)).loss_factor * properties.loss_factor
    return float(np.abs(losses * state.flow)[network.pipes].sum()) + 1e-30
