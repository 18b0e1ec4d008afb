"""The method of Shahsavandi et al. (2024): differential evolution on their Eq. 1."""

import math
import pickle
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution

from twin.arrays import Floats
from twin.calibration.equation import equation_one
from twin.calibration.problem import Problem
from twin.errors import SolverError

_TOLERANCE = 1e-3  # the population's standard deviation of Eq. 1, over its mean
_LARGEST_POPULATION = 300
_LEAST_TASK = 12  # candidates; a task opens its own solver
_MOST_TASKS = 16
_UNSOLVED = 1e30


def fit_by_evolution(
    problem: Problem, seed: int, generations: int, executor: Executor | None, progress: Callable[[float], None]
) -> tuple[Floats, bool]:
    """The best values, and whether the population converged. Neither depends on the executor."""
    variables = problem.variables
    task = partial(_costs, pickle.dumps(problem))

    def costs_of(population: Floats) -> Floats:
        tasks = np.array_split(population.T, min(math.ceil(population.shape[1] / _LEAST_TASK), _MOST_TASKS))
        results = list((executor.map if executor else map)(task, tasks))
        problem.solver.solves += sum(solves for _, solves in results)
        return np.concatenate([costs for costs, _ in results])

    first: list[float] = []

    def report(intermediate_result: OptimizeResult) -> None:
        # The population's spread falls about geometrically, and `convergence` is the tolerance over it.
        distance = -math.log(min(max(intermediate_result.convergence, 1e-300), 1.0))
        first.append(max(distance, *first[-1:], 1e-9))
        progress(max(intermediate_result.nit / generations, 1 - distance / first[-1]))

    result = differential_evolution(
        costs_of,
        list(zip(variables.low, variables.high, strict=True)),
        maxiter=generations,
        popsize=min(15, max(_LARGEST_POPULATION // len(variables), 1)),
        tol=_TOLERANCE,
        atol=1e-6,
        rng=seed,
        callback=report,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return result.x, bool(result.success)


def _costs(pickled: bytes, candidates: Floats) -> tuple[list[float], int]:
    """A solver's last digits depend on what it solved before, so every task starts from the same bytes."""
    problem: Problem = pickle.loads(pickled)
    costs = []
    for values in candidates:
        try:
            costs.append(equation_one(problem.snapshots, problem.predict(values)) or 0.0)
        except SolverError:
            costs.append(_UNSOLVED)
    return costs, problem.solver.solves
