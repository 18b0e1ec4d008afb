"""One small class for each kind of fault: what it does to the model, its signature, its prior and its words."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from twin.arrays import Floats
from twin.model.measurement import Jacobian
from twin.model.state_vector import Block, StateVector, Values
from twin.network.layout import LinkKind


@dataclass(frozen=True)
class Kind:
    """A fault at one element. An `extent` of 1 is the fault at its `size`, and 0 is no fault."""

    element: int
    size: float = 0.0
    slot: int | None = None  # its place in `Block.FAULTS`, once the filter estimates its extent

    prior: ClassVar[float]  # of the kind, given a sudden change; it is shared among the places where it can happen
    is_sized: ClassVar[bool] = True
    moves_water: ClassVar[bool] = True
    reported_size: ClassVar[float | None] = None  # multiplies `size` in an alert's candidates

    def apply(self, values: Values, extent: float) -> Values:
        raise NotImplementedError

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        """The derivative of the Jacobian's outputs with respect to `extent`."""
        return np.zeros(len(jacobian.H))

    def resized(self, extent: float) -> Self:
        return replace(self, size=self.size * extent)

    def extent_of(self, size: float) -> float:
        """The inverse of `resized`."""
        return size / self.size if self.size else 0.0

    def name(self, states: StateVector) -> str:
        """The id of its element."""
        return states.model.network.links[self.element]

    def node(self, states: StateVector) -> int | None:
        """Where in the network it is. A link is where it ends."""
        return int(states.model.network.end[self.element])

    def words(self, states: StateVector) -> str:
        raise NotImplementedError

    def undone(self, states: StateVector) -> tuple[str, str]:
        """The cause and the words for its end."""
        return "restored", f"{self._link(states)} opened"

    def _link(self, states: StateVector) -> str:
        kind = states.model.network.link_kind[self.element]
        return (
            f"{'pipe' if kind <= LinkKind.PIPE else 'pump' if kind == LinkKind.PUMP else 'valve'} {self.name(states)}"
        )


@dataclass(frozen=True)
class Blockage(Kind):
    cause: Literal["blockage"] = "blockage"
    prior = 0.43
    is_sized = False

    def apply(self, values: Values, extent: float) -> Values:
        return replace(values, status={**values.status, self.element: False})

    def words(self, states: StateVector) -> str:
        link = self._link(states)
        return f"{link} {({'pipe': 'blocked', 'pump': 'stopped', 'valve': 'shut'})[link.split()[0]]}"


@dataclass(frozen=True)
class Opening(Kind):
    """Of a pipe that the model has shut."""

    cause: Literal["restored"] = "restored"
    prior = 0.02
    is_sized = False

    def apply(self, values: Values, extent: float) -> Values:
        return replace(values, status={**values.status, self.element: True})

    def words(self, states: StateVector) -> str:
        return f"{self._link(states)} opened"

    def undone(self, states: StateVector) -> tuple[str, str]:
        return "blockage", Blockage(self.element).words(states)


@dataclass(frozen=True)
class Throttle(Kind):
    """`size` multiplies the link's loss."""

    cause: Literal["throttle"] = "throttle"
    prior = 0.14
    reported_size = 1.0

    def apply(self, values: Values, extent: float) -> Values:
        factor = values.properties.loss_factor[self.element] * self.resized(extent).size
        return replace(values, properties=values.properties.changed("loss_factor", self.element, factor))

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        by_factor = jacobian.gradients.of("loss_factor")[:, self.element]
        return by_factor * values.properties.loss_factor[self.element] * math.log(self.size)

    def resized(self, extent: float) -> Self:
        return replace(self, size=self.size ** min(max(extent, -4.0), 4.0))

    def extent_of(self, size: float) -> float:
        return math.log(size) / math.log(self.size)

    def words(self, states: StateVector) -> str:
        return f"{self._link(states)} {'throttled' if self.size > 1 else 'opened further'}"


@dataclass(frozen=True)
class PumpWear(Kind):
    """`size` multiplies the pump's head at every flow."""

    cause: Literal["pump_wear"] = "pump_wear"
    prior = 0.05
    reported_size = 1.0

    def apply(self, values: Values, extent: float) -> Values:
        factor = values.properties.pump_head[self.element] * self.resized(extent).size
        return replace(values, properties=values.properties.changed("pump_head", self.element, factor))

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        by_factor = jacobian.gradients.of("pump_head")[:, self.element]
        return by_factor * values.properties.pump_head[self.element] * math.log(self.size)

    def resized(self, extent: float) -> Self:
        return replace(self, size=self.size ** min(max(extent, -4.0), 4.0))

    def extent_of(self, size: float) -> float:
        return math.log(size) / math.log(self.size)

    def words(self, states: StateVector) -> str:
        return f"{self._link(states)} giving {abs(self.size - 1):.0%} {'more' if self.size > 1 else 'less'} head"

    def undone(self, states: StateVector) -> tuple[str, str]:
        return "restored", f"{self._link(states)} giving its usual head"


@dataclass(frozen=True)
class Leak(Kind):
    """`size` is in m3/s, at a junction."""

    cause: Literal["leak"] = "leak"
    prior = 0.28
    reported_size = 1000.0

    def apply(self, values: Values, extent: float) -> Values:
        flow = values.leaks.get(self.element, 0.0) + self.size * extent
        return replace(values, leaks={**values.leaks, self.element: flow})

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        return jacobian.gradients.demand[:, self.element] * self.size

    def name(self, states: StateVector) -> str:
        return states.model.network.nodes[self.element]

    def node(self, states: StateVector) -> int | None:
        return self.element

    def words(self, states: StateVector) -> str:
        meters = [gauge.sensor for gauge in states.gauges if gauge.is_flow]
        unit, factor = (meters[0].unit, meters[0].scale_unit.factor) if meters else ("L/s", 1e-3)
        return f"a leak of about {float(f'{self.size / factor:.2g}'):g} {unit} at {self.name(states)}"

    def undone(self, states: StateVector) -> tuple[str, str]:
        return "mended", f"the leak at {self.name(states)} mended"


