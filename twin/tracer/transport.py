"""The salt in a network as time goes by."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Flags, Floats
from twin.errors import InputError
from twin.network.state import State
from twin.tracer.mixing import Balance, Dosing
from twin.tracer.parcels import MOST_PARCELS, Parcels, carry
from twin.tracer.routes import blank_routes, route
from twin.tracer.sources import Sources
from twin.tracer.steady import steady_salt
from twin.tracer.tracer import Tracer

_FORMAT = 1
_NO_HEAD = -1e30


class Transport:
    """Plug flow in pipes, and mixing at nodes and in tanks. `nodes` is what probes would read, (nodes,) kg/m3.

    `volume_scale` multiplies every pipe's volume, and so every travel time. `longest_step` is in s.
    """

    def __init__(self, tracer: Tracer, volume_scale: float = 1.0, longest_step: float = 15.0) -> None:
        network, self.tracer, self.longest_step = tracer.network, tracer, longest_step
        nodes, links = len(network.nodes), len(network.links)
        self.nodes: Floats = tracer.initial.copy()
        self._per_bore = volume_scale * np.pi / 4 * network.length * network.is_pipe
        size, salt = np.zeros((2, links, MOST_PARCELS))
        self._parcels = Parcels(size, salt, np.ones(links, np.int64), network.end.copy())
        self._fill(np.ones(links, bool), tracer.initial[network.end])
        self._tank_heads, self._tank_volumes = np.full(nodes, _NO_HEAD), np.zeros(nodes)
        self._routes, self._pipe_volumes = blank_routes(tracer.graph), np.zeros(links)
        self._routed: State | None = None  # the state that those two belong to
        self._work = tuple(np.zeros(count) for count in (links, links, nodes, nodes, links, links))

    def advance(self, state: State, seconds: float, sources: Sources, mixing: float) -> None:
        """Let `state` and `sources` last for `seconds`. `nodes` becomes a new array."""
        if seconds <= 0:
            return
        tracer = self.tracer
        for tank in tracer.network.tank_curves:
            if state.head[tank] != self._tank_heads[tank]:  # else the state goes on, and so does the filling
                self._tank_heads[tank] = state.head[tank]
                self._tank_volumes[tank] = tracer.tank_volume(tank, state.head[tank])
        self.nodes = self.nodes.copy()
        if state is not self._routed:
            route(tracer.graph, state.flow, state.demand, self._routes)
            self._routed, self._pipe_volumes = state, self._per_bore * state.properties.diameter**2
        carry(
            tracer.graph,
            self._routes,
            Dosing(sources.kind, sources.strength, tracer.plain, 1.0 - mixing),
            Balance._make((*self._work, self.nodes)),
            self._parcels,
            self._pipe_volumes,
            self._tank_volumes,
            float(seconds),
            self.longest_step,
        )

    def settle(self, state: State, sources: Sources, mixing: float) -> None:
        """Jump to the steady pattern. Tanks and standing water stay as they are."""
        steady = steady_salt(self.tracer, state, sources, mixing, self.nodes)
        self.nodes = steady.nodes
        self._fill(steady.routes.flow > 0, steady.balance.inlet)

    def shift(self, at_nodes: Floats, in_links: Floats) -> None:
        """Add the difference between two steady patterns, as if the second one's model had held all along."""
        self.nodes = np.maximum(self.nodes + at_nodes, 0.0)
        salt = self._parcels.salt
        np.maximum(salt + in_links[:, None], 0.0, out=salt)

    def links(self) -> Floats:
        """The mean concentration in each link, (links,) kg/m3."""
        size, salt, number, _ = self._parcels
        most = number.max()
        size = size[:, :most] * (np.arange(most) < number[:, None])
        return (size * salt[:, :most]).sum(axis=1) / size.sum(axis=1)

    def save(self) -> dict[str, NDArray]:
        """The whole state, in new arrays of at most `MOST_PARCELS` numbers a link."""
        parcels, used = self._parcels, self._used()
        return {
            "format": np.array([_FORMAT]),
            "nodes": self.nodes.copy(),
            "size": parcels.size[used],
            "salt": parcels.salt[used],
            "number": parcels.number.copy(),
            "exit": parcels.exit.copy(),
            "tank_heads": self._tank_heads[self.tracer.network.tanks],
            "tank_volumes": self._tank_volumes[self.tracer.network.tanks],
        }

    def restore(self, saved: Mapping[str, NDArray]) -> None:
        """Continue from `save`, which may be another `Transport`'s on the same network."""
        if saved["format"][0] > _FORMAT:
            raise InputError("The salt state was saved by a newer pipetwin. Upgrade pipetwin to use it.")
        if not self._fits(saved):
            raise InputError("The saved salt state is of another network.")
        parcels, tanks = self._parcels, self.tracer.network.tanks
        self.nodes = np.array(saved["nodes"], dtype=float)
        parcels.number[:], parcels.exit[:] = saved["number"], saved["exit"]
        used = self._used()
        parcels.size[used], parcels.salt[used] = saved["size"], saved["salt"]
        self._tank_heads[tanks], self._tank_volumes[tanks] = saved["tank_heads"], saved["tank_volumes"]

    def _fits(self, saved: Mapping[str, NDArray]) -> bool:
        network, number = self.tracer.network, np.asarray(saved["number"])
        return bool(
            len(saved["nodes"]) == len(network.nodes)
            and len(saved["tank_heads"]) == len(network.tanks)
            and len(number) == len(network.links)
            and np.all((number > 0) & (number < MOST_PARCELS))
            and number.sum() == len(saved["size"]) == len(saved["salt"])
            and np.all((saved["exit"] == network.start) | (saved["exit"] == network.end))
        )

    def _used(self) -> Flags:
        return np.arange(MOST_PARCELS) < self._parcels.number[:, None]

    def _fill(self, links: Flags, salt: Floats) -> None:
        parcels = self._parcels
        parcels.number[links], parcels.size[links, 0], parcels.salt[links, 0] = 1, 1.0, salt[links]
