"""The JSON that the routes take and give, as /openapi.json describes it. Times are ISO 8601 in UTC."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, StrictFloat

from twin.monitor.results import AlertKind
from twin.readings.reading import LARGEST_VALUE


class TypedReading(BaseModel):
    model_config = ConfigDict(extra="forbid")

    sensor: str
    value: StrictFloat = Field(gt=-LARGEST_VALUE, lt=LARGEST_VALUE, description="In the sensor's unit")
    time: str | float | None = Field(default=None, description="Without it, now by the readings' clock")


class ToldEvent(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Literal["closed", "opened", "turned", "brine", "probe_out", "probe_in", "pause", "resume", "accept"]
    element: str = Field(
        default="",
        max_length=200,
        description="A link for closed, opened and turned; a source's node for brine; a sensor for probe_out and "
        "probe_in; an alert's id for accept, or nothing to accept all",
    )
    size: StrictFloat | None = Field(
        default=None,
        gt=0,
        lt=1e9,
        description="A guess, if any: the factor on a turned link's loss or a pump's head, or the new brine's strength "
        "in the tracer's unit",
    )


class Event(BaseModel):
    id: int
    time: str = Field(description="By the readings' clock")
    kind: str
    element: str
    size: float | None
    told: str = Field(description="By this machine's clock")
    undone: str | None = Field(description="When it was taken back")


class Events(BaseModel):
    events: list[Event]


class StandingFault(BaseModel):
    number: int
    origin: str = Field(description="found, accepted, told, or correction: wrong from the first readings")
    words: str
    cause: str
    element: str
    size: float | None = Field(description="As a candidate's, and kept up to date")
    onset: str | None
    alert: str | None = Field(description="The id of its open alert")


class Reading(BaseModel):
    time: str
    sensor: str
    value: float


class Readings(BaseModel):
    readings: list[Reading]
    next: str | None = Field(description="Where the limit cut the list short: the `start` that continues it")


class Candidate(BaseModel):
    cause: str
    element: str
    probability: float | None
    size: float | None = Field(default=None, description="A leak in L/s, an intrusion in g, or a factor")
    alike: list[str] = Field(default=[], description="Elements that the sensors cannot tell from this one")
    pipe: str | None = Field(default=None, description="The likeliest pipe at a leak's junction")
    zone: str | None = Field(default=None, description="Its metered zone, in a town that has any")


class Alert(BaseModel):
    id: str
    kind: AlertKind
    raised: str
    ended: str | None
    sensors: list[str]
    message: str
    candidates: list[Candidate]
    onset: str | None = Field(default=None, description="When the fault began, where that is estimated")
    acknowledged: str | None


class Alerts(BaseModel):
    alerts: list[Alert]


class Estimate(BaseModel):
    """With its 95% interval."""

    value: float | None
    low: float | None
    high: float | None
    identifiable: bool


class Parameter(Estimate):
    unit: str


class Calibration(BaseModel):
    time: str
    parameters: dict[str, Estimate]
    errors: dict[str, float | None] = Field(description="Each sensor's RMSE over the window, in its unit")


class Calibrations(BaseModel):
    calibrations: list[Calibration]


class Status(BaseModel):
    verdict: str = Field(description="agrees, diverges or unknown")
    reason: str
    splits_observed: bool
    divergence: float | None = Field(description="An alert opens above 1")
    calibration_held: bool
    phase: str = Field(description="learning, watching, off or paused")
    set_aside: list[str]


class Sensor(BaseModel):
    """The latest reading, and the latest prediction with the band that holds 95% of healthy readings."""

    measures: str
    unit: str
    boundary: bool
    time: str | None
    value: float | None
    age: float | None = Field(description="Seconds since the reading arrived")
    predicted: float | None
    low: float | None
    high: float | None
    score: float | None = Field(description="The residual in standard deviations")


class State(BaseModel):
    site: str
    time: str | None
    status: Status
    alerts: list[Alert] = Field(description="The open ones")
    parameters: dict[str, Parameter]
    sensors: dict[str, Sensor]
    smallest_leaks: dict[str, float | None] = Field(description="By zone, in L/s: what would be noticed within a day")
    faults: list[StandingFault] = Field(description="What stands in the model beside its calibration")
    pipeline: dict[str, bool | int | float]
    nodes: dict[str, dict[str, float | None]] = Field(default={}, description="head and pressure in m, and salt")
    links: dict[str, dict[str, float | None]] = Field(default={}, description="flow in L/s, and salt")


class Reject(BaseModel):
    received: str
    topic: str
    payload: str
    reason: str


class Refusal(BaseModel):
    line: str
    reason: str


class Rejects(BaseModel):
    rejects: list[Reject] = Field(description="Messages that were no readings, newest first")
    refused: list[Refusal] = Field(description="Points that InfluxDB refused, newest first")
