"""Plug flow: each pipe holds a queue of parcels of water, which do not mix with each other."""

from typing import NamedTuple

from twin.arrays import Floats, Ints
from twin.tracer.graph import Graph
from twin.tracer.kernel import inner, kernel
from twin.tracer.mixing import Balance, Dosing, mix
from twin.tracer.routes import TANK, Routes

MOST_PARCELS = 64  # in one pipe

_ALIKE = 1e-5  # water that differs by less than this fraction joins the parcel ahead of it
_CRUMB = 1e-12
_STEPS_A_PIPE = 10  # steps in the time that water takes through the average pipe
_SHORTEST_STEP = 0.1  # s
_MOST_STEPS = 20_000  # in one call, so that a gap of months costs no more than one of days


class Parcels(NamedTuple):
    """A link's first parcel is the next to leave it."""

    size: Floats  # (links, MOST_PARCELS) as a share of the link's volume
    salt: Floats  # (links, MOST_PARCELS) kg/m3
    number: Ints  # (links,)
    exit: Ints  # (links,) the node that the first parcel is next to


@kernel
def carry(
    graph: Graph,
    routes: Routes,
    dosing: Dosing,
    balance: Balance,
    parcels: Parcels,
    pipe_volumes: Floats,
    tank_volumes: Floats,
    seconds: float,
    longest_step: float,
) -> None:
    """Move the water on, which changes `parcels`, `tank_volumes` and `balance.nodes`.

    In each step every pipe gives up its leading parcels, the nodes mix, and every pipe takes in one parcel. Water
    that crosses a whole link within the step is part of the nodes' balance, so no step is too long.
    """
    steps = _count_steps(routes.flow, pipe_volumes, seconds, longest_step)
    step = seconds / steps
    size, salt, number = parcels.size, parcels.salt, parcels.number
    for link in range(len(number)):
        if routes.flow[link] > 0 and parcels.exit[link] != routes.tip[link]:
            parcels.exit[link] = routes.tip[link]
            _turn_round(size, salt, link, number[link])
    for _ in range(steps):
        for node in range(len(tank_volumes)):
            balance.before[node] = balance.nodes[node]
            if graph.node_kind[node] == TANK:
                balance.holdup[node] = tank_volumes[node] / step
                filled = (routes.arriving[node] - routes.departing[node]) * step
                tank_volumes[node] = max(tank_volumes[node] + filled, 0.0)
        for link in range(len(number)):
            if routes.flow[link] > 0:
                moved = routes.flow[link] * step
                kept = min(pipe_volumes[link] / moved, 1.0)
                balance.through[link] = 1 - kept
                balance.stored[link] = kept * _give(size, salt, number, link, min(moved / pipe_volumes[link], 1.0))
                balance.outlet[link] = balance.stored[link] + (1 - kept) * balance.before[routes.tail[link]]
        mix(graph, routes, dosing, balance)
        for link in range(len(number)):
            if routes.flow[link] > 0:
                share = min(routes.flow[link] * step / pipe_volumes[link], 1.0)
                _take(size, salt, number, link, share, balance.inlet[link])


@inner
def _count_steps(flow: Floats, volumes: Floats, seconds: float, longest_step: float) -> int:
    moving, total = 0.0, 0.0
    for link in range(len(flow)):
        if flow[link] > 0:
            moving += volumes[link]
            total += flow[link]
    step = min(max(moving / total / _STEPS_A_PIPE, _SHORTEST_STEP), longest_step) if total else seconds
    return int(min(seconds / step + 1 - 1e-9, _MOST_STEPS)) or 1


@inner
def _turn_round(size: Floats, salt: Floats, link: int, number: int) -> None:
    for near in range(number // 2):
        far = number - 1 - near
        size[link, near], size[link, far] = size[link, far], size[link, near]
        salt[link, near], salt[link, far] = salt[link, far], salt[link, near]


@inner
def _give(size: Floats, salt: Floats, number: Ints, link: int, share: float) -> float:
    """Remove the leading `share` of a link's water, and return its mean concentration."""
    gone, wanted, total = 0, share, 0.0
    while gone < number[link] and wanted > 0:
        part = min(size[link, gone], wanted)
        total += part * salt[link, gone]
        wanted -= part
        size[link, gone] -= part
        if size[link, gone] < _CRUMB:
            gone += 1
    if gone:
        number[link] -= gone
        for place in range(number[link]):
            size[link, place], salt[link, place] = size[link, place + gone], salt[link, place + gone]
    return total / (share - wanted)


@inner
def _take(size: Floats, salt: Floats, number: Ints, link: int, share: float, value: float) -> None:
    """Add a parcel at the back. A full pipe joins the two neighbours whose mixing loses the least variance."""
    last = number[link]
    size[link, last], salt[link, last] = share, value
    number[link] += 1
    if last and abs(salt[link, last - 1] - value) <= _ALIKE * abs(value):
        pair = last - 1
    elif last == MOST_PARCELS - 1:
        pair, least = 0, 1e300
        for place in range(last):
            ahead, behind = size[link, place], size[link, place + 1]
            loss = ahead * behind * (salt[link, place] - salt[link, place + 1]) ** 2
            if loss < least * (ahead + behind):
                pair, least = place, loss / (ahead + behind)
    else:
        return
    size[link, pair] += size[link, pair + 1]
    salt[link, pair] += (salt[link, pair + 1] - salt[link, pair]) * size[link, pair + 1] / size[link, pair]
    number[link] = last
    for place in range(pair + 1, last):
        size[link, place], salt[link, place] = size[link, place + 1], salt[link, place + 1]
