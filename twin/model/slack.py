"""The noise that slack pipes cause at the probes.

A pipe is slack when its flow is so small, beside its uncertainty, that it may be nil or reversed. Derivatives miss the
salt that would then seep through it, and the transport misses how long it may hold old water.
"""

from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.estimation.kalman import Gaussian
from twin.estimation.subspace import Subspace
from twin.model.measurement import Jacobian, MeasurementModel, Prediction
from twin.stored import Array
from twin.tracer import SteadySalt, steady_salt

_MOST_LINKS = 400  # the covariance of all flows costs the cube of this
_MOST_SLACK = 12
_REACH = 4.0  # standard deviations of a flow that are tried
_STALE = 0.3  # standard deviations by which a flow may move before all is worked out anew
_TRAVELS = 7.5 * 2.0 ** np.arange(10)  # s that water may take through a slack pipe
_ONWARD = 15.0  # s from there until a probe shows it
_EVER_POSSIBLE = 0.25  # of the seepage: the flows creep
_OF_OLD_WATER = 0.5  # plug flow delivers e times what a fading memory does, which is to count as five deviations


@dataclass
class _Survey:
    """The slack pipes of one state and estimate."""

    flow: Array  # (links,) m3/s
    sd: Array  # (links,) their standard deviations
    salt: Array  # (nodes,) the steady pattern
    x: Array  # the estimate
    uncertainty: float
    pipes: Array
    seepage: Array  # (2, probes) standard deviations downwards and upwards, kg/m3
    exposure: Array  # (travels, probes, pipes) the share of a probe's water that may be this old


@dataclass
class Slack:
    """What is remembered between steps. `salt` and `turned` fade, each row over one of the travel times."""

    survey: _Survey | None = None
    salt: Array | None = None  # (travels, nodes) as it was
    turned: Array | None = None  # (travels, links) from 0 to 1: the flow has changed, and may have turned round
    possible: Array | None = None  # (probes,) the share of the seepage that no reading has ruled out
    unnoticed: float = 0.0  # s for which a change that the model has only just taken in has been at work


def slack_noise(
    measurement: MeasurementModel,
    subspace: Subspace,
    estimate: Gaussian,
    prediction: Prediction,
    jacobian: Jacobian,
    slack: Slack,
    seconds: float,
) -> Floats:
    """Each probe's standard deviations in a step of `seconds`, (3, probes): seepage that lowers it, seepage that
    raises it, and old water."""
    network, salt, flow = measurement.model.network, prediction.inputs.salt, prediction.state.flow
    if prediction.salt is None or salt is None or len(flow) > _MOST_LINKS:
        return np.zeros((3, len(measurement.probes)))
    earlier = prediction.salt.tracer.initial[None] if slack.salt is None else slack.salt
    turned = np.zeros((1, len(flow))) if slack.turned is None else slack.turned
    survey, possible = slack.survey, np.ones(len(measurement.probes)) if slack.possible is None else slack.possible
    if survey is None or not _still_holds(survey, estimate, prediction.salt, flow):
        survey, turn = _survey(measurement, subspace, estimate, prediction, prediction.salt, jacobian, survey)
        slack.survey, turned = survey, np.maximum(turned, turn)
        possible = np.minimum(possible + turn[survey.pipes].max(initial=0.0), 1.0)
    if slack.unnoticed:
        left, slack.unnoticed = _left(slack.unnoticed), 0.0
        earlier, turned = salt + (earlier - salt) * left, turned * left
    starts, ends = network.start[survey.pipes], network.end[survey.pipes]
    gone = np.abs(earlier - salt)
    across = turned[:, survey.pipes] * np.abs(salt[starts] - salt[ends])
    old = np.maximum(np.maximum(gone[:, starts], gone[:, ends]), across)
    stale = _OF_OLD_WATER * (survey.exposure * old[:, None, :]).max(axis=(0, 2), initial=0.0)
    left = _left(seconds)
    slack.salt, slack.turned, slack.possible = salt + (earlier - salt) * left, turned * left, possible
    return np.vstack([survey.seepage * possible, stale])


def rule_out_seepage(slack: Slack, residual: Floats, is_steady: Flags) -> None:
    """A settled probe that reads as predicted has little seepage, until the flows change. Arrays are (probes,)."""
    if slack.survey and slack.possible is not None:
        shown = np.abs(residual) / 2 / np.maximum(slack.survey.seepage.max(axis=0), 1e-12)
        slack.possible = np.where(is_steady, np.maximum(np.fmin(slack.possible, shown), _EVER_POSSIBLE), 1.0)


