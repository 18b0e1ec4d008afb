"""How an hour responds to the speed of each bank and to the level at which each tank starts it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from twin.arrays import Floats
from twin.network.derivatives import Linearisation
from twin.network.state import LinkStatus
from twin.pumps.hour import PRESSURE_SCALE, Hour


@dataclass(frozen=True, eq=False)
class Jacobians:
    """One row a cause: the banks' speeds, then the tanks' heads."""

    pressure: Floats  # (causes, nodes)
    tank_heads: Floats  # (causes, tanks) at the end of the hour
    slack: Floats  # (causes, limits) of `Hour.slack`


def jacobians_of(hour: Hour) -> Jacobians:
    """From one factorisation on the hour, which stands for all of the hour's steps."""
    problem, network, state = hour.problem, hour.problem.network, hour.state
    banks, tanks = len(problem.banks), network.tanks
    around = Linearisation(network, state)
    # A higher tank acts on the rest of the network as a smaller loss in the links that leave it.
    filling = network.into_tanks
    loss = np.vstack([np.zeros((banks, len(network.links))), filling])
    loss[problem.bank_of, problem.pumps] = around.slopes.setting[problem.pumps]
    head, flow = around.response(np.zeros((len(loss), len(network.nodes))), loss)
    head[banks + np.arange(len(tanks)), tanks] = 1.0

    rising = flow @ filling.T / problem.tanks.areas(state.head[tanks])
    levels = np.eye(len(loss))[:, banks:]
    for before, after in pairwise(hour.moments):
        causes = np.hstack([np.eye(len(loss))[:, :banks], levels])
        levels = levels + (after.time - before.time) * causes @ rising
    duty = _duty_slopes(hour, head, flow)
    return Jacobians(head, levels, np.hstack([duty, -duty, levels, -levels, levels, head / PRESSURE_SCALE]))


def utility_gradient(hour: Hour, jacobians: Jacobians, blur: float) -> Floats:
    """(causes,) The utility's corners are rounded off over `blur` m to either side."""
    worth = hour.problem.extended_utility
    return jacobians.pressure @ (
        hour.weights * (worth(hour.pressure + blur) - worth(hour.pressure - blur)) / (2 * blur)
    )


def _duty_slopes(hour: Hour, head: Floats, flow: Floats) -> Floats:
    problem, network, state = hour.problem, hour.problem.network, hour.state
    jacobians = np.zeros((len(head), len(problem.pumps)))
    for column in np.flatnonzero(hour.running).tolist():
        link, bank = problem.pumps[column], problem.bank_of[column]
        curve, speed = problem.banks[bank].curve, state.setting[link]
        if state.status[link] == LinkStatus.CANNOT_LIFT and curve.is_known:
            jacobians[:, column] = (head[:, network.start[link]] - head[:, network.end[link]]) / curve.head(0)
            jacobians[bank, column] += 2 * speed
        elif curve.is_known or hour.duties[0, column] < 0.5:
            width = curve.flows[1] - curve.flows[0]
            jacobians[:, column] = flow[:, link] / speed / width
            jacobians[bank, column] -= state.flow[link] / speed**2 / width
    return jacobians
