"""A `[sensors.NAME]` table."""

import re
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from twin.site.section import ElementId, Section
from twin.units import Unit, unit_of

Measure = Literal[
    "head", "pressure", "level", "flow", "inflow", "demand", "tds", "conductivity", "concentration",
    "temperature", "status", "speed", "setting", "volume",
]  # fmt: skip

SALT = ("tds", "conductivity", "concentration")
ON_LINK = ("flow", "volume", "status", "speed", "setting")

_QUANTITIES: dict[str, tuple[str, ...]] = {
    "head": ("length",),
    "pressure": ("length", "pressure"),
    "level": ("length",),
    "flow": ("flow",),
    "inflow": ("flow",),
    "demand": ("flow",),
    "volume": ("volume",),
    "tds": ("concentration", "voltage"),
    "conductivity": ("conductivity", "voltage"),
    "concentration": ("concentration", "voltage"),
    "temperature": ("temperature",),
    "status": ("ratio",),
    "speed": ("ratio",),
    "setting": ("length", "pressure", "flow", "ratio"),
}
_PLACEHOLDERS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -888.88)
_THERMOMETER_PLACEHOLDERS = {"C": (-127.0, 85.0), "F": (-196.6, 185.0)}  # a DS18B20 unplugged, and just reset


def _steps(path: object) -> object:
    if isinstance(path, str):
        return tuple(step for step in re.split(r"[.\[\]]", path.removeprefix("$.")) if step)
    return tuple(map(str, path)) if isinstance(path, list) else path


# "a.b[0]", or ["a", "b", 0] where a key holds a dot.
JsonPath = Annotated[tuple[str, ...], BeforeValidator(_steps)]


class Sensor(Section):
    """One instrument. Every number is in its `unit` unless its comment says otherwise."""

    measures: Measure
    node: ElementId | None = None
    link: ElementId | None = None
    unit: str = ""
    sigma: float | str | None = None  # one reading's standard deviation, or a percentage such as "2%"
    accuracy: float | str | None = None  # standard deviation of the error that does not average out
    height: float | None = Field(default=None, ge=-1e4, le=1e4)  # a pressure sensor's own elevation, m
    boundary: bool = False
    reports: Literal["regularly", "on_change", "by_hand"] = "regularly"
    cutoff: float | None = Field(default=None, gt=0, allow_inf_nan=False)  # below this, a flow meter reads 0
    fit_offset: bool = False
    range: tuple[float, float] | None = None
    lag: float | None = Field(default=None, ge=0)  # time constant, s
    standards: tuple[tuple[float, float], ...] = ()  # (salt in the tracer's unit, what the probe reads)
    temperature: str | None = None  # the sensor that compensates this probe

    topic: str | None = None
    value_path: JsonPath | None = None
    time_path: JsonPath | None = None  # empty: the time of arrival
    scale: float = 1.0  # a message's number becomes `scale * number + offset`
    offset: float = 0.0
    clock_offset: float = Field(default=0.0, ge=-3.2e9, le=3.2e9)  # s that the sensor's clock is ahead
    missing: tuple[float, ...] | None = None  # numbers that mean "no reading"
    column: str | None = None  # what readings files call it, beside its name
    file: str | None = None  # the only files that hold it: a name, or a pattern such as "Pressures*.csv"
    quantity: str | None = None  # what a long file's column of quantities says for it
    file_scale: float = 1.0  # a file's number becomes `file_scale * number + file_offset`
    file_offset: float = 0.0
    metric: str | None = None  # its name in the Sparkplug B messages on `topic`

    @cached_property
    def scale_unit(self) -> Unit:
        return unit_of(self.unit, _QUANTITIES[self.measures])

    def as_modelled(self) -> "Sensor":
        """A running total is modelled as the flow that it counts, in m3/h."""
        if self.measures != "volume":
            return self
        shares = {key: own if isinstance(own := getattr(self, key), str) else None for key in ("sigma", "accuracy")}
        return Sensor(
            measures="flow", link=self.link, unit="m3/h", boundary=self.boundary, reports=self.reports, **shares
        )

    def converts_from(self, unit: Unit) -> bool:
        """Whether a number in `unit` can be turned into the sensor's own unit."""
        both = {unit.quantity, self.scale_unit.quantity}
        return len(both) == 1 or (both == {"length", "pressure"} and "pressure" in _QUANTITIES[self.measures])

    @cached_property
    def placeholders(self) -> frozenset[float]:
        """The numbers that stand for no reading."""
        if self.missing is not None:
            return frozenset(self.missing)
        return frozenset(_PLACEHOLDERS + _THERMOMETER_PLACEHOLDERS.get(self.scale_unit.name, ()))

    @field_validator("topic")
    @classmethod
    def _one_topic(cls, topic: str) -> str:
        if not topic or "+" in topic or "#" in topic or not topic.isprintable() or len(topic) > 1000:
            raise ValueError('must be one whole topic such as "tele/rig/SENSOR", without the wildcards + and #.')
        return topic

    @field_validator("scale", "file_scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be zero.")
        return scale

    @field_validator("sigma", "accuracy")
    @classmethod
    def _spread(cls, value: float | str | None) -> float | str | None:
        if value is not None and not 0 < sum(split_spread(value)) < float("inf"):
            raise ValueError("must be more than zero")
        return float(value) if isinstance(value, str) and "%" not in value else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        place = "link" if self.measures in ON_LINK else "node"
        if self.node is not None and self.link is not None:
            raise ValueError(f"has both a node and a link. A {self.measures} sensor needs only `{place}`.")
        if self.measures != "temperature" and getattr(self, place) is None:
            raise ValueError(f'measures {self.measures}, so it needs `{place} = "ID"`.')
        if not self.unit and "ratio" not in _QUANTITIES[self.measures]:
            raise ValueError("needs a `unit`.")
        _ = self.scale_unit
        if self.height is not None and self.measures != "pressure":
            remedy = 'Remove it, or use `measures = "pressure"`' if self.measures in ("head", "level") else "Remove it"
            raise ValueError(f"`height` is for pressure sensors only, and this one measures {self.measures}. {remedy}.")
        if self.metric and not re.fullmatch(r"spBv1\.0/[^/]+/(NDATA/[^/]+|DDATA/[^/]+/[^/]+)", self.topic or ""):
            raise ValueError('has a `metric`, so it needs a `topic` such as "spBv1.0/GROUP/DDATA/NODE/DEVICE".')
        if self.cutoff is not None and self.scale_unit.quantity != "flow":
            raise ValueError(f"`cutoff` is for flow meters only, and this sensor measures {self.measures}. Remove it.")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("`range` must be [lowest, highest].")
        if (self.standards or self.temperature) and self.measures not in SALT:
            raise ValueError("`standards` and `temperature` are for salt probes only.")
        if any(b[0] <= a[0] or b[1] <= a[1] for a, b in pairwise(sorted(self.standards))):
            raise ValueError("`standards` must be [salt, reading] pairs in which more salt reads higher.")
        if len(self.standards) == 1 and min(self.standards[0]) <= 0:
            raise ValueError("a single standard must hold some salt and read above zero.")
        return self


def split_spread(spread: float | str) -> tuple[float, float]:
    """A `sigma` or `accuracy` as (part in the sensor's unit, fraction of the reading)."""
    if not isinstance(spread, str):
        return spread, 0.0
    text = spread.strip()
    try:
        return (0.0, float(text[:-1]) / 100) if text.endswith("%") else (float(text), 0.0)
    except ValueError:
        raise ValueError(f'"{spread}" is neither a number nor a percentage such as "2%"') from None
