"""The linear program of one step over the whole day, in which tank levels tie the hours together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats, Ints
from twin.pumps.hour import PENALTY, Hour
from twin.pumps.jacobians import Jacobians, utility_gradient
from twin.pumps.linear import LinearProgram

_WATCHED_NODES = 6  # an hour
_MOVE_COST = 1e-4  # of NPRI for a whole unit of speed: nothing moves without a reason
_SWITCH_MARGIN = 0.1  # m


@dataclass(frozen=True, eq=False)
class Switch:
    """Another number of pumps in one bank for one hour, and what a trial of that hour has shown it to change."""

    hour: int
    bank: int
    count: int
    speed: float
    gain: float
    tank_heads: Floats
    slack: Floats


def best_step(
    hours: Sequence[Hour],
    jacobians: Sequence[Jacobians],
    bounds: tuple[Floats, Floats],
    switches: Sequence[Switch] = (),
    most: int = 0,
) -> tuple[Floats, list[Switch], float]:
    """The change of speeds, (hours, banks) within `bounds`, and up to `most` switches, and the gain they promise."""
    low, high = bounds
    program = LinearProgram()
    up = program.variables(high.shape, -_MOVE_COST, 0, np.maximum(high, 0))
    down = program.variables(low.shape, -_MOVE_COST, 0, np.maximum(-low, 0))
    levels = program.variables((len(hours) + 1, len(hours[0].problem.tanks.start)), 0, -np.inf, np.inf)
    chosen = program.variables((len(switches),), np.array([switch.gain for switch in switches]), 0, 1)
    program.add(levels[0], np.eye(levels.shape[1]), 0, 0)
    program.add(chosen, np.ones((1, len(chosen))), 0, most)
    _keep_controls_quiet(program, hours, levels[1:])
    banks = low.shape[1]
    for number, (hour, slope) in enumerate(zip(hours, jacobians, strict=True)):
        own = [k for k, switch in enumerate(switches) if switch.hour == number]
        causes = np.concatenate([up[number], down[number], levels[number], chosen[own]])

        def effects(of_causes: Floats, of_switches: list[Floats]) -> Floats:
            return np.vstack([of_causes[:banks], -of_causes[:banks], of_causes[banks:], *of_switches]).T

        reach = np.maximum(high[number], -low[number])
        blur = 0.02 + float(hour.weights @ (reach @ np.abs(slope.pressure[:banks]))) / 2
        program.gains[causes] += effects(utility_gradient(hour, slope, blur)[:, None], [np.zeros(1)] * len(own))[0]
        rising = effects(slope.tank_heads, [switches[k].tank_heads for k in own])
        program.add(np.concatenate([causes, levels[number + 1]]), np.hstack([rising, -np.eye(len(rising))]), 0, 0)
        changes = [switches[k].slack for k in own]
        limits, shared = _watched(hour, changes)
        excuses = program.variables((shared.max(initial=-1) + 1,), -PENALTY, 0, np.inf)
        rows = np.hstack([effects(slope.slack[:, limits], [c[limits] for c in changes]), np.eye(len(excuses))[shared]])
        program.add(np.concatenate([causes, excuses]), rows, -hour.slack[limits], np.inf)
        if own:
            # Trials do not add up within a bank, and the speed of a bank that is switched is the trial's.
            for bank in range(banks):
                same = chosen[[k for k in own if switches[k].bank == bank]]
                moves = [up[number, bank], down[number, bank]]
                weights = np.concatenate([np.ones(len(same)), np.full(2, 1 / max(reach[bank], 1e-9))])
                program.add(np.concatenate([same, moves]), weights[None], 0, 1)
    values, gain = program.solve(whole=chosen)
    picked = [switch for switch, value in zip(switches, values[chosen], strict=True) if value > 0.5]
    return values[up] - values[down], picked, gain + PENALTY * sum(hour.shortfall for hour in hours)


def _keep_controls_quiet(program: LinearProgram, hours: Sequence[Hour], levels: Ints) -> None:
    """Keep tanks from the levels of the model's remaining controls that they do not reach now.

    A control that begins to act changes the rest of the day in a way that no derivative foresees.
    """
    network, tanks = hours[0].problem.network, hours[0].problem.tanks
    for tank, head in network.switch_heads:
        column = network.tanks.tolist().index(tank)
        side = np.sign(tanks.start[column] - head)
        gaps = np.array([(side * (hour.tank_heads[:, column] - head)).min() for hour in hours])
        margin = min(_SWITCH_MARGIN, abs(tanks.start[column] - head) / 2)
        if gaps.min() > 1e-3:
            excuses = program.variables((len(hours),), -PENALTY / 4, 0, np.inf)
            rows = np.hstack([side * np.eye(len(hours)), np.eye(len(hours))])
            program.add(np.concatenate([levels[:, column], excuses]), rows, margin - gaps, np.inf)


def _watched(hour: Hour, changes: list[Floats]) -> tuple[Ints, Ints]:
    """The limits that get a row, and the number of the variable that excuses each. The nodes share one."""
    slack, first_node = hour.slack, len(hour.slack) - len(hour.pressure)
    others = np.flatnonzero(np.isfinite(slack[:first_node]))
    worst = np.argsort(slack[first_node:])[:_WATCHED_NODES].tolist()
    worst += [int(np.argmin((slack + change)[first_node:])) for change in changes]
    nodes = np.array([first_node + node for node in dict.fromkeys(worst)])
    nodes = nodes[np.isfinite(slack[nodes])]
    return np.concatenate([others, nodes]), np.concatenate([np.arange(len(others)), np.full(len(nodes), len(others))])
