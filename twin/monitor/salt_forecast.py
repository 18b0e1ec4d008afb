"""The salt in the pipes, carried in step with the readings, and what the probes make of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from twin.arrays import Flags, Floats
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import Block
from twin.monitor.probe_lags import DEFAULT_LAG, LagRecord, ProbeLags, lagged
from twin.network.state import State
from twin.stored import Array
from twin.tracer import Passage, Sources, SteadySalt, Tracer, Transport, timing_span

# Salt is carried three times: as modelled, early and late. Their disagreement is the uncertainty of a front's timing,
# which covers dispersion, a wrong bore and a probe's unknown lag.
_VOLUMES = (1.0, 0.6, 1.6)
_LAGS = np.array([[1.0], [0.3], [3.0]])
_LATE_LAG = 1.5  # times a lag that has been learned to be long
_OF_DISAGREEMENT = 0.4
_WORTH_A_SHIFT = 0.02  # of the background
_STEPS_IN_A_SPAN = (4, 1, 1)  # of each lane: a front's timing is uncertain by a span, so more would add nothing


@dataclass
class SaltRecord:
    arriving: Array | None = None  # (lanes, probes) kg/m3
    sensed: Array | None = None  # the same, after each probe's lag
    timing: Array | None = None  # (probes,) standard deviation from the uncertain timing
    expected: Array | None = None  # (probes,) a town's `Passage`'s mean
    background: float = 0.0  # kg/m3 of `Block.BACKGROUND` that a town's lanes hold
    lags: LagRecord = field(default_factory=LagRecord)
    trail: Array | None = None  # filled only for saving, as are the next two
    lanes: list[dict[str, Array]] = field(default_factory=list)
    plain: dict[str, Array] | None = None


class SaltForecast:
    """Where salt `settles`, the lanes hold all of it. In a town it never does, so derivatives of the steady pattern
    are of no use. There `Block.BACKGROUND` acts through a fourth lane, which holds the share of the water that was
    in the pipes at the start or is of no measured source."""

    def __init__(self, measurement: MeasurementModel, tracer: Tracer, record: SaltRecord, first: State) -> None:
        states, probes = measurement.states, measurement.model.gauges.salt
        self.record, self._probes, self._tracer = record, measurement.probes, tracer
        self.settles = tracer.network.timeless or not states.is_town
        self.span = timing_span(tracer, first) if probes else 0.0
        steps = [max(self.span / count, 15.0) for count in _STEPS_IN_A_SPAN]
        self._lanes = [
            Transport(tracer, *lane) for lane in list(zip(_VOLUMES, steps, strict=True))[: 3 if probes else 1]
        ]
        for lane, saved in zip(self._lanes, record.lanes, strict=False):
            lane.restore(saved)
        self._plain = None
        if not self.settles and states.sd[states[Block.BACKGROUND]].any():
            ones = np.ones(len(tracer.initial))
            self._plain = Transport(replace(tracer, initial=ones, plain=ones), longest_step=steps[-1])
            if record.plain:
                self._plain.restore(record.plain)
        self._passage = Passage(self._lanes[0], self._probes, self.span, record.trail) if self.span else None
        stated = np.maximum([DEFAULT_LAG if g.sensor.lag is None else g.sensor.lag for g in probes], 1e-3)
        self._lags, self.lags = _LAGS * stated, ProbeLags(stated, record.lags)

    def nodes(self, background: float) -> Floats:
        """(nodes,) kg/m3."""
        nodes = self._lanes[0].nodes
        return (
            np.maximum(nodes + (background - self.record.background) * self._plain.nodes, 0.0) if self._plain else nodes
        )

    def links(self, background: float) -> Floats:
        links = self._lanes[0].links()
        return (
            np.maximum(links + (background - self.record.background) * self._plain.links(), 0.0)
            if self._plain
            else links
        )

    def at_probes(self) -> Floats:
        """(2, probes): their response without `Block.BACKGROUND`, and the derivative with respect to it."""
        record = self.record
        sensed = self._lanes[0].nodes[self._probes] if record.sensed is None else record.sensed[0]
        share = self._plain.nodes[self._probes] if self._plain else np.zeros(len(sensed))
        return np.array([(sensed if record.expected is None else record.expected) - share * record.background, share])

    def saved(self) -> SaltRecord:
        trail = self._passage.trail if self._passage else None
        plain = self._plain.save() if self._plain else None
        return replace(self.record, lanes=[lane.save() for lane in self._lanes], trail=trail, plain=plain)

    def settle(self, state: State, sources: Sources, mixing: float) -> None:
        """Start from the steady pattern. The late lane stands for brine that has only just begun."""
        for lane in self._lanes[:2]:
            lane.settle(state, sources, mixing)

    def refill(self, state: State, sources: Sources, mixing: float, *, was_dry: bool) -> None:
        """Go on from the steady pattern, which the probes have shown to be there, but for a tail."""
        for lane in self._lanes:
            lane.settle(state, sources, mixing)
        self.record.sensed = self.record.lags.sensed = None
        if was_dry:
            self.record.lags.tail = self._lanes[0].nodes[self._probes] / 2

    def carried(self, sources: Sources, is_plain: Flags) -> Sources:
        """What the lanes take in."""
        if self.settles:
            return sources
        return replace(
            sources, strength=np.where(is_plain, self._tracer.plain + self.record.background, sources.strength)
        )

    def carry(self, state: State, seconds: float, sources: Sources, mixing: float, is_plain: Flags) -> None:
        carried = self.carried(sources, is_plain)
        for lane in [self._passage or self._lanes[0], *self._lanes[1:]]:
            lane.advance(state, seconds, carried, mixing)
        if self._plain:
            self._plain.advance(state, seconds, Sources(sources.kind, is_plain.astype(float)), mixing)

    def rebase(self, background: float) -> None:
        """Put a town's new background into the lanes. The fourth is coarser than they, so it should add only little."""
        record, change = self.record, background - self.record.background
        if not self._plain or abs(change) <= _WORTH_A_SHIFT * abs(background):
            return
        record.background = background
        self._add(change * self._plain.nodes, change * self._plain.links(), len(self._lanes))
        if self._passage and record.expected is not None:
            self._passage.trail[:, 1:] += change * self._plain.nodes[self._probes]
            record.expected = record.expected + change * self._plain.nodes[self._probes]

    def hurry(self, state: State, seconds: float, sources: Sources, mixing: float) -> None:
        """A change that was noticed only now may be `seconds` old, so the early lane makes that time up."""
        if len(self._lanes) > 1 and self.settles:
            self._lanes[1].advance(state, seconds, sources, mixing)

    def shift(self, before: SteadySalt, after: SteadySalt, *, is_news: bool) -> None:
        """Go on as if the model of `after` had held all along.

        Where the network itself has changed, and lately, the late lane is left to flush as the real water does.
        """
        self._add(*before.change_to(after), 2 if is_news else 3)

    def catch_up(self, state: State, seconds: float, sources: Sources, mixing: float) -> None:
        """A fault that joins the model only now is `seconds` old, and the late lane has had so long to flush."""
        record, late = self.record, self._lanes[-1]
        if self.settles and record.sensed is not None and record.arriving is not None and seconds > 0:
            late.advance(state, seconds, sources, mixing)
            before, now = record.arriving[-1], late.nodes[self._probes]
            sensed = lagged(record.sensed[-1], before, now, seconds, self._lane_lags()[-1])
            record.sensed, record.arriving = (
                np.vstack([record.sensed[:-1], sensed]),
                np.vstack([record.arriving[:-1], now]),
            )

    def apply_lags(
        self, seconds: float, residence: float, ahead: Iterable[tuple[State, float, Sources]], mixing: float
    ) -> None:
        """A first-order lag, exact for a concentration that changes in a straight line.

        `ahead` is what the model will do in the next `span`, if the boundaries stay as they are.
        """
        record = self.record
        if not len(self._probes) or not seconds:
            return
        now = np.array([lane.nodes[self._probes] for lane in self._lanes])
        if record.sensed is None or record.arriving is None or record.timing is None or math.isinf(seconds):
            sensed, fading = now, np.zeros(len(self._probes))
        else:
            lags = self._lane_lags()
            sensed = lagged(record.sensed, record.arriving, now, seconds, lags)
            fading = record.timing * np.exp(-seconds / (lags[0] + 0.1 * min(residence, 36000.0)))
            if self.settles:
                is_long = self.lags.mean() > self._lags[2] / _LATE_LAG
                sensed[0], lag_sd = self.lags.apply_lags(record.arriving[0], now[0], seconds)
                sensed[1], fading = np.where(is_long, sensed[0], sensed[1]), np.maximum(fading, lag_sd)
        record.arriving, record.sensed = now, sensed
        record.timing = np.maximum(_OF_DISAGREEMENT * np.abs(sensed[1:] - sensed[0]).max(axis=0), fading)
        if self._passage:
            record.expected = self._passage.expected(ahead, mixing)
            record.timing = np.maximum(record.timing, np.abs(record.expected - sensed[0]))

    def _lane_lags(self) -> Floats:
        lags = self._lags.copy()
        lags[2] = np.maximum(lags[2], _LATE_LAG * self.lags.mean())
        return lags

    def _add(self, at_nodes: Floats, in_links: Floats, lanes: int) -> None:
        """To the first so many lanes."""
        record = self.record
        for lane in self._lanes[:lanes]:
            lane.shift(at_nodes, in_links)
        if record.sensed is not None and record.arriving is not None:
            change = np.outer(np.arange(len(record.sensed)) < lanes, at_nodes[self._probes])
            record.sensed, record.arriving = record.sensed + change, record.arriving + change
        self.lags.shift(at_nodes[self._probes])
