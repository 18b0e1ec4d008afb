"""The site's sensors, placed on the network."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import InputError, did_you_mean
from twin.model.probe import Probe
from twin.network.derivatives import Gradients, Linearisation
from twin.network.layout import LinkKind, Network, NodeKind
from twin.network.state import Conditions, LinkStatus, State
from twin.site.file import Site
from twin.site.sensor import ON_LINK, SALT, Sensor, split_spread

_HEADS = ("head", "pressure", "level")
_FLOWS = ("flow", "inflow", "demand")
_DEFAULT_FRACTION = 0.02
_SETTING_QUANTITIES = {
    LinkKind.PUMP: ("ratio",),
    LinkKind.TCV: ("ratio",),
    LinkKind.FCV: ("flow",),
    **dict.fromkeys((LinkKind.PRV, LinkKind.PSV, LinkKind.PBV), ("length", "pressure")),
}


@dataclass(frozen=True, eq=False)
class Gauge:
    """One sensor and the node or link that it is at. Its SI value is in m, m3/s, kg/m3 of salt, or C."""

    name: str
    sensor: Sensor
    element: int  # index of the node or link; -1 for a thermometer that is nowhere in particular
    datum: float  # the elevation that a pressure or level is measured from, m
    noise: tuple[float, float]  # standard deviation: a part in the sensor's unit, and a fraction of the reading
    probe: Probe | None

    @property
    def is_salt(self) -> bool:
        return self.probe is not None

    @property
    def is_head(self) -> bool:
        return self.sensor.measures in _HEADS

    @property
    def is_flow(self) -> bool:
        return self.sensor.measures in _FLOWS

    @property
    def cutoff(self) -> float:
        """m3/s below which a meter reads 0."""
        return (self.sensor.cutoff or 0.0) * self.sensor.scale_unit.factor

    def to_si(self, reading: float, temperature: float | None = None) -> float:
        """`temperature`, in C, compensates a salt probe."""
        if self.probe:
            return self.probe.salt(reading, temperature)
        unit = self.sensor.scale_unit
        return reading * unit.factor + unit.zero

    def from_si(self, value: float, temperature: float | None = None) -> float:
        if self.probe:
            return self.probe.reading(value, temperature)
        unit = self.sensor.scale_unit
        return (value - unit.zero) / unit.factor

    def sigma(self, reading: float) -> float:
        """The standard deviation of one reading, given in the sensor's unit, in SI. Never zero."""
        spread = math.hypot(self.noise[0], self.noise[1] * reading)
        if self.probe:
            return (self.probe.salt(reading + spread) - self.probe.salt(reading - spread)) / 2
        return spread * self.sensor.scale_unit.factor


