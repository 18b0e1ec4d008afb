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
from twin.monitor.drift import DriftRecord
from twin.monitor.epochs import EpochRecord, first_record
from twin.monitor.estimator import FilterRecord, first_estimate
from twin.monitor.forecast import ForecastRecord
from twin.monitor.gathering import Gathering
from twin.monitor.ordering import Timeline
from twin.monitor.results import Status
from twin.monitor.steering import SteeringRecord
from twin.monitor.supervisor import SupervisorRecord
from twin.monitor.validation import SensorRecord
from twin.monitor.verdict import WAITING

# The keys of a format are listed in tests/twin/monitor/formats, and a test holds these classes to them. A new field
# needs a default. A renamed one needs its old key as a pydantic alias. Any other change, and any change to the layout
# or the priors of the state vector, needs a new number and a migration.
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
    )


def write_checkpoint(state: Checkpoint) -> bytes:
    return b"%s%d\n%s" % (_MAGIC, FORMAT, state.model_dump_json().encode())


def read_checkpoint(saved: bytes, states: StateVector, migrations: Mapping[int, Migration]) -> Checkpoint:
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
    check_fingerprint(state.fingerprint, _fingerprint(states))
    return state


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
