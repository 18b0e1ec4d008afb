"""A served rig as a state machine: ordinary mishaps befall it at random, on a clock of its own."""

import random
import shutil
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest

from services.journal import Journal
from services.journal.readings import as_arrivals
from services.live.runner import Runner
from services.live.site import LiveSite
from twin.model import Model
from twin.monitor.results import NETWORK_KINDS
from twin.network.inp import read_inp
from twin.network.solver import Solver
from twin.network.state import Conditions
from twin.readings.reading import Reading
from twin.site.file import Site

INP = """[JUNCTIONS]
A 0 0\nB 0 0\nC 0 0\nD 0 0
[RESERVOIRS]
IN 3\nOUT 1
[PIPES]
in IN A 2 25 140\nAB A B 3 20 140\nAC A C 3 20 140\nBD B D 3 20 140\nCD C D 4 20 140\nout D OUT 2 25 140
[OPTIONS]
UNITS LPS
"""
PLACES = {"HA": "A", "HB": "B", "HC": "C", "HD": "D"}
START, INTERVAL, LATENESS, DAY = 1.8e9, 10, 30, 86400
RECOVERY, DEADLINE = 24, 24  # rounds of readings
YEAR_2062 = 2.91e9
_FOLDER = tempfile.TemporaryDirectory()


def site_of(*, bound=150, extra=False, unit="m", name="HB"):
    places = {name if own == "HB" else own: node for own, node in PLACES.items() if extra or own != "HD"}
    sensors = {own: {"measures": "head", "node": node, "unit": "m", "sigma": 0.002} for own, node in places.items()}
    sensors["HA"] |= {"unit": unit, "sigma": 0.002 if unit == "m" else 0.2}
    sensors["Q"] = {"measures": "flow", "link": "out", "unit": "L/s", "sigma": "1%"}
    parameters = {"c": {"property": "roughness", "pipes": "all", "bounds": [100, bound]}}
    return Site.model_validate({"name": "rig", "network": "rig.inp", "sensors": sensors, "parameters": parameters})


@cache
def model_of(**edits):
    (path := Path(tempfile.mkdtemp(dir=_FOLDER.name), "rig.inp")).write_text(INP)
    return Model(site_of(**edits), read_inp(path))


@cache
def _true_values(model, is_closed):
    state = Solver(model.network).solve(Conditions(status={model.network.link_index["AB"]: not is_closed}))
    values = zip(model.gauges.hydraulic, model.gauges.observe(state), strict=True)
    return {gauge.name: gauge.from_si(value) for gauge, value in values}


@cache
def _learned(behind):
    """The folder of a twin that has watched ten healthy minutes, and the clock then."""
    folder = Path(tempfile.mkdtemp(dir=_FOLDER.name))
    with Mishaps(folder, 0, behind, START) as rig:
        rig.rounds(60)
        assert rig.site.status.verdict == "agrees"
        rig.runner.save()
    return folder, rig.now


def served(folder, seed):
    """Odd seeds play a recording from a month ago. Even ones are live."""
    learned, now = _learned(behind := 30 * DAY * (seed % 2))
    shutil.copytree(learned, folder, dirs_exist_ok=True)
    return Mishaps(folder, seed, behind, now)


def play(seed):
    """Up to six mishaps, and then a closure. Raises `AssertionError` where a property fails."""
    with tempfile.TemporaryDirectory() as folder, served(Path(folder), seed) as rig:
        for _ in range(rig.random.randint(1, 6)):
            mishap = rig.random.choice(
                [rig.jump, rig.batch, rig.repeat, rig.gap, rig.restart, rig.edit, rig.import_log]
            )
            rig.told.append(mishap.__name__)
            mishap()
            rig.rounds(rig.random.randint(0, 6))
        rig.rounds(RECOVERY)
        assert rig.flags_a_closure(), (rig.told, rig.site.status)
        rig.check_nothing_is_lost()


