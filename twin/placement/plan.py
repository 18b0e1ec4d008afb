"""Where to add sensors, and what the site sees without and with them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.errors import InputError
from twin.leaks.spare import spare_sensor
from twin.model import Model
from twin.placement.choice import choose
from twin.placement.confusion import sums_over
from twin.placement.effects import Effects, fault_effects
from twin.site.sensor import Sensor

KINDS = ("pressure", "tds")
_SEEN, _ALIKE = 9.0, 4.0  # squared distances: three and two standard deviations


class Named(NamedTuple):
    cause: str  # "leak" or "blockage"
    element: str


@dataclass(frozen=True)
class Coverage:
    """What some sensors make of the faults."""

    unseen: tuple[Named, ...]
    alike: tuple[tuple[Named, ...], ...]  # groups that are seen and look like their first member, largest first
    distinct: int  # faults that are seen and look like no other
    suspects: float  # the geometric mean, over the faults, of how many would be suspected


@dataclass(frozen=True)
class Plan:
    sensors: tuple[Sensor, ...]  # most useful first
    suspects: tuple[float, ...]  # as each is added
    before: Coverage
    after: Coverage
    faults: int
    leak: float  # m3/s: the size of the leaks
    averaged: int


def plan_sensors(
    model: Model,
    count: int,
    *,
    kinds: Sequence[str] = KINDS,
    leak: float | None = None,
    averaged: int = 1,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Plan:
    """`count` more sensors, for a leak of `leak` m3/s at any junction and a closure of any pipe.

    `averaged` is the number of readings that each sensor gives before a fault, and again after it.
    """
    random = np.random.default_rng(seed)
    effects = fault_effects(model, kinds, leak, averaged, random, executor, lambda done: progress(done / 2))
    if count > len(effects.spots):
        raise InputError(f"site {model.site.name} has {len(effects.spots)} free places for sensors. Ask for fewer.")
    chosen = choose(effects, count, random, lambda done: progress((1 + done) / 2))
    everything = np.arange(len(effects.faults))
    steps = (sums_over(effects, effects.present + chosen[: last + 1], everything) for last in range(count))
    return Plan(
        sensors=tuple(spare_sensor(model, *effects.spots[column - len(effects.present)]) for column in chosen),
        suspects=tuple(float(np.exp(np.log(sums.suspects).mean())) for sums in steps),
        before=_coverage(model, effects, effects.present),
        after=_coverage(model, effects, effects.present + chosen),
        faults=len(effects.faults),
        leak=effects.leak,
        averaged=averaged,
    )


def _coverage(model: Model, effects: Effects, columns: list[int]) -> Coverage:
    network, sums = model.network, sums_over(effects, columns, np.arange(len(effects.faults)))
    ids = {"leak": network.nodes, "blockage": network.links}
    names = [Named(fault.cause, ids[fault.cause][fault.element]) for fault in effects.faults]
    seen, alike = sums.true[:, 0] >= _SEEN, sums.distances < _ALIKE
    groups, waiting = [], seen.copy()
    for fault in np.argsort(-(alike & seen).sum(axis=1), kind="stable"):
        if waiting[fault]:
            waiting[fault] = False
            others = np.flatnonzero(alike[fault] & waiting)
            waiting[others] = False
            groups += [tuple(names[at] for at in (fault, *others))] if len(others) else []
    return Coverage(
        unseen=tuple(names[at] for at in np.flatnonzero(~seen)),
        alike=tuple(sorted(groups, key=len, reverse=True)),
        distinct=int((seen & (alike.sum(axis=1) == 1)).sum()),
        suspects=float(np.exp(np.log(sums.suspects).mean())),
    )
