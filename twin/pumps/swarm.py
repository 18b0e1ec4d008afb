"""The paper's method: a modified particle swarm (MSPSO) sets every pump's speed, then NTPI pumps' speeds again."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twin.arrays import Flags, Floats
from twin.defaults import ITERATIONS, PARTICLES
from twin.errors import SolverError
from twin.network.solver import Solver
from twin.network.state import Moment
from twin.pumps.hour import run_hour
from twin.pumps.problem import HOUR, HOURS, Problem
from twin.pumps.stations import by_ntpi

_LEARNING = 2.0  # C1 and C2
_INERTIA = 1.0
_BETA = 1.42
_TOP_SPEED = 0.2  # of a particle, as a share of the range; with an inertia of one, a swarm flies apart without it
_PARTICLES_A_TASK = 4
_UNSOLVED = -1e9


@dataclass(frozen=True)
class Swarm:
    particles: int = PARTICLES
    iterations: int = ITERATIONS
    seed: int = 0


def search_by_swarm(
    problem: Problem, swarm: Swarm, executor: Executor | None, progress: Callable[[float], None]
) -> tuple[Floats, Floats, int]:
    """The best schedule found with all pumps on, the best with NTPI pumps, and the solves that they took."""
    random = np.random.default_rng(swarm.seed)
    running = np.ones((HOURS, len(problem.pumps)), dtype=bool)
    all_on, first = _fly(problem, running, swarm, random, executor, lambda done: progress(done / 2))
    running = by_ntpi(problem.banks, all_on) > 0
    fewer, second = _fly(problem, running, swarm, random, executor, lambda done: progress(0.5 + done / 2))
    return all_on, fewer, first + second


def _fly(
    problem: Problem,
    running: Flags,
    swarm: Swarm,
    random: np.random.Generator,
    executor: Executor | None,
    progress: Callable[[float], None],
) -> tuple[Floats, int]:
    """A particle is a day's speeds. Without tanks, each hour keeps its own bests: 24 swarms fly side by side."""
    slowest, fastest = problem.speed_limits[:, problem.bank_of]
    shape, top = (swarm.particles, *running.shape), _TOP_SPEED * (fastest - slowest)
    position, velocity = random.uniform(slowest, fastest, shape), np.zeros(shape)
    own_best, own_merit = position.copy(), np.full(shape[:2], -np.inf)
    solves = 0

    def sign() -> Floats:
        return (-1.0) ** np.floor(_BETA * random.random((*shape[:2], 1)))

    for iteration in range(swarm.iterations):
        position = np.clip(np.round(position + velocity, 4), slowest, fastest)
        tasks = np.split(position * running, range(_PARTICLES_A_TASK, swarm.particles, _PARTICLES_A_TASK))
        merits, counts = zip(*(executor.map if executor else map)(partial(_merits, problem), tasks), strict=True)
        merit, solves = np.vstack(merits), solves + sum(counts)
        if problem.has_tanks:
            merit[:] = merit.sum(axis=1, keepdims=True)
        is_better = merit > own_merit
        own_best[is_better], own_merit[is_better] = position[is_better], merit[is_better]
        best = own_best[own_merit.argmax(axis=0), np.arange(HOURS)]
        personal = _LEARNING * random.random(shape) * (own_best - position)
        social = _LEARNING * random.random(shape) * (best - position)
        velocity = np.clip((personal + social * sign() + _INERTIA * velocity) * sign(), -top, top)
        progress((iteration + 1) / swarm.iterations)
    return best * running, solves


def _merits(problem: Problem, schedules: Floats) -> tuple[Floats, int]:
    """(schedules, hours). The solver is new, so that the answer does not depend on who has run what before."""
    solver = Solver(problem.network)
    merits = np.full(schedules.shape[:2], _UNSOLVED)
    moments = [Moment()] * len(schedules)
    for number in range(HOURS):
        for row, schedule in enumerate(schedules):
            try:
                hour = run_hour(problem, solver, schedule[number], moments[row])
                merits[row, number], moments[row] = hour.merit, hour.moments[-1]
            except SolverError:
                moments[row] = replace(moments[row], time=(number + 1) * HOUR)
    return merits, solver.solves
