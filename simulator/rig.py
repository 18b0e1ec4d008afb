"""A site that runs in the computer, step by step or for a whole scenario."""

import heapq
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulator.checks import check_change, check_fault, check_scenario
from simulator.defaults import completed, default_scenario
from simulator.demand import DemandNoise
from simulator.faults import Fault, NetworkFault, SensorFault, Swapped
from simulator.meter import Meter
from simulator.nuisances import Nuisances
from simulator.plant import Plant
from simulator.reality import Effects, true_properties
from simulator.scenario import Brine, Change, Instrument, Off, Scenario
from simulator.sight import Sight
from twin.arrays import Floats
from twin.errors import InputError
from twin.model import Model
from twin.model.gauges import Gauge
from twin.readings.reading import Reading
from twin.site.toml_file import from_tables


def simulate(
    model: Model, scenario: Scenario | None = None, seed: int = 0, progress: Callable[[float], None] | None = None
) -> pd.DataFrame:
    """What the site's sensors record during a scenario, as a table. The default is a healthy run."""
    rig = VirtualRig(model, scenario, seed)
    columns = {name: column for column, name in enumerate(model.gauges)}
    times, rows = [], []
    for readings in rig.run():
        row = [np.nan] * len(columns)
        for reading in readings:
            row[columns[reading.sensor]] = reading.value
        times.append(round(readings[0].time * 1e6))
        rows.append(row)
        if progress and len(rows) % 100 == 0:
            progress(rig.elapsed / rig.duration)
    index = pd.DatetimeIndex(np.array(times, dtype="datetime64[us]"), name="time", tz="UTC")
    return pd.DataFrame(np.array(rows).reshape(len(rows), len(columns)), index, list(columns))


