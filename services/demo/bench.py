"""The virtual rig, with the switches that visitors may throw while it runs."""

import threading
from typing import Any, Literal

from simulator import Scenario, VirtualRig
from simulator.faults import Blockage, Fault, Leak, Stuck
from twin.model import Model
from twin.model.gauges import is_rig
from twin.readings.reading import Reading

FaultKind = Literal["blockage", "leak", "stuck"]

_RIG_LEAK, _TOWN_LEAK = (4.0, "L/min"), (3.0, "L/s")
_PLACES = {"blockage": ("link", "pipe"), "leak": ("node", "node"), "stuck": ("sensor", "sensor")}  # type, and field
_TEXTS = {
    "blockage": "Pipe {0.pipe} is closed",
    "leak": "{0.node} leaks {0.flow:g} {0.unit}",
    "stuck": "{0.sensor} is frozen",
}


class Bench:
    """Safe to use from several threads. The brine is the scenario's change to an inflow."""

    def __init__(self, model: Model, scenario: Scenario, speed: float) -> None:
        self._rig, self._speed = VirtualRig(model, scenario), speed
        self._brine = next((c for c in scenario.changes if model.site.sensors[c.sensor].measures == "inflow"), None)
        self._leak = _RIG_LEAK if is_rig(model.network) else _TOWN_LEAK
        self._lock = threading.Lock()

    @property
    def time(self) -> float:
        return self._rig.time

    def step(self) -> list[Reading]:
        with self._lock:
            return self._rig.step()

    def set_brine(self, on: bool) -> None:
        with self._lock:
            if self._brine:
                self._rig.set_boundary(self._brine.sensor, self._brine.value if on else 0.0)

    def set_fault(self, kind: FaultKind, element: str, on: bool) -> None:
        """Break or mend one element. A visitor's fault calls off those that the scenario still had to come."""
        with self._lock:
            rig = self._rig
            same = [fault for fault in self._present() if (fault.kind, _element(fault)) == (kind, element)]
            if on and not same:
                rig.add(_fault(kind, element, *self._leak))
            for fault in [each for each in rig.faults if each.start > rig.elapsed] if on else same:
                rig.clear(fault)

    def state(self) -> dict[str, Any]:
        """The truth, for the page and the terminal. `upcoming` is the rig's seconds to the scenario's next fault."""
        with self._lock:
            rig = self._rig
            waits = [fault.start - rig.elapsed for fault in rig.faults if fault.start > rig.elapsed]
            return {
                "speed": self._speed,
                "brine": self._brine and rig.truth[self._brine.sensor] > self._brine.value / 2,
                "upcoming": min(waits, default=None),
                "faults": [
                    {
                        "kind": f.kind,
                        "type": _PLACES[f.kind][0],
                        "element": _element(f),
                        "text": _TEXTS[f.kind].format(f),
                    }
                    for f in self._present()
                ],
            }

    def _present(self) -> list[Fault]:
        return [fault for fault in self._rig.faults if fault.start <= self._rig.elapsed]


def _fault(kind: FaultKind, element: str, flow: float, unit: str) -> Fault:
    if kind == "leak":
        return Leak(node=element, flow=flow, unit=unit)
    return Blockage(pipe=element) if kind == "blockage" else Stuck(sensor=element)


def _element(fault: Fault) -> str:
    return getattr(fault, _PLACES[fault.kind][1])
