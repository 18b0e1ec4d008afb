"""The fast method without tanks, where each hour is a problem of its own with one speed a bank."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.stats import qmc

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.network.solver import Solver
from twin.network.state import Moment
from twin.pumps.exchange import matching_speed
from twin.pumps.hour import PENALTY, Hour, run_hour, shortfall
from twin.pumps.jacobians import Jacobians, jacobians_of
from twin.pumps.problem import HOURS, Problem
from twin.pumps.stations import by_ntpi

_TRIALS = 30
_RESTARTS = 3
_ZOOMS = 7
_FEW_COMBINATIONS = 36
_LEAST_GAIN = 2e-5  # of NPRI, for one more solve
_WORTH_A_CHANGE = 1e-3  # of NPRI, for leaving the NTPI
_NEGLIGIBLE = 2e-4  # of NPRI
_IDLING = 0.1  # duty
_TIGHT = 0.03  # slack that counts as being held back by a limit


@dataclass(frozen=True, eq=False)
class _Choice:
    counts: Ints  # (banks,)
    speeds: Floats  # (banks,)
    hour: Hour


def search_hours(problem: Problem, solver: Solver, progress: Callable[[float], None]) -> tuple[Floats, Floats]:
    """The best schedule with all pumps on, and the best with NTPI pumps, or another number where that is needed."""
    all_on: list[_Choice] = []
    for number in range(HOURS):
        all_on.append(_all_on(problem, solver, number, all_on[-1] if all_on else None))
        progress((number + 1) / HOURS / 2)
    first = np.array([problem.pump_speeds(choice.counts, choice.speeds) for choice in all_on])
    chosen: list[_Choice] = []
    for number, counts in enumerate(problem.counts(by_ntpi(problem.banks, first))):
        start = chosen[-1].hour.moments[-1] if chosen else Moment()
        choice = _recounted(solver, all_on[number], counts, start)
        if choice is None or all_on[number].hour.merit > choice.hour.merit + _WORTH_A_CHANGE or _is_held_back(choice):
            choice = _best_counts(solver, choice or all_on[number], all_on[number], start)
        chosen.append(_without_idlers(solver, choice, start))
        progress(0.5 + (number + 1) / HOURS / 2)
    return first, np.array([problem.pump_speeds(choice.counts, choice.speeds) for choice in chosen])


def _all_on(problem: Problem, solver: Solver, number: int, before: _Choice | None) -> _Choice:
    """From the speeds of the hour before, and from others too: on hilly ground the NPRI has several peaks."""
    counts = np.array([bank.size for bank in problem.banks])
    start = before.hour.moments[-1] if before else Moment()
    speeds = before.speeds if before else np.array([bank.fixed_speed for bank in problem.banks])
    best = _climb(problem, solver, counts, speeds, start)
    slowest, fastest = problem.speed_limits
    shares = qmc.Halton(len(counts), scramble=False).fast_forward(1 + _RESTARTS * number).random(_RESTARTS)
    for speeds in slowest + shares * (fastest - slowest) if (fastest > slowest).any() else ():
        with suppress(SolverError):
            other = _climb(problem, solver, counts, speeds, start)
            best = other if other.hour.merit > best.hour.merit + _NEGLIGIBLE else best
    return best


def _best_counts(solver: Solver, best: _Choice, all_on: _Choice, start: Moment) -> _Choice:
    """Try other numbers of pumps, nearest first, until none does better."""
    sizes, tried = [bank.size for bank in best.hour.problem.banks], {tuple(best.counts)}
    while True:
        before = best
        for counts in _other_counts(before.counts, sizes):
            if counts not in tried:
                tried.add(counts)
                other = _recounted(solver, before, np.array(counts), start)
                if other and other.hour.merit > best.hour.merit + _WORTH_A_CHANGE:
                    best = other
        if best is before and all_on.hour.merit > best.hour.merit + _WORTH_A_CHANGE:
            best = all_on
        if best is before:
            return best


def _other_counts(counts: Ints, sizes: list[int]) -> list[tuple[int, ...]]:
    """Every combination where they are few. Else any number in one bank, and a pump of one bank for another's."""
    if math.prod(size + 1 for size in sizes) <= _FEW_COMBINATIONS:
        others = np.array(list(product(*(range(size + 1) for size in sizes))))
    else:
        units = np.eye(len(sizes), dtype=np.int64)
        moves = [unit * step for unit, size in zip(units, sizes, strict=True) for step in range(-size, size + 1)]
        others = counts + np.array([*moves, *(more - fewer for more, fewer in permutations(units, 2))])
        others = others[((others >= 0) & (others <= sizes)).all(axis=1)]
    return [tuple(other) for other in sorted(others.tolist(), key=lambda other: (np.abs(other - counts).sum(), other))]


