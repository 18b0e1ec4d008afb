"""A scenario: what happens to a site, and how the real network and sensors differ from their description."""

from datetime import datetime
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from simulator.faults import Fault, FlowUnit
from simulator.span import Seconds, Span
from twin.site.section import ElementId, Section
from twin.site.sensor import split_spread

Interval = Annotated[Seconds, Field(ge=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Change(Section):
    """From `start`, what a boundary sensor or thermometer measures moves to `value`, in that sensor's unit."""

    sensor: str
    value: float
    start: Seconds = 0
    ramp: Seconds = 0


class Brine(Span):
    """A source gives salt during its spans, and water of the background's strength outside them."""

    node: ElementId | None = None  # None is every source
    flow: PositiveFloat | None = None  # pumped in at a junction during the span
    unit: FlowUnit = "L/s"
    strength: NonNegativeFloat | None = None  # in the tracer's unit; None is the site's


class Off(Span):
    """The pumps and the brine are off, and the rig drains. It fills again afterwards."""

    draining: PositiveFloat = 10.0  # s, the time constant of both


class Sump(Section):
    """The outlets run back into this reservoir, so its salt climbs."""

    node: ElementId
    litres: PositiveFloat


class Pulsing(Section):
    """The dosers' salt swings about its mean."""

    depth: Fraction
    period: PositiveFloat  # s


class Instrument(Section):
    """How one sensor really behaves. Numbers are in its unit; None leaves the site's or the drawn value."""

    noise: float | str | None = None  # standard deviation, or a percentage such as "2%"
    offset: float | None = None
    gain: float | None = None
    lag: NonNegativeFloat | None = None  # time constant, s
    tail: Fraction = 0.0  # of a change comes ten times as slowly, as in laminar flow
    resolution: PositiveFloat | None = None
    interval: Interval | None = None
    phase: Seconds = 0

    @field_validator("noise")
    @classmethod
    def _spread(cls, noise: float | str | None) -> float | str | None:
        if noise is not None and not 0 <= sum(split_spread(noise)) < float("inf"):
            raise ValueError("must not be negative")
        return noise


class Pipe(Section):
    """Multiples of what the model says about one pipe."""

    loss: PositiveFloat = 1.0
    roughness: PositiveFloat = 1.0
    diameter: PositiveFloat = 1.0


class Errors(Section):
    """Standard deviations of the errors that the seed draws."""

    noise: NonNegativeFloat = 1.0  # of each reading, in sigmas of its sensor
    offset: NonNegativeFloat = 0.0  # of each head, pressure and level gauge, in its sigmas
    gain: Fraction = 0.0  # of each flow meter and salt probe
    loss: Fraction = 0.0  # of each pipe's whole head loss
    roughness: Fraction = 0.0
    diameter: Fraction = 0.0
    valve: Fraction = 0.0  # of each valve's loss
    pump: Fraction = 0.0  # of each pump's head
    demand: Fraction = 0.0  # of each junction's demand, for the whole run
    demand_noise: Fraction = 0.0  # of each junction's demand, drawn again every interval
    # Three AR(1) processes. A time constant of None is ten of the scenario's intervals.
    correlated_noise: NonNegativeFloat = 0.0  # of each sensor, on top of `noise`, in its sigmas
    correlated_noise_time: Interval | None = None
    demand_wander: Fraction = 0.0  # of one factor on every junction's demand
    demand_wander_time: Interval | None = None
    pump_wander: Annotated[float, Field(ge=0, le=0.1)] = 0.0  # of each pump's speed
    pump_wander_time: Interval | None = None


class Scenario(Section):
    """`Scenario()` is the model as it stands, read with each sensor's noise."""

    start: datetime | None = None
    duration: Interval | None = None  # None is an hour on a rig; in a town, the .inp's, and at least a day
    interval: Interval | None = None  # between readings; None is 3 s on a rig and 5 min in a town
    quality_step: Interval | None = None  # None is 1 s on a rig and a fifth of the interval in a town
    temperature: float = 20.0  # of the water, C
    errors: Errors = Errors()
    parameters: dict[str, NonNegativeFloat] = Field(default_factory=dict)  # true values, in the site file's terms
    pipes: dict[str, Pipe] = Field(default_factory=dict)
    sensors: dict[str, Instrument] = Field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    brine: tuple[Brine, ...] = ()
    mixing: Fraction = 1.0  # at crosses
    sump: Sump | None = None
    pulsing: Pulsing | None = None
    off: tuple[Off, ...] = ()
    faults: tuple[Fault, ...] = ()
