"""What moves on a real bench without being a fault: the pump's speed, the doser, the sump, and the filling."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simulator.autoregression import USUAL_INTERVALS, Autoregression
from simulator.plant import Plant
from simulator.reality import Imposed
from simulator.salt import background, source_strengths
from simulator.scenario import Scenario
from twin.model import Model
from twin.model.gauges import Gauge
from twin.network.toolkit import EN

_WET = (0.55, 0.95)  # of the filling: a probe is dry below the first, and reads in full above the second


class Nuisances:
    """`are_moving` says whether they have to be imposed anew at every step."""

    def __init__(self, model: Model, scenario: Scenario, interval: int, seed: int) -> None:
        self._model, self._scenario, errors = model, scenario, scenario.errors
        time_constant = errors.pump_wander_time or USUAL_INTERVALS * interval
        pumps: Sequence[int] = model.network.pumps.tolist() if errors.pump_wander else []
        self._wander = {pump: Autoregression(time_constant, np.random.default_rng([seed, 5, pump])) for pump in pumps}
        self._sources = [node for node in source_strengths(model) if model.network.is_junction[node]]
        self._sump = background(model)  # kg/m3
        self._filled, self._is_off, self._draining = 1.0, False, 1.0
        self.are_moving = bool(pumps or scenario.sump or scenario.pulsing)

    def on_top_of(self, imposed: Imposed, elapsed: int) -> Imposed:
        scenario, network = self._scenario, self._model.network
        speeds, strengths, factors = dict(imposed.conditions.settings), dict(imposed.strengths), dict(imposed.factors)
        for pump, wander in self._wander.items():
            own = speeds.get(pump, self._model.wn.get_link(network.links[pump]).base_speed)
            speeds[pump] = own * (1 + scenario.errors.pump_wander * wander.advance(elapsed))
        if scenario.sump:
            strengths[network.node_index[scenario.sump.node]] = self._sump
        if pulsing := scenario.pulsing:
            swing = 1 + pulsing.depth * math.sin(2 * math.pi * elapsed / pulsing.period)
            factors |= {node: factors.get(node, 1.0) * swing for node in self._sources}
        conditions = replace(imposed.conditions, settings=speeds)
        return replace(imposed, conditions=conditions, strengths=strengths, factors=factors)

    def advance(self, plant: Plant, seconds: int, elapsed: int) -> None:
        """Over the last `seconds`, all the salt that was dosed has run back into the sump."""
        sump = self._scenario.sump
        if sump and plant.salt:
            for node in self._sources:
                dosed = max(-plant.node(node, EN.EN_DEMAND), 0.0) * seconds * 1000 / sump.litres
                self._sump += dosed * (plant.salt.entering(node, plant.time) - self._sump)
        for span in self._scenario.off:
            if span.start <= elapsed:
                self._is_off, self._draining = bool(span.extent(elapsed)), span.draining
        if self._is_off or self._filled < 1:
            self._filled += ((not self._is_off) - self._filled) * -math.expm1(-max(seconds, 1) / self._draining)

    def seen(self, gauge: Gauge, value: float) -> float:
        """What is under a sensor, in SI, where the full and running rig has `value`."""
        filled = self._filled
        if filled == 1 or (gauge.sensor.boundary and (gauge.is_head or gauge.is_salt)):
            return value
        if gauge.is_head:
            empty = self._model.network.elevation[gauge.element] - gauge.datum
            return float(empty + filled * (value - empty))
        if gauge.is_salt:
            return value * float(np.interp(filled, _WET, (0.0, 1.0)))
        if gauge.sensor.measures in ("status", "speed"):
            return value * (not self._is_off or gauge.element not in self._model.network.pumps)
        return value * filled * (not self._is_off) if gauge.is_flow else value