def _without_idlers(solver: Solver, best: _Choice, start: Moment) -> _Choice:
    """Stop the pumps that deliver next to nothing. The NTPI keeps them on, because they turn nearly as fast."""
    for number, bank in enumerate(best.hour.problem.banks):
        while best.counts[number] and best.hour.duties[1, bank.columns[0]] < _IDLING:
            other = _recounted(solver, best, best.counts - (np.arange(len(best.counts)) == number), start)
            if other is None or other.hour.merit < best.hour.merit - _NEGLIGIBLE:
                break
            best = other
    return best


def _is_held_back(choice: _Choice) -> bool:
    """Where no limit binds, other numbers of pumps can only do the same work at other speeds."""
    slowest, fastest = choice.hour.problem.speed_limits
    at_limit = (np.minimum(choice.speeds - slowest, fastest - choice.speeds) < 2e-3) & (choice.counts > 0)
    return bool(at_limit.any() or choice.hour.slack.min() < _TIGHT)


def _recounted(solver: Solver, known: _Choice, counts: Ints, start: Moment) -> _Choice | None:
    problem, speeds = known.hour.problem, known.speeds.copy()
    for number in np.flatnonzero((counts != known.counts) & (counts > 0)).tolist():
        bank = problem.banks[number]
        speeds[number] = bank.limited(matching_speed(known.hour, bank, counts[number])[0])
    try:
        return _climb(problem, solver, counts, speeds, start)
    except SolverError:
        return None


def _climb(problem: Problem, solver: Solver, counts: Ints, speeds: Floats, start: Moment) -> _Choice:
    """A trust-region search. Pressures are linearised and the utility is not, so a step sees past its corners."""

    def tried(speeds: Floats) -> _Choice:
        speeds = np.clip(np.round(speeds, 4), *problem.speed_limits)
        return _Choice(counts, speeds, run_hour(problem, solver, problem.pump_speeds(counts, speeds), start))

    slowest, fastest = problem.speed_limits
    best, reach = tried(speeds), (fastest - slowest) * (counts > 0)
    jacobians = None
    for _ in range(_TRIALS if reach.any() else 0):
        jacobians = jacobians or jacobians_of(best.hour)
        bounds = np.maximum(slowest - best.speeds, -reach), np.minimum(fastest - best.speeds, reach)
        step, promised = _best_step(best.hour, jacobians, *bounds)
        if promised < _LEAST_GAIN:
            break
        try:
            other = tried(best.speeds + step)
        except SolverError:
            other = best
        gained, length = other.hour.merit - best.hour.merit, np.abs(step).max()
        if gained > 0:
            best, jacobians = other, None
        if gained < 0.25 * promised:
            reach = np.minimum(reach, length / 2)
        elif gained > 0.75 * promised:
            reach = np.where(reach > 0, np.maximum(reach, 2 * length), 0)
        if reach.max() < 1e-4:
            break
    return best


def _best_step(hour: Hour, jacobians: Jacobians, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The change of speeds that the linearised hour likes best, and its gain, by sampling ever smaller boxes."""
    reachable = hour.slack < np.maximum(-low, high) @ np.abs(jacobians.slack)
    slack, by_speed = hour.slack[reachable], jacobians.slack[:, reachable]
    nodes = int(reachable[-len(hour.pressure) :].sum())

    def value(steps: Floats) -> Floats:
        extended_utility = hour.problem.extended_utility(hour.pressure + steps @ jacobians.pressure) @ hour.weights
        return extended_utility - PENALTY * shortfall(slack + steps @ by_speed, nodes)

    points = _sample(len(low))
    step, width = np.zeros(len(low)), high - low
    here = best = float(value(step))
    for _ in range(_ZOOMS):
        steps = np.clip(step + points * width, low, high)
        values = value(steps)
        if values.max() > best:
            step, best = steps[values.argmax()], float(values.max())
        width = width * 0.4
    return step, best - here


@cache
def _sample(size: int) -> Floats:
    """Points in a box from -1 to 1: spread evenly, along each axis, and along the diagonal."""
    spread = 2 * qmc.Halton(size, scramble=False).random(12 * size) - 1
    lines = np.vstack([np.eye(size), np.ones(size)])
    return np.vstack([spread, *(share * lines for share in (-0.6, -0.2, 0.2, 0.6))])