class VirtualRig:
    """A running site. It goes on past the scenario's duration for as long as `step` is called.

    `elapsed` is the seconds from the scenario's start to the next step, and `time` is that moment in seconds
    since 1970. A live change acts from then. One rig serves one thread.
    """

    def __init__(self, model: Model, scenario: Scenario | None = None, seed: int = 0) -> None:
        scenario = default_scenario(model) if scenario is None else scenario
        check_scenario(scenario, model)
        self._model, self._scenario = model, scenario
        self._start, self.duration, self.interval, quality_step = completed(scenario, model)
        self._offset = 0 if model.network.timeless else round(self._start - model.origin(self._start))
        if self._offset < 0:
            raise InputError(f"the scenario starts before the site's `start`, {model.site.start}. Start it later.")
        self.properties = true_properties(model, scenario, np.random.default_rng([seed, 0]))
        self._effects = Effects(model, self.properties, scenario.brine, scenario.off)
        self._nuisances = Nuisances(model, scenario, self.interval, seed)
        has_probes = any(gauge.is_salt for gauge in model.gauges.values())
        self._plant = plant = Plant(model, self.properties, quality_step if has_probes else None, scenario.mixing)
        self._meters = {name: self._meter(gauge, seed) for name, gauge in model.gauges.items()}
        errors = scenario.errors
        is_noisy = errors.demand_noise or errors.demand_wander
        self._demand = DemandNoise(plant.project, model.network, errors, self.interval, seed) if is_noisy else None
        self._sight = Sight(model, plant)
        self.elapsed = self._last = 0
        self._faults: list[Fault] = []
        self._waiting: list[Change] = sorted(scenario.changes, key=lambda change: change.start)
        self._moves: dict[str, tuple[float, Change]] = {}  # sensor -> where its latest change began, and that change
        self._events: list[int] = []  # a heap of the times at which something starts or ends
        self._ramping_until = 0
        for items in (scenario.changes, scenario.brine, scenario.off):
            for item in items:
                self._expect(item)
        for fault in scenario.faults:
            self._enter(fault)
        self._run_up()

    @property
    def time(self) -> float:
        return self._start + self.elapsed

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The faults that have not ended, future ones included."""
        return tuple(fault for fault in self._faults if fault.end is None or fault.end > self.elapsed)

    @property
    def truth(self) -> dict[str, float]:
        """What perfect sensors would have read at the last step, each in its unit."""
        return {name: meter.truth for name, meter in self._meters.items()}

    @property
    def flows(self) -> Floats:
        """(links,) m3/s at the last step."""
        return self._plant.flow

    def step(self) -> list[Reading]:
        """Run to the next moment at which a sensor is due or an interval ends, and give its readings."""
        now = self.elapsed
        while self._events and self._events[0] < now:
            self._run_to(max(self._events[0], self._last))
        self._run_to(now)
        time, readings = self._start + now, []
        due = now - now % self.interval + self.interval
        swaps = [(f.sensor, f.other) for f in self._faults if isinstance(f, Swapped) and f.extent(now)]
        names = dict(swaps) | {other: sensor for sensor, other in swaps}
        for name, meter in self._meters.items():
            if meter.due == now and (value := meter.report(now)) is not None:
                readings.append(Reading(time, names.get(name, name), value))
            due = min(due, meter.due)
        self.elapsed = due
        return readings

    def run(self) -> Iterator[list[Reading]]:
        """The steps that have readings, up to and including the scenario's last second."""
        while self.elapsed <= self.duration:
            if readings := self.step():
                yield readings

    def add(self, fault: Fault | dict[str, Any]) -> Fault:
        """Let a fault begin at its `start`, or now if that has passed. Returns the fault as it was entered."""
        if isinstance(fault, dict):
            fault = from_tables({"faults": [fault]}, Scenario).faults[0]
        check_fault(fault, self._model)
        fault = fault.model_copy(update={"start": max(fault.start, self.elapsed)})
        self._enter(fault)
        return fault

    def clear(self, fault: Fault | None = None) -> None:
        """Mend one of `faults`, or all of them."""
        self._faults = [other for other in self._faults if fault is not None and other != fault]
        for meter in self._meters.values():
            meter.faults = [other for other in meter.faults if other in self._faults]
        heapq.heappush(self._events, self.elapsed)

    def set_boundary(self, sensor: str, value: float, ramp: int = 0) -> None:
        """Move what a boundary sensor measures to `value`, in its unit, over `ramp` seconds."""
        change = Change(sensor=sensor, value=value, start=self.elapsed, ramp=ramp)
        check_change(change, self._model)
        self._waiting = sorted([*self._waiting, change], key=lambda change: change.start)
        self._expect(change)

    def _meter(self, gauge: Gauge, seed: int) -> Meter:
        own = self._scenario.sensors.get(gauge.name, Instrument())
        # Seeded by name, so that a sensor's errors stay the same when others are added.
        stream = np.random.SeedSequence([seed, 2, zlib.crc32(gauge.name.encode())])
        meter, sensor = (
            Meter(gauge, own, self._scenario.errors, self.interval, stream),
            self._model.site.sensors[gauge.name],
        )
        meter.counts = sensor.scale_unit.factor if sensor.measures == "volume" else None
        return meter

    def _enter(self, fault: Fault) -> None:
        self._faults.append(fault)
        if isinstance(fault, SensorFault):
            self._meters[fault.sensor].faults.append(fault)
        else:
            self._expect(fault)

    def _expect(self, item: Change | Fault | Brine | Off) -> None:
        ramp, end = getattr(item, "ramp", 0), getattr(item, "end", None)
        for time in {item.start, item.start + ramp, end or item.start}:
            heapq.heappush(self._events, time)

    def _run_up(self) -> None:
        """Run the model from its time zero to the scenario's start, with the brine off."""
        self._impose(-1)
        self._plant.solve()
        if self._offset:
            self._plant.advance(self._offset)
            self._plant.solve()
        self._apply_lags(0)

    def _run_to(self, elapsed: int) -> None:
        plant, seconds = self._plant, elapsed - self._last
        if seconds:
            plant.advance(self._offset + elapsed)
        self._nuisances.advance(plant, seconds, elapsed)
        is_changing = self._last < self._ramping_until or self._nuisances.are_moving
        while self._events and self._events[0] <= elapsed:
            is_changing = True
            heapq.heappop(self._events)
        if is_changing or not elapsed:
            self._impose(elapsed)
        if self._demand and elapsed % self.interval == 0:
            self._demand.draw(plant.time, self._consuming)
        plant.solve()
        self._last = elapsed
        self._apply_lags(seconds)

    def _impose(self, elapsed: int) -> None:
        while self._waiting and self._waiting[0].start <= elapsed:
            change = self._waiting.pop(0)
            is_moved = change.sensor in self._moves
            begin = self._value(change.sensor, elapsed) if is_moved else self._meters[change.sensor].truth
            self._moves[change.sensor] = begin, change
        faults = [fault for fault in self._faults if isinstance(fault, NetworkFault)]
        begun = [item for item in (*faults, *(change for _, change in self._moves.values())) if item.start <= elapsed]
        self._ramping_until = max((item.start + getattr(item, "ramp", 0) for item in begun), default=0)
        values = {name: self._to_si(name, self._value(name, elapsed), elapsed) for name in self._moves}
        imposed = self._nuisances.on_top_of(
            self._effects.at(elapsed, values, faults, self._plant.head), max(elapsed, 0)
        )
        self._plant.impose(imposed.conditions, imposed.properties)
        if self._plant.salt:
            self._plant.salt.set_sources(imposed.strengths, imposed.factors, imposed.masses)
        self._consuming = self.properties.demand_factor.copy()
        self._consuming[list(imposed.conditions.demands)] = 0.0

    def _value(self, sensor: str, elapsed: int) -> float:
        begin, change = self._moves[sensor]
        done = min((elapsed - change.start) / change.ramp, 1.0) if change.ramp else 1.0
        return change.value + (begin - change.value) * (1 - done)

    def _to_si(self, sensor: str, value: float, elapsed: int) -> float:
        gauge = self._model.gauges[sensor]
        thermometer = gauge.sensor.temperature
        return gauge.to_si(value, self._water_temperature(thermometer, elapsed) if thermometer else None)

    def _water_temperature(self, thermometer: str, elapsed: int) -> float:
        if thermometer in self._moves:
            return self._model.gauges[thermometer].to_si(self._value(thermometer, elapsed))
        return self._scenario.temperature

    def _apply_lags(self, seconds: int) -> None:
        values = self._sight.values()
        for name, meter in self._meters.items():
            gauge = meter.gauge
            value = values[name] if name in values else self._water_temperature(name, self._last)
            thermometer = gauge.sensor.temperature
            temperature = self._water_temperature(thermometer, self._last) if thermometer else None
            meter.apply_lags(gauge.from_si(self._nuisances.seen(gauge, value), temperature), seconds)