class Mishaps(ExitStack):
    """It does the worker's job in this thread. `now` is the machine's clock, and the sensors' are `behind` it."""

    def __init__(self, folder, seed, behind, now):
        super().__init__()
        self.random, self.behind, self.now = random.Random(seed), behind, now
        self.told, self.edits, self.is_closed = [], {}, False
        self._accepted, self._taken, self._last = {}, {}, []
        self._evidence, self._longest_wait = now, 0
        self.enter_context(patch("time.time", lambda: self.now))
        self.journal = self.enter_context(Journal(folder, "rig"))
        self.journal.database.write = lambda durable=True, write=self.journal.database.write: write(durable=False)
        self._start()

    def rounds(self, count, shift=0, shifted=None):
        for _ in range(count):
            self.deliver(self.measure(shift, shifted))

    def measure(self, shift=0, shifted=None):
        """The next round of readings. Some sensors' clocks, or all, may be off by `shift`."""
        self.now += INTERVAL
        readings = []
        for name, value in _true_values(self.site.model, self.is_closed).items():
            gauge = self.site.model.gauges[name]
            time = self.now - self.behind + shift * (shifted is None or name in shifted)
            readings.append(
                Reading(time, name, value + self.random.gauss(0, gauge.sigma(value) / gauge.sensor.scale_unit.factor))
            )
            self._taken.setdefault(time, self.now)
        return readings

    def deliver(self, readings, packet=0):
        twin_from = 0 if packet == 0 else self.journal.readings.newest_for_twin()
        self.site.store(as_arrivals(readings, self.now, packet, twin_from))
        for time, name, value in readings:
            gauge = self.site.model.gauges[name]
            self._accepted.setdefault((time, gauge.sensor.node), gauge.to_si(value))
        self._last = readings if packet == 0 else self._last
        while self.runner.advance():
            pass
        self._check_evidence()

    def jump(self):
        shift = self.random.choice([-1, 1]) * self.random.choice([3605, DAY + 5, 300 * DAY + 5])
        shifted, count = self._some_sensors(), self.random.choice([1, 1, 3, 12])
        self.told.append((shift, shifted, count))
        self.rounds(count, shift, shifted)

    def batch(self):
        slow, count, held = self._some_sensors(), self.random.choice([5, 12]), []
        self.told.append((slow, count))
        self._longest_wait = max(self._longest_wait, count * INTERVAL)
        for _ in range(count):
            readings = self.measure()
            held += [reading for reading in readings if slow is None or reading.sensor in slow]
            self.deliver([reading for reading in readings if reading not in held])
        self.deliver(sorted(held, key=lambda reading: reading.sensor))

    def repeat(self):
        self.deliver(self._last)

    def gap(self):
        self.told.append(seconds := self.random.choice([40, 600, 2 * DAY]))
        self.now += LATENESS
        self.runner.finish()
        self.now += seconds - LATENESS
        self._check_evidence()

    def restart(self):
        if self.random.random() < 0.5:
            self.runner.save()
        self._start()

    def edit(self, **edits):
        key, values = self.random.choice(
            [("bound", (150, 190)), ("extra", (False, True)), ("unit", ("m", "cm")), ("name", ("HB", "middle"))]
        )
        self.edits |= edits or {key: values[self.edits.get(key) != values[1]]}
        self.told.append(dict(self.edits))
        self.runner.finish()
        self._last = []
        self._start()

    def import_log(self):
        self.told.append(first := self.random.choice([YEAR_2062, START - 400 * DAY]) + self.now - START)
        self.deliver([Reading(first + k, name, 1.0) for k in range(5) for name in self.site.model.gauges], None)

    def flags_a_closure(self):
        self.is_closed, known = True, {alert.id for alert in self.journal.alerts.all()}
        for _ in range(DEADLINE):
            self.rounds(1)
            if any(alert.kind in NETWORK_KINDS and alert.id not in known for alert in self.journal.alerts.open()):
                return True
        return False

    def check_nothing_is_lost(self):
        gauges = {**model_of(extra=True).gauges, **self.site.model.gauges}
        stored = {(t, gauges[n].sensor.node): gauges[n].to_si(v) for t, n, v in self.journal.readings.between()}
        assert {key: stored.get(key) for key in self._accepted} == pytest.approx(self._accepted), self.told

    def _some_sensors(self):
        return self.random.choice([None, None, ("Q",), ("HA", "HC")])

    def _start(self):
        model = model_of(**dict(sorted(self.edits.items())))
        self.site = LiveSite(model, self.journal)
        self.site.problems.clear("broker")
        self.site.subscribe(self._note)
        self.runner = Runner(model, self.journal, self.site._announce)

    def _note(self, steps, _events):
        taken = [self._taken.get(each.time, 0) for step in steps for each in step.comparisons]
        self._evidence = max([self._evidence, *taken])

    def _check_evidence(self):
        """`agrees` needs a judged reading from the last four rounds, or batches where there have been any."""
        status, allowed = self.site.status, LATENESS + 4 * max(self._longest_wait, INTERVAL) + INTERVAL
        if status and status.verdict == "agrees":
            assert self.now - self._evidence <= allowed, (self.told, self.now - self._evidence)
