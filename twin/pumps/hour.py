"""One hour of a schedule: what it achieves, and how far it is from breaking a limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.network.layout import Network
from twin.network.solver import Solver
from twin.network.state import Conditions, LinkStatus, Moment, State
from twin.pumps.problem import HOUR, HOURS, Problem

# A search keeps this far inside each limit, so that EPANET at another accuracy still finds the schedule feasible.
DUTY_MARGIN = 0.01
PRESSURE_MARGIN = 0.02  # m
_BOTTOM_MARGIN, _TOP_MARGIN, _REFILL_MARGIN = 0.02, 0.005, 0.002  # of a tank's range
_ROUND_OFF = 1e-8  # m
_IDLE = 0.5  # the duty of a pump that has no limit to keep
PRESSURE_SCALE = 10.0  # m that weigh as much as a pump's whole curve, or as 1 m in a tank
PENALTY = 20.0  # of an hour's NPRI, for each of those


@dataclass(frozen=True, eq=False)
class Working:
    """Status, speed, flow and lift of every pump and valve in each step, (4, steps, devices)."""

    values: Floats

    def of(self, network: Network, links: Ints) -> Floats:
        """(4, steps, links)"""
        return self.values[:, :, np.searchsorted(network.devices, links)]


@dataclass(frozen=True, eq=False)
class Hour:
    """EPANET's steps through one hour. As in the paper, the state on the hour gives that hour's figures."""

    problem: Problem
    state: State
    moments: tuple[Moment, ...]  # the start, and where each step ends
    working: Working
    lowest_pressure: Floats  # (nodes,) m, over the steps in which a junction has a demand; infinite for other nodes

    @cached_property
    def pressure(self) -> Floats:
        """(nodes,) m"""
        return self.state.head - self.problem.network.elevation

    @cached_property
    def weights(self) -> Floats:
        """(nodes,) each junction's share of the demand. Without any demand, junctions count alike."""
        is_junction = self.problem.network.is_junction
        demand = np.maximum(self.state.requested, 0) * is_junction
        return demand / demand.sum() if demand.any() else is_junction / is_junction.sum()

    @cached_property
    def npri(self) -> float:
        return float(self.weights @ np.interp(self.pressure, *self.problem.utility))

    @cached_property
    def extended_utility(self) -> float:
        return float(self.weights @ self.problem.extended_utility(self.pressure))

    @cached_property
    def running(self) -> Flags:
        """(pumps,) on the hour"""
        return self.state.status[self.problem.pumps] != LinkStatus.CLOSED.value

    @cached_property
    def duties(self) -> Floats:
        """(2, pumps) the least and greatest duty. A stalled pump's is its missing share of head, below zero."""
        duties = []
        for bank in self.problem.banks:
            status, speed, flow, lift = self.working.of(self.problem.network, bank.links)
            duty = bank.curve.duty(np.maximum(flow, 0), np.maximum(speed, 1e-9))
            if bank.curve.is_known:
                duty += (status == LinkStatus.CANNOT_LIFT.value) * np.clip(speed**2 - lift / bank.curve.head(0), -10, 0)
            else:
                duty = np.minimum(duty, _IDLE)
            duties.append(np.where((status == LinkStatus.CLOSED.value) | (speed <= 0), _IDLE, duty))
        return np.array([np.hstack(duties).min(axis=0), np.hstack(duties).max(axis=0)])

    @cached_property
    def tank_heads(self) -> Floats:
        """(steps, tanks) at the end of each step"""
        tanks = self.problem.network.tanks.tolist()
        return np.array([[moment.tank_heads[tank] for tank in tanks] for moment in self.moments[1:]])

    @cached_property
    def slack(self) -> Floats:
        """What is left before each margin: the pumps' two, the tanks' two and their refill, then the nodes'."""
        problem, tanks = self.problem, self.problem.tanks
        span = np.where(np.isfinite(tanks.highest), tanks.highest, tanks.start) - tanks.lowest
        low = np.minimum(tanks.lowest + _BOTTOM_MARGIN * span, tanks.start)
        refilled = tanks.start + np.where(np.isfinite(tanks.highest), _REFILL_MARGIN * span, -1e-6)
        high = np.maximum(tanks.highest - _TOP_MARGIN * span, (refilled + tanks.highest) / 2)
        is_last = self.moments[-1].time == HOURS * HOUR
        return np.concatenate(
            [
                self.duties[0] - DUTY_MARGIN,
                1 - DUTY_MARGIN - self.duties[1],
                self.tank_heads.min(axis=0) - low,
                high - self.tank_heads.max(axis=0),
                self.tank_heads[-1] - refilled if is_last else np.full(len(low), np.inf),
                (self.lowest_pressure - problem.floor - PRESSURE_MARGIN) / PRESSURE_SCALE,
            ]
        )

    @cached_property
    def shortfall(self) -> float:
        return float(shortfall(self.slack, len(self.pressure)))

    @property
    def merit(self) -> float:
        """What a search maximises."""
        return self.extended_utility - PENALTY * self.shortfall