class Gauges(Mapping[str, Gauge]):
    """Gauges by name, and the hydraulic ones as a linear map from a `State`."""

    def __init__(self, site: Site, network: Network) -> None:
        self._network = network
        self._gauges = {
            name: _place(name, sensor.as_modelled(), site, network) for name, sensor in site.sensors.items()
        }
        every = tuple(self._gauges.values())
        self.boundaries = tuple(gauge for gauge in every if gauge.sensor.boundary)
        _refuse_rivals(self.boundaries)
        compared = [gauge for gauge in every if not gauge.sensor.boundary]
        self.hydraulic = tuple(gauge for gauge in compared if gauge.is_head or gauge.is_flow)
        self.salt = tuple(gauge for gauge in compared if gauge.is_salt)
        self._datum = np.array([gauge.datum for gauge in self.hydraulic])

    def __getitem__(self, name: str) -> Gauge:
        return self._gauges[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._gauges)

    def __len__(self) -> int:
        return len(self._gauges)

    @cached_property
    def weights(self) -> tuple[Floats, Floats]:
        """The `hydraulic` gauges as weights on heads and on flows: (gauges, nodes) and (gauges, links)."""
        network = self._network
        of_heads = np.zeros((len(self.hydraulic), len(network.nodes)))
        of_flows = np.zeros((len(self.hydraulic), len(network.links)))
        for row, gauge in enumerate(self.hydraulic):
            if gauge.is_head:
                of_heads[row, gauge.element] = 1
            elif gauge.sensor.measures == "flow":
                of_flows[row, gauge.element] = 1
            else:
                arriving = 1.0 * (network.end == gauge.element) - (network.start == gauge.element)
                of_flows[row] = arriving if gauge.sensor.measures == "demand" else -arriving
        return of_heads, of_flows

    def observe(self, state: State) -> Floats:
        """What the `hydraulic` gauges would read, in SI."""
        rows, columns, weights = self._entries
        values = np.concatenate([state.head, state.flow])[columns]
        return np.bincount(rows, weights * values, len(self.hydraulic)) - self._datum

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Floats]:
        """Those of `weights`, side by side, that are not zero."""
        weights = np.hstack(self.weights)
        rows, columns = weights.nonzero()
        return rows, columns, weights[rows, columns]

    def gradients(self, around: Linearisation) -> Gradients:
        """The derivatives of `observe`."""
        return around.gradients(*self.weights)

    def conditions(self, values: Mapping[str, float]) -> Conditions:
        """What the boundary sensors among `values`, in SI, impose. Salt boundaries are the tracer's."""
        fields: dict[str, dict] = {key: {} for key in ("heads", "demands", "inflows", "status", "settings")}
        for gauge in self.boundaries:
            value, measures = values.get(gauge.name), gauge.sensor.measures
            if value is None or value != value:
                continue
            if gauge.is_head:
                fields["heads"][gauge.element] = value + gauge.datum
            elif gauge.is_flow:
                fields[measures + "s"][gauge.element] = value
            elif measures == "status":
                fields["status"][gauge.element] = value >= 0.5
            elif measures in ON_LINK:
                fields["settings"][gauge.element] = value
        return Conditions(**fields)

    def by_boundary(self, gradients: Gradients, boundaries: Sequence[Gauge] | None = None) -> Floats:
        """Derivatives with respect to each boundary reading in SI, (outputs, boundaries).

        Columns of on-off, temperature and salt boundaries are zero.
        """
        boundaries = self.boundaries if boundaries is None else boundaries
        columns = np.zeros((len(gradients.head), len(boundaries)))
        for column, gauge in enumerate(boundaries):
            measures, element = gauge.sensor.measures, gauge.element
            if gauge.is_head:
                columns[:, column] = gradients.head[:, element]
            elif gauge.is_flow:
                per_demand = gradients.outflow[:, element] * gradients.around.delivered[element]
                columns[:, column] = per_demand if measures == "demand" else -per_demand
            elif measures in ("speed", "setting"):
                columns[:, column] = gradients.setting[:, element]
        return columns

    @staticmethod
    def link_state(gauge: Gauge, state: State) -> float:
        """What a status, speed or setting gauge would read, in SI."""
        is_open = state.status[gauge.element] > LinkStatus.CLOSED
        return float(is_open if gauge.sensor.measures == "status" else is_open * state.setting[gauge.element])


def is_rig(network: Network) -> bool:
    """Whether the network is of a laboratory's size, where heads are read to a millimetre."""
    lengths = network.length[network.pipes]
    return not len(lengths) or bool(np.median(lengths) <= 10 and lengths.sum() < 2000)


def _place(name: str, sensor: Sensor, site: Site, network: Network) -> Gauge:
    on_link = sensor.measures in ON_LINK
    where, index = (sensor.link, network.link_index) if on_link else (sensor.node, network.node_index)
    if where is not None and where not in index:
        is_other_kind = where in (network.node_index if on_link else network.link_index)
        hint = f" It is a {'node' if on_link else 'link'}." if is_other_kind else did_you_mean(where, index)
        raise InputError(
            f'sensor {name} is at {"link" if on_link else "node"} "{where}", which {site.network.name} does not '
            f"have.{hint}"
        )
    element = -1 if where is None else index[where]
    problem = _link_problem(sensor, network, element) if on_link else _node_problem(sensor, network, element)
    thermometer = site.sensors.get(sensor.temperature or "")
    if sensor.temperature and (thermometer is None or thermometer.measures != "temperature"):
        problem = f'is compensated by "{sensor.temperature}", which is not a temperature sensor of this site.'
    if problem:
        raise InputError(f"sensor {name} {problem}")
    return Gauge(
        name=name,
        sensor=sensor,
        element=element,
        datum=_datum(sensor, network, element),
        noise=_noise(sensor, network, element),
        probe=Probe(sensor, site.tracer.factor) if sensor.measures in SALT else None,
    )


