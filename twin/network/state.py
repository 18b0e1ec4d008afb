"""What goes into one hydraulic solve, and what comes out. Nodes and links are indices into a `Network`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

from twin.arrays import Floats
from twin.network.layout import Network, Properties


class LinkStatus(IntEnum):
    """EPANET's internal link states."""

    CANNOT_LIFT = 0
    BLOCKED_BY_TANK = 1
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4


@dataclass(frozen=True)
class Conditions:
    """What is imposed on the network from outside. Whatever is not named follows the `.inp`.

    A link with a `status` or `setting` here is taken away from the model's own controls and speed pattern.
    """

    heads: Mapping[int, float] = field(default_factory=dict)  # reservoirs and tanks, m
    demands: Mapping[int, float] = field(default_factory=dict)  # m3/s, instead of the junction's own
    inflows: Mapping[int, float] = field(default_factory=dict)  # m3/s, instead of its negative demands
    leaks: Mapping[int, float] = field(default_factory=dict)  # m3/s, on top of everything else
    status: Mapping[int, bool] = field(default_factory=dict)  # True is open
    settings: Mapping[int, float] = field(default_factory=dict)  # pump speed, or a valve's m, m3/s or K


@dataclass(frozen=True)
class Moment:
    """Where an extended run stands. `Moment()` is the model's time zero."""

    time: int = 0  # s since the model's time zero
    tank_heads: Mapping[int, float] = field(default_factory=dict)
    # What the controls last did to a link: whether it is open, and its setting (0 for none).
    commands: Mapping[int, tuple[bool, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network, time: int, head: Floats, status: Floats, setting: Floats) -> Self:
        """The moment at which the tanks and the controlled links are as in these arrays of a `State`."""
        closed = LinkStatus.CLOSED.value
        return cls(
            time,
            {tank: float(head[tank]) for tank in network.tanks.tolist()},
            {
                k: (bool(status[k] != closed), 0.0 if network.is_pipe[k] else float(setting[k]))
                for k in network.controlled
            },
        )


@dataclass(frozen=True, eq=False)
class State:
    """A converged hydraulic solution."""

    time: int
    conditions: Conditions
    properties: Properties
    head: Floats  # (nodes,) m
    demand: Floats  # (nodes,) m3/s leaving the network: consumers, emitters and leaks, or filling a tank
    requested: Floats  # (nodes,) m3/s that consumers and `leaks` ask for, emitters apart
    consumption: Floats  # (nodes,) the part of `requested` that `demand_factor` multiplies
    flow: Floats  # (links,) m3/s
    status: Floats  # (links,) a `LinkStatus`; above ACTIVE means open and unable to meet its setting
    setting: Floats  # (links,) pump speed or valve setting; 0 for a valve fixed open or closed
    leakage: Floats | None = None  # (nodes,) m3/s, the part of `demand` that `[LEAKAGE]` loses
