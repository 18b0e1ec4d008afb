"""What the streaming twin reports. Times are the readings' own, in seconds since 1970."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from twin.readings.reading import iso_time

if TYPE_CHECKING:
    from twin.arrays import Floats

AlertKind = Literal["flow_split", "leak", "hydraulic_mismatch", "sensor_fault", "parameter_drift"]
NETWORK_KINDS = ("flow_split", "leak", "hydraulic_mismatch")
Verdict = Literal["agrees", "diverges", "unknown"]
Phase = Literal["learning", "watching", "off", "paused"]
Origin = Literal["found", "accepted", "told", "correction"]
Change = Literal["opened", "refined", "ended"]


@dataclass(frozen=True)
class Candidate:
    """One possible cause of an alert.

    `element` is a link for `blockage`, `throttle`, `pump_wear` and `restored`, a node for `leak`, `mended`,
    `intrusion` and `source_strength`, a parameter for `parameter_drift`, empty for `unexplained`, and a sensor
    otherwise.
    """

    cause: str
    element: str
    probability: float
    size: float | None = None  # a leak in L/s, an intrusion in g, or the factor on a loss, a head or a source
    alike: tuple[str, ...] = ()  # elements that these sensors cannot tell from this one
    pipe: str | None = None  # the likeliest of those at a leak's junction
    zone: str | None = None  # its metered zone, in a town that has any

    @property
    def place(self) -> Literal["link", "node", "sensor"] | None:
        """What kind of thing on the map its `element` is."""
        match self.cause:
            case "blockage" | "throttle" | "restored" | "pump_wear":
                return "link"
            case "leak" | "mended" | "source_strength" | "intrusion":
                return "node"
            case "parameter_drift" | "unexplained":
                return None
        return "sensor"

    def to_json(self) -> dict[str, Any]:
        extra = {"size": self.size, "alike": list(self.alike) or None, "pipe": self.pipe, "zone": self.zone}
        known = {"cause": self.cause, "element": self.element, "probability": self.probability}
        return known | {key: value for key, value in extra.items() if value is not None}


class Evidence(NamedTuple):
    """One sensor's mean reading at an alert's last diagnosis, in its unit, and what the model makes of it."""

    sensor: str
    reading: float
    without: float  # the first candidate
    with_it: float
    reach: float  # of the band on either side of `without`


@dataclass(frozen=True)
class Alert:
    """One event. `id` and `raised` never change; the rest is refined until it ends."""

    id: str
    kind: AlertKind
    raised: float
    ended: float | None
    sensors: tuple[str, ...]
    message: str
    candidates: tuple[Candidate, ...] = ()
    onset: float | None = None  # when the fault began, where that is estimated
    evidence: tuple[Evidence, ...] = field(default=(), compare=False, repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "kind": self.kind,
            "raised": iso_time(self.raised),
            "ended": None if self.ended is None else iso_time(self.ended),
            "sensors": list(self.sensors),
            "message": self.message,
            "candidates": [candidate.to_json() for candidate in self.candidates],
        } | ({} if self.onset is None else {"onset": iso_time(self.onset)})


class AlertEvent(NamedTuple):
    change: Change
    alert: Alert


class TrackedLeak(NamedTuple):
    """A town's leak, as the slow test has it."""

    size: float  # m3/s
    sd: float
    peak: float
    lost: float  # m3 so far
    places: "Floats"  # (nodes,) the probability that it is real and at each


class StandingFault(NamedTuple):
    """An entry of the register."""

    number: int
    origin: Origin
    words: str
    cause: str
    element: str
    size: float | None  # as a candidate's
    onset: float | None
    alert: str | None  # the id of its open alert


class Comparison(NamedTuple):
    """A reading beside what the twin predicted before seeing it, in the sensor's unit."""

    time: float
    sensor: str
    value: float
    predicted: float
    low: float  # the band that holds 95% of healthy readings
    high: float
    score: float  # the residual in standard deviations


class ZoneFlow(NamedTuple):
    """m3/s."""

    zone: str
    inflow: float  # net, with the leaks
    profile: float  # what its consumers usually draw at this time of the week


class Estimate(NamedTuple):
    """A parameter in the site file's terms, with its 95% interval."""

    value: float
    low: float
    high: float
    identifiable: bool


@dataclass(frozen=True)
class Recalibration:
    """The model after learning from one window of readings."""

    time: float
    parameters: Mapping[str, Estimate]
    errors: Mapping[str, float]  # each sensor's RMSE over the window, in its unit


@dataclass(frozen=True)
class Status:
    verdict: Verdict
    reason: str
    splits_observed: bool  # whether any probe sees enough salt contrast to check the flow splits
    divergence: float  # the test's statistic over its threshold: an alert opens above 1
    calibration_held: bool
    set_aside: tuple[str, ...]  # sensors that are faulty at present
    phase: Phase = "watching"


@dataclass(frozen=True, eq=False)
class Step:
    """The twin at one moment. Arrays follow the order of `model.network.nodes` and `.links`."""

    time: float
    comparisons: tuple[Comparison, ...]
    status: Status
    events: tuple[AlertEvent, ...]
    recalibration: Recalibration | None
    head: "Floats"  # m
    flow: "Floats"  # m3/s
    salt: "Floats | None"  # kg/m3 at each node; None at a site without a tracer
    link_salt: "Floats | None"  # kg/m3, each link's mean
    zones: tuple[ZoneFlow, ...] = ()
