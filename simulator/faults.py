"""What can go wrong in a simulated network, and with its sensors."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from simulator.span import Growing, Span
from twin.site.section import ElementId
from twin.units import unit_of

FlowUnit = Annotated[str, AfterValidator(lambda unit: unit_of(unit, ("flow",)).name)]


class Blockage(Span):
    """A pipe, pump or valve is shut."""

    kind: Literal["blockage"] = "blockage"
    pipe: ElementId


class Throttle(Growing):
    """A pipe or a valve loses `factor` times its usual head at the same flow."""

    kind: Literal["throttle"] = "throttle"
    pipe: ElementId
    factor: PositiveFloat


class PumpWear(Growing):
    """A pump's head against a shut valve is multiplied by `factor`, as by a lower speed."""

    kind: Literal["pump_wear"] = "pump_wear"
    pump: ElementId
    factor: PositiveFloat


class Slug(Span):
    """So many `grams` of salt are poured in at a junction, evenly until `end`, or else in five seconds."""

    kind: Literal["slug"] = "slug"
    node: ElementId
    grams: PositiveFloat

    @model_validator(mode="after")
    def _with_an_end(self) -> "Slug":
        object.__setattr__(self, "end", self.end or self.start + 5)
        return self


class Leak(Growing):
    """Water leaves at a junction. An `emitter` loses `flow` at the pressure just before it opens."""

    kind: Literal["leak"] = "leak"
    node: ElementId
    flow: PositiveFloat
    unit: FlowUnit = "L/s"
    emitter: bool = False


class Fouling(Growing):
    """Many pipes' whole head loss, or one property of theirs, is multiplied by `factor`."""

    kind: Literal["fouling"] = "fouling"
    factor: PositiveFloat
    pipes: Literal["all"] | tuple[ElementId, ...] = "all"
    property: Literal["loss", "minor_loss", "roughness"] = "loss"


class BrineStrength(Growing):
    """The salt that enters at one source, or at all of them, is multiplied by `factor`."""

    kind: Literal["brine_strength"] = "brine_strength"
    factor: NonNegativeFloat
    node: ElementId | None = None


class Stuck(Span):
    """A sensor repeats its last reading."""

    kind: Literal["stuck"] = "stuck"
    sensor: str


class Silent(Span):
    """A sensor reports nothing."""

    kind: Literal["silent"] = "silent"
    sensor: str


class Drift(Growing):
    """A sensor's readings are multiplied by `gain`, and `offset`, in its unit, is added."""

    kind: Literal["drift"] = "drift"
    sensor: str
    offset: float = 0.0
    gain: float = 1.0


class Swapped(Span):
    """Two sensors report under each other's names."""

    kind: Literal["swapped"] = "swapped"
    sensor: str
    other: str


class Spike(Span):
    """`size` is added to a sensor's first reading in the span, and to each later one with this `chance`."""

    kind: Literal["spike"] = "spike"
    sensor: str
    size: float
    chance: float = Field(default=0.0, ge=0, le=1)


class OutOfRange(Span):
    """A sensor reports `value`. The default is one span above its `range`, or -9999 where it has none."""

    kind: Literal["out_of_range"] = "out_of_range"
    sensor: str
    value: float | None = None


NetworkFault = Blockage | Throttle | PumpWear | Leak | Fouling | BrineStrength | Slug
SensorFault = Stuck | Silent | Drift | Spike | OutOfRange | Swapped
Fault = Annotated[NetworkFault | SensorFault, Field(discriminator="kind")]
