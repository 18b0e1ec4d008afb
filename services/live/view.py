"""What the service takes from a twin. These functions run where the twin is, which may be another process."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from twin.model.measurement import Inputs
from twin.model.state_vector import Values
from twin.monitor import Twin
from twin.monitor.corrections import Correction
from twin.monitor.results import Comparison, Estimate, StandingFault, Status, Step
from twin.monitor.what_if import Present
from twin.network.layout import Properties
from twin.network.state import Conditions
from twin.readings.reading import Reading

Row = Sequence[tuple[Reading, float | None]]  # the readings of one row of the journal, and when each arrived


class View(NamedTuple):
    """The twin as of its last commit. It is replaced whole, so other threads need no lock."""

    step: Step | None
    comparisons: Mapping[str, Comparison]  # each sensor's latest
    properties: Properties
    parameters: Mapping[str, Estimate]
    late: int
    faults: Conditions
    smallest_leaks: Mapping[str, float]
    register: Sequence[StandingFault] = ()
    obstacle: str = ""  # as the twin's
    patience: float = 0.0
    stepped: float = math.inf  # when the last step's readings arrived
    progress: float = 0.0  # of the learning
    corrections: Sequence[Correction] = ()
    present: Present | None = None


class Report(NamedTuple):
    view: View  # without what the runner adds: the step, the comparisons and the present
    status: Status
    saved: bytes | None
    present: tuple[Values, Inputs] | None  # without the model, which would take long to send


class Sighting(NamedTuple):
    """A fault that has an alert, after one step."""

    time: float
    patience: float  # as the twin's
    fault: StandingFault
    lost: float | None  # m3, where the twin keeps count


def feed(twin: Twin, rows: Sequence[Row], seconds: float) -> tuple[int, list[Step], list[Sighting]]:
    """For about so many seconds at most. Returns how many rows that was, and what came of them."""
    deadline, count, steps, sightings = time.monotonic() + seconds, 0, [], []
    for row in rows:
        for reading, received in row:
            if made := twin.feed([reading], [received]):
                steps += made
                sightings += _sightings(twin)
        count += 1
        if time.monotonic() > deadline:
            break
    return count, steps, sightings


def report(twin: Twin, saves: bool, is_recalibrated: bool) -> Report:
    view = View(
        None,
        {},
        twin.properties,
        dict(twin.parameters),
        twin.late,
        twin.faults,
        twin.smallest_leaks,
        twin.register,
        twin.obstacle,
        twin.patience,
        progress=twin.progress,
        corrections=twin.corrections() if saves or is_recalibrated else (),
    )
    present = twin.as_it_stands()
    return Report(view, twin.status, twin.save() if saves else None, present and (present.values, present.inputs))


def _sightings(twin: Twin) -> list[Sighting]:
    faults, now = [fault for fault in twin.register if fault.alert], twin.time
    if not faults or now is None:
        return []
    lost, patience = {alert: leak.lost for alert, leak in twin.leaks.items()}, twin.patience
    return [Sighting(now, patience, fault, lost.get(fault.alert or "")) for fault in faults]
