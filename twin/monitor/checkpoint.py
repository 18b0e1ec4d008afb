"""The twin's whole state, and its saved form: versioned JSON that holds no code."""

import hashlib
import json
from collections.abc import Callable, Mapping

import numpy as np
from pydantic import BaseModel, ConfigDict

from twin.arrays import Floats
from twin.errors import InputError
from twin.model import Model
from twin.model.state_vector import Block, StateVector
from twin.monitor.alerts import Alerts
from twin.monitor.boundaries import BoundaryRecord
from twin.monitor.comparisons import Bands, no_bands
from twin.monitor.dosers import DoserRecord
from twin.monitor.drift import DriftRecord
from twin.monitor.epochs import EpochRecord, first_record
from twin.monitor.estimator import FilterRecord, first_estimate
from twin.monitor.forecast import ForecastRecord
from twin.monitor.gathering import Gathering
from twin.monitor.intrusions import IntrusionRecord
from twin.monitor.labels import Labels, labels_of
from twin.monitor.operator import OperatorRecord
from twin.monitor.ordering import Timeline
from twin.monitor.results import Status
from twin.monitor.revision import Revision
from twin.monitor.standby import StandbyRecord
from twin.monitor.steering import SteeringRecord
from twin.monitor.supervisor import SupervisorRecord
from twin.monitor.validation import SensorRecord
from twin.monitor.verdict import WAITING
from twin.readings.totals import Total

# The keys of a format are listed in tests/twin/monitor/formats, and a test holds these classes to them. A new field
# needs a default. A renamed one needs its old key as a pydantic alias. Any other change needs a new number and a
# migration. A change to the layout or the priors of the state vector is carried over by the labels, as an edit is.
FORMAT = 2
_MAGIC = b"pipetwin twin state "

Migration = Callable[[bytes, StateVector], "Checkpoint"]


class Checkpoint(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    fingerprint: str
    filter: FilterRecord
    epochs: EpochRecord
    forecast: ForecastRecord
    bands: Bands
    timeline: Timeline = Timeline()
    sensors: SensorRecord = SensorRecord()
    boundaries: BoundaryRecord = BoundaryRecord()
    steering: SteeringRecord = SteeringRecord()
    gathering: Gathering | None = None
    supervisor: SupervisorRecord = SupervisorRecord()
    drift: DriftRecord = DriftRecord()
    recalibrated: float | None = None  # the time of the last report
    alerts: Alerts = Alerts()
    status: Status = WAITING
    standby: StandbyRecord = StandbyRecord()
    dosers: DoserRecord = DoserRecord()
    intrusions: IntrusionRecord = IntrusionRecord()
    operator: OperatorRecord = OperatorRecord()
    totals: dict[str, Total] = {}
    labels: Labels | None = None  # only a revision's base is without
    revision: Revision | None = None


def blank(states: StateVector, basis: Floats | None = None) -> Checkpoint:
    subspace = states.subspace(basis)
    rows, first = len(states.rows), first_estimate(states, len(subspace))
    features = np.zeros((rows, len(states.sd[states[Block.DISCREPANCY]]) // max(rows, 1)))
    return Checkpoint(
        fingerprint=_fingerprint(states),
        filter=FilterRecord(first, [], subspace.basis, np.zeros(len(states.gauges))),
        epochs=first_record(states, len(subspace)),
        forecast=ForecastRecord(first.x, features),
        bands=no_bands(rows),
        labels=labels_of(states),
    )


def write_checkpoint(state: Checkpoint) -> bytes:
    return b"%s%d\n%s" % (_MAGIC, FORMAT, state.model_dump_json().encode())


def read_checkpoint(
    saved: bytes, states: StateVector, migrations: Mapping[int, Migration], *, edited: bool
) -> tuple[Checkpoint, bool]:
    """The state, and whether it fits as it is. One of other sensors, parameters or pipes is refused unless `edited`."""
    header, _, body = saved.partition(b"\n")
    number = header.removeprefix(_MAGIC)
    if not header.startswith(_MAGIC) or not number.isdigit():
        raise InputError("This is not a twin's saved state.")
    if int(number) > FORMAT:
        raise InputError(
            f"The twin's state has format {int(number)}, from a newer pipetwin. Upgrade pipetwin to use it."
        )
    try:
        state = Checkpoint.model_validate_json(body) if int(number) == FORMAT else migrations[int(number)](body, states)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError("The twin's saved state is damaged. Restore a backup, or start without it.") from None
    if not edited:
        check_fingerprint(state.fingerprint, _fingerprint(states))
    is_alike = state.labels is not None and state.labels.are_like(labels_of(states))
    return state, is_alike and state.fingerprint == _fingerprint(states)


def check_fingerprint(saved: str, own: str) -> None:
    if saved != own:
        raise InputError("The twin's state was saved for another network, or for other sensors or parameters.")


def fingerprint_of(model: Model, *layout: object) -> str:
    """Of what gives the saved numbers their meaning. Topics, ranges and the like may change freely."""
    network, properties, gauges = model.network, model.network.properties, model.gauges
    arrays = (
        network.start,
        network.end,
        network.length,
        properties.diameter,
        properties.roughness,
        properties.minor_loss,
    )
    described = (
        network.nodes,
        network.links,
        [[f"{number:.5g}" for number in array.tolist()] for array in arrays],
        [(g.name, g.sensor.measures, g.element) for g in (*gauges.hydraulic, *gauges.salt, *gauges.boundaries)],
        [(item.name, item.property, item.elements.tolist(), item.low, item.high) for item in model.unknowns.items],
        *layout,
    )
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def _fingerprint(states: StateVector) -> str:
    return fingerprint_of(states.model, [(states[block].start, states[block].stop) for block in Block])
