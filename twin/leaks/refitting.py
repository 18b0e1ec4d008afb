"""Fit x anew for one hypothesis.

Heads and flows change smoothly with the pipes, so all hypotheses can share one linear model. Salt does not: a leak
turns a flow round, and a probe then depends on other pipes.
"""

from dataclasses import replace

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.leaks.candidate import Candidate, Solved, weigh_solved

_STEPS = 6
_FRACTIONS = (1.0, 0.4, 0.15)
_CONVERGED = 0.3  # in log probability


def refitted(candidate: Candidate, log_prior: float) -> Candidate:
    """Gauss-Newton with a line search. What the last step promises and no step delivers is not credited."""
    problem, nodes, onset = candidate.linear.problem, candidate.nodes, candidate.onset
    point: tuple[Floats, Floats] | None = candidate.linear.x, candidate.sizes
    promised = 0.0
    for _ in range(_STEPS):
        if point is None:
            break
        try:
            linear = problem.linearise(point[0], nodes, point[1], onset)
            solved = Solved(nodes, point[1], np.column_stack([linear.residual, linear.open_signatures(nodes, onset)]))
            (candidate,) = weigh_solved(linear, onset, [solved], log_prior)
            point, promised = _step(candidate, solved.sizes)
        except SolverError:
            break
    return replace(candidate, log_posterior=candidate.log_posterior - promised)


def _step(candidate: Candidate, sizes: Floats) -> tuple[tuple[Floats, Floats] | None, float]:
    """A better x and sizes if there are any, and how much of the linear model's promise stays undelivered."""
    linear, problem = candidate.linear, candidate.linear.problem
    scale = problem.scales[candidate.scale]
    precision = np.linalg.inv(linear.covariance(scale, given_x=True))

    def cost(x: Floats, predicted: Floats) -> float:
        error = problem.observed - predicted
        return float(error @ precision @ error + problem.errors.distance(x, scale)) / 2

    whitened = linear.whiteners[candidate.scale] @ candidate.error
    least, now = float(whitened @ whitened) / 2, cost(linear.x, linear.predicted)
    target = linear.likeliest_x(candidate.error, candidate.scale)
    for fraction in _FRACTIONS if now - least > _CONVERGED else ():
        x = linear.x + fraction * (target - linear.x)
        tried = sizes + fraction * (candidate.sizes - sizes)
        then = cost(x, problem.predicted(x, candidate.nodes, tried, candidate.onset))
        if then < now - _CONVERGED / 3:
            return (x, tried), max(then - least, 0.0)
    return None, max(now - least, 0.0)