def shortfall(slack: Floats, nodes: int) -> Floats:
    """All that is missing along the last axis of `slack`. Of the `nodes` at its end, only the worst counts."""
    missing = np.maximum(-slack, 0)
    first_node = slack.shape[-1] - nodes
    return missing[..., :first_node].sum(axis=-1) + missing[..., first_node:].max(axis=-1, initial=0)


def run_hour(problem: Problem, solver: Solver, speeds: Floats | None, start: Moment) -> Hour:
    """The hour from `start` with these speeds, (pumps,), or with whatever the solver's model does by itself."""
    network, devices = problem.network, problem.network.devices
    inlets, outlets = network.start[devices], network.end[devices]
    lowest, moments, working, first = np.full(len(network.nodes), np.inf), [start], [], None
    # Beside a full tank EPANET takes thousands of steps, so their states are not kept.
    for state, end in _steps(problem, solver, speeds, start):
        first = first or state
        np.minimum(lowest, state.head, out=lowest, where=network.is_junction & (state.requested > 0))
        lifts = state.head[outlets] - state.head[inlets]
        working.append((state.status[devices], state.setting[devices], state.flow[devices], lifts))
        moments.append(end)
    assert first
    return Hour(problem, first, tuple(moments), Working(np.stack(working, axis=1)), lowest - network.elevation)


def run_day(problem: Problem, solver: Solver, schedule: Floats | None) -> list[Hour]:
    hours: list[Hour] = []
    for number in range(HOURS):
        start = hours[-1].moments[-1] if hours else Moment()
        hours.append(run_hour(problem, solver, None if schedule is None else schedule[number], start))
    return hours


def _steps(problem: Problem, solver: Solver, speeds: Floats | None, moment: Moment) -> Iterator[tuple[State, Moment]]:
    end = moment.time + HOUR
    conditions = Conditions() if speeds is None else problem.conditions(speeds)
    while moment.time < end:
        # EPANET 2.3 can leave a pump running into a full tank that it feeds directly, where 2.2 shuts it.
        shut = dict.fromkeys(_facing_full_tanks(problem, solver.network, moment), 0.0) if conditions.settings else {}
        now = replace(conditions, settings={**conditions.settings, **shut}) if shut else conditions
        state, moment = next(solver.run(end, now, moment=moment))
        yield state, moment


def _facing_full_tanks(problem: Problem, network: Network, moment: Moment) -> Iterator[int]:
    for (tank, (_, highest)), start in zip(network.level_limits.items(), problem.tanks.start, strict=True):
        if moment.tank_heads.get(tank, start) > network.elevation[tank] + highest - _ROUND_OFF:
            yield from problem.pumps[network.end[problem.pumps] == tank].tolist()