@dataclass(frozen=True)
class SourceStrength(Kind):
    """`size` multiplies the strength of one of the tracer's `source_nodes`, which `element` counts."""

    cause: Literal["source_strength"] = "source_strength"
    prior = 0.06
    moves_water = False
    reported_size = 1.0

    def apply(self, values: Values, extent: float) -> Values:
        sources = values.sources.copy()
        sources[self.element] *= self.resized(extent).size
        return replace(values, sources=sources)

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        by_logarithm = jacobian.H[:, states[Block.SOURCES].start + self.element]
        return by_logarithm * (self.size - 1) / self.resized(extent).size

    def resized(self, extent: float) -> Self:
        return replace(self, size=max(1 + (self.size - 1) * extent, 1e-6))

    def extent_of(self, size: float) -> float:
        return (size - 1) / (self.size - 1)

    def name(self, states: StateVector) -> str:
        return states.model.network.nodes[states.tracer.source_nodes[self.element]] if states.tracer else ""

    def node(self, states: StateVector) -> int | None:
        return int(states.tracer.source_nodes[self.element]) if states.tracer else None

    def words(self, states: StateVector) -> str:
        return (
            f"the salt entering at {self.name(states)} {'up' if self.size > 1 else 'down'} by {abs(self.size - 1):.0%}"
        )

    def undone(self, states: StateVector) -> tuple[str, str]:
        return self.cause, f"the salt entering at {self.name(states)} as it was"


@dataclass(frozen=True)
class SensorDrift(Kind):
    """`size`, in SI, is added to one of `StateVector.gauges`. Of a gain, it is a fraction of the reading."""

    is_gain: bool = False
    cause: Literal["sensor_drift"] = "sensor_drift"
    prior = 0.06
    moves_water = False

    def apply(self, values: Values, extent: float) -> Values:
        if self.is_gain:
            gain = values.gain.copy()
            gain[self.element] *= self._factor(extent)
            return replace(values, gain=gain)
        offset = values.offset.copy()
        offset[self.element] += self.size * extent
        return replace(values, offset=offset)

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        if self.is_gain:
            return jacobian.H[:, states[Block.GAIN].start + self.element] * self.size / self._factor(extent)
        return jacobian.H[:, states[Block.OFFSET].start + self.element] * self.size

    def name(self, states: StateVector) -> str:
        return states.gauges[self.element].name

    def node(self, states: StateVector) -> int | None:
        gauge = states.gauges[self.element]
        return gauge.element if gauge.sensor.link is None else int(states.model.network.end[gauge.element])

    def words(self, states: StateVector) -> str:
        gauge = states.gauges[self.element]
        error = float(f"{gauge.from_si(abs(self.size)) - gauge.from_si(0.0):.2g}")
        amount = f"{abs(self.size):.0%}" if self.is_gain else f"{error:g} {gauge.sensor.unit}"
        return f"sensor {gauge.name} reading {amount} too {'high' if self.size > 0 else 'low'}"

    def undone(self, states: StateVector) -> tuple[str, str]:
        return self.cause, f"sensor {self.name(states)} reading as it did"

    def _factor(self, extent: float) -> float:
        return max(1 + self.size * extent, 1e-3)


@dataclass(frozen=True)
class Swapped(Kind):
    """Two rows report under each other's names. The model stays as it is: the watch gives each reading to the other."""

    other: int = 0
    cause: Literal["swapped"] = "swapped"
    prior = 0.02
    is_sized = False
    moves_water = False

    def apply(self, values: Values, extent: float) -> Values:
        return values

    def name(self, states: StateVector) -> str:
        return states.rows[self.element].name

    def node(self, states: StateVector) -> int | None:
        return None

    def words(self, states: StateVector) -> str:
        return f"sensors {self.name(states)} and {states.rows[self.other].name} swapped"

    def undone(self, states: StateVector) -> tuple[str, str]:
        return self.cause, f"sensors {self.name(states)} and {states.rows[self.other].name} swapped back"


@dataclass(frozen=True)
class Unexplained(Kind):
    """A misfit that no other kind explains: a free `step` in the rows, in SI, times `size`."""

    step: tuple[float, ...] = ()
    cause: Literal["unexplained"] = "unexplained"
    prior = 0.01
    moves_water = False

    def apply(self, values: Values, extent: float) -> Values:
        offset = values.offset.copy()
        offset[: len(self.step)] += np.array(self.step) * self.size * extent
        return replace(values, offset=offset)

    def signature(self, states: StateVector, values: Values, jacobian: Jacobian, extent: float) -> Floats:
        return jacobian.H[:, states[Block.OFFSET]][:, : len(self.step)] @ np.array(self.step) * self.size

    def name(self, states: StateVector) -> str:
        return ""

    def node(self, states: StateVector) -> int | None:
        return None

    def words(self, states: StateVector) -> str:
        return "none of the known causes"

    def undone(self, states: StateVector) -> tuple[str, str]:
        return self.cause, "the end of a change that had no known cause"


AnyFault = Annotated[
    Blockage | Opening | Throttle | PumpWear | Leak | SourceStrength | SensorDrift | Swapped | Unexplained,
    Field(discriminator="cause"),
]
