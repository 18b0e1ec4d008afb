"""The fast method with tanks: successive linear programs over the day's speeds and numbers of pumps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.network.solver import Solver
from twin.pumps.exchange import matching_speed
from twin.pumps.hour import Hour, run_day, run_hour
from twin.pumps.jacobians import Jacobians, jacobians_of
from twin.pumps.problem import HOURS, Problem
from twin.pumps.program import Switch, best_step

_PUMP_HOUR = 5e-4  # of one hour's NPRI: a pump that does no good is stopped
_ROUNDS = 20
_WORTH_A_ROUND = 0.012  # of the hours' summed NPRI
_PATIENCE = 3  # rounds that gain less
_NEARLY = 0.02  # a shortfall that the margins still cover
_HEADROOM = 0.9  # the highest duty for which a pump is spared


@dataclass(frozen=True, eq=False)
class _Plan:
    counts: Ints  # (hours, banks)
    speeds: Floats  # (hours, banks)
    hours: list[Hour]

    @cached_property
    def value(self) -> float:
        return sum(hour.merit for hour in self.hours) - _PUMP_HOUR * self.counts.sum()

    @property
    def shortfall(self) -> float:
        return sum(hour.shortfall for hour in self.hours)

    @cached_property
    def jacobians(self) -> list[Jacobians]:
        return [jacobians_of(hour) for hour in self.hours]

    @property
    def schedule(self) -> Floats:
        return self.hours[0].problem.pump_speeds(self.counts, self.speeds)


def search_day(
    problem: Problem, solver: Solver, usual: Floats, progress: Callable[[float], None]
) -> tuple[Floats, Floats]:
    """The best schedule found with all pumps on, and the best with any number of them.

    `usual`, (hours, pumps), is the share of each hour that the model's own controls run each pump.
    """
    counts = np.tile([bank.size for bank in problem.banks], (HOURS, 1))
    speeds = np.tile([bank.fixed_speed for bank in problem.banks], (HOURS, 1))
    all_on = _tuned(solver, _run(problem, solver, counts, speeds), reach=0.1, steps=24)
    progress(0.2)
    best = _thinned(solver, all_on)
    if best.shortfall > _NEARLY:
        so_far = np.stack([usual[:, bank.columns].sum(axis=1).cumsum() for bank in problem.banks], axis=1)
        counts = np.diff(np.floor(so_far + 0.5), axis=0, prepend=0).astype(np.int64)
        best = _better(best, _tried(solver, best, counts, speeds, reach=0.1, steps=16))
    most, patience = counts.size // 4, _PATIENCE
    for number in range(_ROUNDS):
        progress(0.3 + 0.65 * number / _ROUNDS)
        step, switches, _ = best_step(best.hours, best.jacobians, _bounds(best, 0.04), _switches(solver, best), most)
        if not switches:
            break
        counts, speeds = best.counts.copy(), best.speeds + step
        for switch in switches:
            counts[switch.hour, switch.bank], speeds[switch.hour, switch.bank] = switch.count, switch.speed
        other = _tried(solver, best, counts, speeds, reach=0.03, steps=10)
        if other.value <= best.value:
            most = len(switches) // 2
        patience -= other.value < best.value + _WORTH_A_ROUND and best.shortfall < _NEARLY
        best = _better(best, other)
        if not most or not patience:
            break
    best = _better(best, _tuned(solver, best, reach=0.004, steps=6))
    return all_on.schedule, _better(best, all_on).schedule


def _better(one: _Plan, other: _Plan) -> _Plan:
    return other if other.value > one.value else one


def _tried(solver: Solver, known: _Plan, counts: Ints, speeds: Floats, reach: float, steps: int) -> _Plan:
    """Other numbers of pumps with their speeds tuned, or `known` where EPANET cannot solve them."""
    try:
        return _tuned(solver, _run(known.hours[0].problem, solver, counts, speeds), reach, steps)
    except SolverError:
        return known


def _run(problem: Problem, solver: Solver, counts: Ints, speeds: Floats) -> _Plan:
    speeds = np.clip(np.round(speeds, 4), *problem.speed_limits)
    return _Plan(counts, speeds, run_day(problem, solver, problem.pump_speeds(counts, speeds)))


def _bounds(plan: _Plan, reach: float | Floats) -> tuple[Floats, Floats]:
    slowest, fastest = plan.hours[0].problem.speed_limits
    free = np.where(plan.counts > 0, reach, 0.0)
    return np.maximum(slowest - plan.speeds, -free), np.minimum(fastest - plan.speeds, free)


def _tuned(solver: Solver, plan: _Plan, reach: float, steps: int) -> _Plan:
    """Better speeds for the same pumps.

    Every step is taken, because the next one mends what this one's linearisation got wrong. A speed that turns
    back may move half as far from then on, and all may move less as the steps run out.
    """
    if not np.ptp(plan.hours[0].problem.speed_limits, axis=0).any():
        return plan
    best, last = plan, np.zeros(plan.speeds.shape)
    reaches = np.full(plan.speeds.shape, reach)
    for limit in np.geomspace(reach, 1e-3, steps):
        step, _, promised = best_step(plan.hours, plan.jacobians, _bounds(plan, reaches))
        if promised < 1e-4:
            break
        try:
            plan = _run(plan.hours[0].problem, solver, plan.counts, plan.speeds + step)
        except SolverError:
            reaches = reaches / 2
            continue
        reaches = np.minimum(reaches * np.where(step * last < 0, 0.5, 1.2), limit)
        best, last = _better(best, plan), step
    return best


def _thinned(solver: Solver, plan: _Plan) -> _Plan:
    """The fewest pumps that do the same work. Against a tank's lift, speeds vary too little for the NTPI to tell."""
    problem = plan.hours[0].problem
    counts, speeds = plan.counts.copy(), plan.speeds.copy()
    for row, hour in enumerate(plan.hours):
        for column, bank in enumerate(problem.banks):
            for count in range(bank.size - 1, 0, -1):
                speed, duty = matching_speed(hour, bank, count)
                if speed == bank.limited(speed) and duty < _HEADROOM:
                    counts[row, column], speeds[row, column] = count, speed
    if (counts == plan.counts).all():
        return plan
    return _tried(solver, plan, counts, speeds, reach=0.03, steps=10)


def _switches(solver: Solver, plan: _Plan) -> list[Switch]:
    """One pump more and one fewer, in each bank and hour, each tried for that hour alone."""
    problem, found = plan.hours[0].problem, []
    for number, hour in enumerate(plan.hours):
        for column, bank in enumerate(problem.banks):
            running = plan.counts[number, column]
            for count in (count for count in (running - 1, running + 1) if 0 <= count <= bank.size):
                counts, speeds = plan.counts[number].copy(), plan.speeds[number].copy()
                counts[column] = count
                if count:
                    speeds[column] = bank.limited(matching_speed(hour, bank, count)[0])
                try:
                    trial = run_hour(problem, solver, problem.pump_speeds(counts, speeds), hour.moments[0])
                except SolverError:
                    continue
                is_limit = np.isfinite(hour.slack) & np.isfinite(trial.slack)
                slack = np.subtract(trial.slack, hour.slack, out=np.zeros(len(is_limit)), where=is_limit)
                gain = trial.extended_utility - hour.extended_utility - _PUMP_HOUR * (count - running)
                levels = trial.tank_heads[-1] - hour.tank_heads[-1]
                found.append(Switch(number, column, count, speeds[column], gain, levels, slack))
    return found
