"""Whether a closed pipe explains the readings as well as the leaks do."""

import math
from dataclasses import replace

import numpy as np

from twin.errors import SolverError
from twin.faults.kinds import Blockage
from twin.leaks.candidate import Solved, weigh_solved
from twin.leaks.problem import LinearModel
from twin.leaks.ranking import Ranking
from twin.leaks.refitting import refitted
from twin.model.state_vector import Block

_PRIOR = 0.1  # that some pipe is closed
_FINALISTS = 3


def closed_pipe(ranking: Ranking, most: int) -> int | None:
    """A pipe whose closure explains the readings better than any leaks. About `most` pipes are solved."""
    problem, best = ranking.linear.problem, ranking.candidates[0]
    linear = problem.linearise(np.zeros_like(ranking.linear.x))
    whitener = linear.whiteners[linear.middling_scale]
    phases = np.unique(problem.phase_of_row[problem.phase_of_row >= 0]).tolist()
    options = []
    for pipe in _suspects(linear, phases, most):
        try:
            closed = replace(problem, blockage=Blockage(pipe)).predicted(linear.x, (), np.zeros(0), 0)
        except SolverError:
            continue
        change = closed - linear.predicted
        errors = (linear.residual - change * (problem.phase_of_row >= np.array(phases)[:, None])) @ whitener.T
        misfits = (errors**2).sum(axis=1)
        options.append((misfits.min(), pipe, phases[misfits.argmin()]))
    log_prior = math.log(_PRIOR / max(len(problem.network.pipes), 1) / len(phases))
    likeliest, to_beat = None, best.log_posterior
    for _, pipe, onset in sorted(options)[:_FINALISTS]:
        own = replace(problem, blockage=Blockage(pipe)).linearise(linear.x, onset=onset)
        (first,) = weigh_solved(own, onset, [Solved((), np.zeros(0), own.residual[:, None])], log_prior)
        if (found := refitted(first, log_prior)).log_posterior > to_beat and found.explains:
            likeliest, to_beat = pipe, found.log_posterior
    return likeliest


def _suspects(linear: LinearModel, phases: list[int], most: int) -> list[int]:
    """The pipes in which more loss, from some phase on, would move the sensors most nearly as they moved."""
    problem, whitener = linear.problem, linear.whiteners[linear.middling_scale]
    pipes = problem.network.pipes
    losses, matches = linear.H[:, problem.measurement.states[Block.PIPES]], []
    for phase in phases:
        signatures = whitener @ (losses * (problem.phase_of_row >= phase)[:, None])
        matches.append(whitener @ linear.residual @ signatures / (np.linalg.norm(signatures, axis=0) + 1e-9))
    return pipes[np.argsort(-np.max(matches, axis=0), kind="stable")[:most]].tolist()
