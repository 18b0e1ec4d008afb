"""The JSON that the routes take and give, as /openapi.json describes it. Times are ISO 8601 in UTC."""

from pydantic import BaseModel, ConfigDict, Field, StrictFloat

from twin.monitor.results import AlertKind
from twin.readings.reading import LARGEST_VALUE


class TypedReading(BaseModel):
    model_config = ConfigDict(extra="forbid")

    sensor: str
    value: StrictFloat = Field(gt=-LARGEST_VALUE, lt=LARGEST_VALUE, description="In the sensor's unit")
    time: str | float | None = Field(default=None, description="Without it, now by the readings' clock")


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
    size: float | None = Field(default=None, description="A leak in L/s, or a factor on a loss or a source")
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
    phase: str = Field(description="learning or watching")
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