def _left(seconds: float) -> Floats:
    """(travels, 1) the share of old water that is still to come out."""
    return np.exp(-seconds / (_TRAVELS + _ONWARD))[:, None]


def _still_holds(survey: _Survey, estimate: Gaussian, salt: SteadySalt, flow: Floats) -> bool:
    return bool(
        (np.abs(flow - survey.flow) <= _STALE * survey.sd + 0.05 * np.abs(flow)).all()
        and abs(_uncertainty(estimate) - survey.uncertainty) < 0.5
        and np.abs(salt.nodes - survey.salt).max() <= 0.1 * salt.nodes.max()
    )


def _uncertainty(estimate: Gaussian) -> float:
    return float(np.minimum(estimate.P.diagonal(), 1.0).sum())


def _survey(
    measurement: MeasurementModel,
    subspace: Subspace,
    estimate: Gaussian,
    prediction: Prediction,
    salt: SteadySalt,
    jacobian: Jacobian,
    last: _Survey | None,
) -> tuple[_Survey, Floats]:
    """The survey, and how far the boundaries have moved each flow since the `last`, from 0 to 1."""
    flow = prediction.state.flow
    of_flows = measurement.flow_jacobian(prediction, jacobian.gradients.around, np.eye(len(flow)))
    H, outside = subspace.reduce(of_flows.H)
    covariance = H @ estimate.P @ H.T + outside
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0.0)) + 1e-6 * np.abs(flow).max() + 1e-15
    firmness = np.where(measurement.model.network.is_pipe, np.abs(flow) / sd, np.inf)
    pipes = np.argsort(firmness, kind="stable")[: min((firmness < _REACH).sum(), _MOST_SLACK)]
    gradients = salt.gradients(measurement.probes)
    moves = _REACH * covariance[pipes] / sd[pipes, None]
    moved = np.zeros(len(flow))
    if last:  # what has been learned meanwhile moves no real water
        moved = flow - last.flow - H @ (estimate.x - last.x)
    survey = _Survey(
        flow=flow,
        sd=sd,
        salt=salt.nodes,
        x=estimate.x,
        uncertainty=_uncertainty(estimate),
        pipes=pipes,
        seepage=_seepage(measurement, prediction, salt, gradients.of_flows, np.vstack([moves, -moves])),
        exposure=_exposure(measurement, prediction, salt, gradients.of_links, pipes, sd[pipes]),
    )
    return survey, np.minimum(np.abs(moved) / sd, 1.0)


def _seepage(
    measurement: MeasurementModel, prediction: Prediction, salt: SteadySalt, of_flows: Floats, moves: Floats
) -> Floats:
    """How much farther the probes go than their derivatives say, when the flows make any of these moves."""
    state, sources, probes = prediction.state, prediction.setup.sources, measurement.probes
    if sources is None or not len(moves):
        return np.zeros((2, len(probes)))
    moved = [
        steady_salt(
            salt.tracer,
            replace(state, flow=state.flow + move),
            sources,
            prediction.setup.values.mixing,
            prediction.inputs.salt,
        )
        for move in moves
    ]
    real = np.array([other.nodes[probes] for other in moved]) - salt.nodes[probes]
    linear = moves @ of_flows.T
    beyond = real - np.clip(real, np.minimum(linear, 0), np.maximum(linear, 0))
    return np.array([-beyond, beyond]).max(axis=1, initial=0.0) / _REACH


def _exposure(
    measurement: MeasurementModel, prediction: Prediction, salt: SteadySalt, of_links: Floats, pipes: Ints, sd: Floats
) -> Floats:
    """The slower a pipe, the longer it holds old water, but the less of it comes out, at whichever end."""
    network, routes = measurement.model.network, salt.routes
    nodes = np.arange(len(network.nodes))
    of_nodes = of_links @ (routes.tail[:, None] == nodes) + (measurement.probes[:, None] == nodes)
    volume = np.pi / 4 * prediction.state.properties.diameter[pipes] ** 2 * network.length[pipes]
    passing, exposure = volume / _TRAVELS[:, None], np.zeros((len(_TRAVELS), len(measurement.probes), len(pipes)))
    for tips, sign in ((network.end[pipes], 1), (network.start[pipes], -1)):
        towards = sign * prediction.state.flow[pipes]
        others = np.maximum(routes.arriving[tips] + routes.entering[tips] - np.maximum(towards, 0), 0)
        share = passing / (passing + others) * (np.abs(passing - towards) < _REACH * sd)
        exposure = np.maximum(exposure, share[:, None, :] * of_nodes[:, tips] * network.is_junction[tips])
    return exposure
