"""Systematic errors, which do not average out: sensors' biases, and pipes and demands unlike their group."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats, Ints
from twin.calibration.problem import Problem
from twin.calibration.residuals import Trial, Whitened, rescore
from twin.calibration.variance_components import Effects, VarianceComponents, estimate_components
from twin.model.state_vector import Block
from twin.site.parameter import OF_PIPES

# Of the noise: a systematic error with less effect on all the residuals together is left out of the fit.
_LEAST_EFFECT = 0.5


@dataclass(frozen=True, eq=False)
class ResidualAnalysis:
    """What a trial's residuals say about the errors."""

    trial: Trial
    model: Whitened
    residuals: Floats  # whitened, with no systematic error taken out
    effects: Effects  # whitened
    sizes: VarianceComponents
    systematic: Floats  # (snapshots, compared, errors) SI: the independent ones that a fit should allow for


def analyse_residuals(problem: Problem, trial: Trial) -> ResidualAnalysis:
    count, fitted, scatter = problem.compared, len(problem.variables), trial.scatter
    groups = _error_columns(problem)
    columns, shifts = np.concatenate(groups), trial.scores[:, count:]
    linearised = problem.linearise(trial.values, shifts * np.nan_to_num(trial.sigma[:, count:], posinf=0.0), columns)
    trial = rescore(problem, trial.errors, trial.values, linearised, shifts, trial.latent)
    model = Whitened(trial, problem.variables.sd, scatter, trial.scores)
    by_error = np.multiply(linearised.by_state, problem.measurement.states.sd[columns], out=linearised.by_state)
    plain = Effects(*np.split(by_error, np.cumsum([len(group) for group in groups[:2]]), axis=2))
    effects = Effects._make(model.whiten(part) for part in plain)
    residuals = model.target + model.matrix[:, fitted:] @ trial.latent
    readings = int(np.isfinite(trial.sigma[:, :count]).sum())
    sizes, seen = estimate_components(residuals, model.matrix[:, :fitted], readings, effects, 1 / scatter)

    # Allowing for more than the usual errors would let them stand in for the parameters.
    noise = sizes.typical(sizes.noise)
    multiples = 1.0, noise * min(sizes.typical(sizes.bias), 1.0), min(sizes.typical(sizes.model), 1.0)
    sized = [multiple * part for multiple, part in zip(multiples, seen, strict=True)]
    strengths, axes = np.linalg.eigh(sum(part @ part.T for part in sized))
    matters = strengths > (_LEAST_EFFECT * noise / scatter) ** 2
    axes = axes[:, matters] / np.sqrt(strengths[matters])
    parts = zip(multiples, plain, sized, strict=True)
    systematic = np.sum([multiple * (whole @ (part.T @ axes)) for multiple, whole, part in parts], axis=0)

    # What an offset can stand for is left to it, so that it is the mean residual of the model as that is reported.
    offsets = problem.variables.offsets
    by_offset = model.matrix[:, offsets]
    taken = np.linalg.solve(
        by_offset.T @ by_offset + np.eye(by_offset.shape[1]), by_offset.T @ model.whiten(systematic)
    )
    systematic -= (linearised.by_variable * problem.variables.sd)[..., offsets] @ taken
    return ResidualAnalysis(trial, model, residuals, effects, sizes, systematic)


def _error_columns(problem: Problem) -> tuple[Ints, Ints, Ints]:
    """The entries of x for each part of `Effects`. What is fitted on its own has no further error."""
    states, network = problem.measurement.states, problem.network
    is_error = states.sd > 0
    is_error[problem.variables.columns] = False
    single = [item for item in problem.variables.unknowns.items if len(item.elements) == 1]
    links = [item.elements[0] for item in single if item.property in OF_PIPES]
    nodes = [item.elements[0] for item in single if item.property == "demand_factor"]
    is_error[states[Block.PIPES]] &= ~np.isin(network.pipes, links)
    is_error[states[Block.CONSUMERS]] &= ~np.isin(states.consumers, nodes)
    sensors = np.r_[states[Block.OFFSET], states[Block.GAIN]]
    # A gain hides behind the parameters, so the residuals say little of its size.
    is_stated = np.array([gauge.sensor.accuracy is not None for gauge in states.gauges] + [True] * len(states.gauges))
    elements = np.r_[states[Block.PIPES], states[Block.CONSUMERS]]
    stated, unstated = sensors[is_stated], sensors[~is_stated]
    if problem.demand:
        # The mean swing of a zone is not its meter's error. A `demand_factor` stands for it, where there is one.
        is_fitted = np.zeros(len(network.nodes))
        for item in problem.variables.unknowns.items:
            is_fitted[item.elements if item.property == "demand_factor" else []] = 1.0
        is_free = (problem.demand.sd > 0) & (states.zones.total(is_fitted) == 0)
        stated = np.concatenate([stated, np.r_[states[Block.DEMAND]][is_free]])
    return stated[is_error[stated]], unstated[is_error[unstated]], elements[is_error[elements]]
