"""The twin judges a running total as a flow, and reports it as a total again."""

import math
from collections.abc import Sequence

from twin.monitor.results import Comparison
from twin.readings.reading import Reading
from twin.readings.totals import Total
from twin.site.file import Site


class Totals:
    def __init__(self, site: Site, record: dict[str, Total]) -> None:
        self._factors = {n: s.scale_unit.factor for n, s in site.sensors.items() if s.measures == "volume"}
        self._record = record
        self._last: dict[tuple[float, str], tuple[float, float]] = {}  # the total, and its unit for each m3/h

    def as_flows(self, readings: list[Reading]) -> list[Reading]:
        """With each total in m3/h, or left out where it gives no flow."""
        if not self._factors:
            return readings
        flows, self._last = [reading for reading in readings if reading.sensor not in self._factors], {}
        for time, name, value in readings:
            if factor := self._factors.get(name):
                total = self._record.setdefault(name, Total(time, value))
                if total.time != time and math.isfinite(flow := total.advance(time, value)):
                    flows.append(Reading(time, name, flow * factor * 3600))
                    self._last[time, name] = value, total.interval / factor / 3600
        return sorted(flows)

    def as_totals(self, comparisons: Sequence[Comparison]) -> tuple[Comparison, ...]:
        """For the readings that `as_flows` had last."""
        return tuple(self._as_total(each) if each[:2] in self._last else each for each in comparisons)

    def _as_total(self, flow: Comparison) -> Comparison:
        total, per_flow = self._last[flow[:2]]
        predicted, low, high = (total + (own - flow.value) * per_flow for own in (flow.predicted, flow.low, flow.high))
        return flow._replace(value=total, predicted=predicted, low=low, high=high)
