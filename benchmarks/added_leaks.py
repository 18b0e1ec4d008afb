"""Leaks whose effect is added to measured readings, and a plain rule on each zone's night flow to compare with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.faults.kinds import Leak
from twin.leaks.dimensions import pipe_distances
from twin.model import Model
from twin.model.zones import Zones, cut_zones
from twin.monitor import Twin
from twin.readings.reading import Reading

DAY, FLOW = 86400, 0.002
NIGHT, RISE, NIGHTS = ("01:30", "04:30"), 1.0, 5  # the rule: L/s above the median of so many nights before


class HealthyTwin(Twin):
    def effect_of_leak(self, node: int) -> dict[str, float]:
        """On each gauge, in its unit, by EPANET at the present estimate."""
        now = self._watch.forecast.prediction()
        leaking = self._measurement.predict(now.setup.values.x, now.inputs, [*now.faults, Leak(node, FLOW)])
        changes = zip(self._model.gauges.hydraulic, leaking.z - now.z, strict=False)
        return {gauge.name: change / gauge.sensor.scale_unit.factor for gauge, change in changes}


@dataclass
class Trial:
    node: int
    onset: float
    saved: bytes = b""  # the healthy twin just before
    readings: list[Reading] = field(default_factory=list)  # of the day that follows

    def record(self, twin: HealthyTwin, readings: Sequence[Reading]) -> None:
        """Call it with each moment's readings, before the healthy twin is fed them."""
        if 0 <= readings[0].time - self.onset <= DAY:
            self.saved, effect = self.saved or twin.save(), twin.effect_of_leak(self.node)
            self.readings += [each._replace(value=each.value + effect.get(each.sensor, 0.0)) for each in readings]


class Outcome(NamedTuple):
    """Delays are in hours, and infinite for a leak that was not raised in its own zone within a day."""

    delay: float
    distance: float  # m along the pipes to the first candidate
    delay_of_rule: float


def outcome(model: Model, measured: pd.DataFrame, trial: Trial) -> Outcome:
    zones, twin, index = cut_zones(model), Twin(model, trial.saved), model.network.node_index
    delay = distance = np.inf
    for reading in trial.readings:
        for step in twin.feed([reading]):
            for _, alert in step.events:
                if alert.kind == "leak" and alert.raised > trial.onset:
                    node = index[alert.candidates[0].element]
                    if zones.of_node[node] == zones.of_node[trial.node]:
                        delay, distance = step.time - trial.onset, pipe_distances(model.network, [node])[trial.node]
        if delay < np.inf:
            break

    inflow = zone_inflows(model, zones, measured).iloc[:, zones.of_node[trial.node]]
    times = night_flow_alarms(inflow + 1000 * FLOW * (inflow.index >= pd.Timestamp(trial.onset, unit="s", tz="UTC")))
    by_rule = min((time - trial.onset for time in times if 0 < time - trial.onset <= DAY), default=np.inf)
    return Outcome(delay / 3600, float(distance), by_rule / 3600)


def zone_inflows(model: Model, zones: Zones, measured: pd.DataFrame) -> pd.DataFrame:
    """L/s, a column for each zone: what its meters and flow control valves let in, less what they let out."""
    network, inflows = model.network, pd.DataFrame(0.0, measured.index, zones.names)
    for gauge in model.gauges.values():
        if gauge.sensor.link and gauge.sensor.scale_unit.quantity == "flow":
            flow = measured[gauge.name] * 1000 * gauge.sensor.scale_unit.factor
            for ends, sign in ((network.end, 1), (network.start, -1)):
                if (zone := zones.of_node[ends[gauge.element]]) >= 0:
                    inflows[zones.names[zone]] += sign * flow
    return inflows


def night_flow_alarms(inflow: pd.Series) -> list[float]:
    """The ends of the nights whose mean flow has risen, in s since 1970."""
    nights = inflow.between_time(*NIGHT).resample("1D").mean()
    has_risen = nights - nights.shift().rolling(NIGHTS, min_periods=2).median() > RISE
    return [(day + pd.Timedelta(f"{NIGHT[1]}:00")).timestamp() for day in nights.index[has_risen]]
