"""A whole recording through a fresh twin."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from twin.model import Model
from twin.monitor.events import Event
from twin.monitor.results import Alert, Comparison, Estimate, Status, Step
from twin.monitor.twin import Twin
from twin.readings.reading import Reading

_BATCH = 500  # readings; steps are let go after each batch, so memory does not grow with the recording


@dataclass
class Fit:
    """How far one sensor's readings were from what the twin predicted before seeing them."""

    count: int = 0
    squares: float = 0.0
    nonzero: int = 0
    fractions: float = 0.0
    inside: int = 0

    @property
    def rmse(self) -> float:
        """In the sensor's unit."""
        return math.sqrt(self.squares / self.count)

    @property
    def mape(self) -> float:
        """In percent, over the readings that are not zero."""
        return 100 * self.fractions / self.nonzero if self.nonzero else math.nan

    @property
    def coverage(self) -> float:
        """The share of the readings that were inside their band."""
        return self.inside / self.count

    def add(self, comparison: Comparison) -> None:
        value, predicted = comparison.value, comparison.predicted
        self.count, self.squares = self.count + 1, self.squares + (value - predicted) ** 2
        self.inside += comparison.low <= value <= comparison.high
        if value:
            self.nonzero, self.fractions = self.nonzero + 1, self.fractions + abs(1 - predicted / value)


@dataclass(frozen=True)
class Replay:
    readings: int
    late: int
    alerts: list[Alert]  # as each stood last
    calibrations: int
    parameters: dict[str, Estimate]
    fit: dict[str, Fit]
    status: Status  # at the end
    verdicts: dict[str, float]  # the share of the time in each

    def to_json(self) -> dict[str, Any]:
        return {
            "readings": self.readings,
            "alerts": [alert.to_json() for alert in self.alerts],
            "calibrations": self.calibrations,
            "parameters": {name: estimate._asdict() for name, estimate in self.parameters.items()},
            "fit": {
                name: {"rmse": fit.rmse, "mape": fit.mape, "coverage": fit.coverage} for name, fit in self.fit.items()
            },
            "verdicts": self.verdicts,
        }


def replay(
    model: Model,
    readings: Iterable[Reading],
    on_step: Callable[[Step], None] | None = None,
    events: Iterable[Event] = (),
) -> Replay:
    twin, remaining = Twin(model), iter(readings)
    for event in events:
        twin.tell(event)
    alerts: dict[str, Alert] = {}
    fits: defaultdict[str, Fit] = defaultdict(Fit)
    count = calibrations = 0
    seconds, last = dict.fromkeys(("agrees", "diverges", "unknown"), 0.0), None
    while True:
        batch = list(islice(remaining, _BATCH))
        count += len(batch)
        for step in twin.feed(batch) if batch else twin.finish():
            alerts.update((event.alert.id, event.alert) for event in step.events)
            calibrations += step.recalibration is not None
            for comparison in step.comparisons:
                fits[comparison.sensor].add(comparison)
            if last:
                seconds[last.status.verdict] += step.time - last.time
            last = step
            if on_step:
                on_step(step)
        if not batch:
            alerts.update((event.alert.id, event.alert) for event in twin.tell_the_rest())
            fit = {name: fits[name] for name in model.gauges if name in fits}
            if not any(seconds.values()):
                seconds[twin.status.verdict] = 1.0
            verdicts = {verdict: spent / sum(seconds.values()) for verdict, spent in seconds.items()}
            return Replay(
                count, twin.late, list(alerts.values()), calibrations, twin.parameters, fit, twin.status, verdicts
            )
