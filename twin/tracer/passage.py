"""The salt that a probe in a town should expect, where a front's time of arrival is in doubt.

A model's patterns place demands and doses in time only to within their step, and fronts spread as they travel. The
best guess at a reading is then the mean of what passes the probe from one step before it to one step after.
"""

import math
from collections.abc import Iterable

import numpy as np

from twin.arrays import Floats, Ints
from twin.network.layout import Network
from twin.network.state import State
from twin.tracer.sources import Sources
from twin.tracer.tracer import Tracer
from twin.tracer.transport import Transport

_MOST_SAMPLES = 12
_SHORTEST_SPAN = 300.0  # s
_OF_RESIDENCE = 0.25


def residence(network: Network, state: State) -> float:
    """Seconds that water stays in the pipes, on average."""
    volume = np.pi / 4 * (state.properties.diameter**2 * network.length) @ network.is_pipe
    return float(volume / max(np.maximum(state.demand, 0).sum(), 1e-12))


def timing_span(tracer: Tracer, state: State) -> float:
    """Seconds by which a front may be early or late. Zero on a rig, whose water passes in minutes."""
    span = min(tracer.pattern_step, _OF_RESIDENCE * residence(tracer.network, state))
    return 0.0 if tracer.network.timeless or span < _SHORTEST_SPAN else float(round(span))


class Passage:
    """Drives `transport`, and remembers what passed the `probes` in the last `span` seconds.

    `trail` is its whole state: rows of a duration and the probes' concentrations, the latest last.
    """

    def __init__(self, transport: Transport, probes: Ints, span: float, trail: Floats | None = None) -> None:
        self._transport, self._probes, self._span = transport, probes, span
        self._samples = min(math.ceil(span / transport.longest_step), _MOST_SAMPLES)  # in one span
        self._scout = Transport(transport.tracer, longest_step=transport.longest_step)
        self.trail = np.array([[span, *transport.nodes[probes]]]) if trail is None else trail

    def advance(self, state: State, seconds: float, sources: Sources, mixing: float) -> None:
        self._transport.advance(state, seconds - self._span, sources, mixing)
        rows = list(self.trail)
        for row in self._follow(self._transport, state, min(seconds, self._span), sources, mixing):
            if rows[-1][0] < self._span / self._samples / 2:  # frequent readings must not lengthen the trail
                last = rows.pop()
                row = np.append(last[0] + row[0], _mean(np.array([last, row])))
            rows.append(row)
        trail = np.array(rows)
        later = trail[:, 0].sum() - trail[:, 0].cumsum()
        trail[:, 0] = np.minimum(trail[:, 0], self._span - later)
        self.trail = trail[trail[:, 0] > 0]

    def expected(self, ahead: Iterable[tuple[State, float, Sources]], mixing: float) -> Floats:
        """(probes,) kg/m3. `ahead` is what the model does in the next `span`: each state, its seconds and sources."""
        self._scout.restore(self._transport.save())
        coming = [row for spell in ahead for row in self._follow(self._scout, *spell, mixing)]
        return _mean(np.array([*self.trail, *coming]))

    def _follow(
        self, transport: Transport, state: State, seconds: float, sources: Sources, mixing: float
    ) -> list[Floats]:
        rows, count = [], math.ceil(seconds * self._samples / self._span)
        for _ in range(count):
            before = transport.nodes[self._probes]
            transport.advance(state, seconds / count, sources, mixing)
            rows.append(np.append(seconds / count, (before + transport.nodes[self._probes]) / 2))
        return rows


def _mean(rows: Floats) -> Floats:
    return rows[:, 0] @ rows[:, 1:] / rows[:, 0].sum()