def _datum(sensor: Sensor, network: Network, node: int) -> float:
    if sensor.height is not None:
        return sensor.height
    return float(network.elevation[node]) if sensor.measures in ("pressure", "level") else 0.0


def _refuse_rivals(boundaries: Sequence[Gauge]) -> None:
    """Two sensors cannot both set one value of the model."""
    setters: dict[tuple[str, int], str] = {}
    for gauge in boundaries:
        measures = gauge.sensor.measures
        what = "head" if gauge.is_head else "salt" if gauge.is_salt else "setting" if measures == "speed" else measures
        first = setters.setdefault((what, gauge.element), gauge.name)
        if first != gauge.name and what != "temperature":
            raise InputError(
                f"sensor {gauge.name} sets the same {what} as {first}. Remove `boundary = true` from one of them."
            )


def _node_problem(sensor: Sensor, network: Network, node: int) -> str:
    kind, measures = network.node_kind[node], sensor.measures
    if measures == "level" and kind != NodeKind.TANK:
        return f'measures a level, but "{sensor.node}" is not a tank. Use `measures = "head"`.'
    if measures == "pressure" and kind == NodeKind.RESERVOIR and sensor.height is None:
        return (
            f'measures pressure, but reservoir "{sensor.node}" has no elevation. Add `height`, the sensor\'s own '
            'elevation in m, or use `measures = "head"`.'
        )
    if sensor.boundary and measures in _HEADS and kind == NodeKind.JUNCTION:
        return (
            f'sets the head at "{sensor.node}", which is a junction. Make that node a reservoir in the .inp, '
            "or remove `boundary = true`."
        )
    if sensor.boundary and measures in _FLOWS and kind != NodeKind.JUNCTION:
        return (
            f'sets the flow at "{sensor.node}", which has a fixed head. Make that node a junction in the .inp, '
            "or remove `boundary = true`."
        )
    return ""


def _link_problem(sensor: Sensor, network: Network, link: int) -> str:
    kind = LinkKind(network.link_kind[link])
    if sensor.measures == "flow" and sensor.boundary:
        return (
            "cannot set the flow in a link. Remove `boundary = true`, or measure the `inflow` or `demand` at a "
            "junction, or the `setting` of a flow control valve."
        )
    if sensor.measures == "speed" and kind != LinkKind.PUMP:
        return f'measures a speed, but "{sensor.link}" is not a pump.'
    if sensor.measures == "setting":
        if kind not in _SETTING_QUANTITIES:
            return f'measures a setting, but "{sensor.link}" has none. Use `measures = "status"`.'
        if sensor.scale_unit.quantity not in _SETTING_QUANTITIES[kind]:
            return f"is on a {kind.name}, whose setting is a {_SETTING_QUANTITIES[kind][-1]}. Correct its `unit`."
    return ""


def _noise(sensor: Sensor, network: Network, element: int) -> tuple[float, float]:
    """The stated `sigma`, or a default. A percentage gets a floor, so that a zero reading is not infinitely sure."""
    stated = None if sensor.sigma is None else split_spread(sensor.sigma)
    if stated and stated[0]:
        return stated
    unit = sensor.scale_unit
    bore = network.properties.diameter[network.pipes]
    fraction = stated[1] if stated else _DEFAULT_FRACTION
    if sensor.measures in _HEADS:
        floor = 1e-4 if stated else 0.001 if is_rig(network) else 0.05
        return floor / unit.factor, stated[1] if stated else 0.0
    if unit.quantity == "flow":
        own = network.properties.diameter[element] if sensor.measures in ON_LINK else 0.0
        diameter = own or (float(np.median(bore)) if len(bore) else 0.1)
        return fraction * 0.01 * np.pi * diameter**2 / 4 / unit.factor, fraction  # the flow at 1 cm/s
    floors = {"concentration": 1e-5, "conductivity": 1e-4, "voltage": 0.01, "temperature": 10.0}
    return fraction * floors.get(unit.quantity, 0.1) / unit.factor, fraction
