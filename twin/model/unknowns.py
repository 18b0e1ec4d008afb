"""The site's parameters as one vector of unknowns."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
from scipy import sparse
from wntr.network import WaterNetworkModel

from twin.arrays import Floats, Ints
from twin.errors import InputError, did_you_mean
from twin.network.derivatives import Gradients
from twin.network.inp_units import inp_unit
from twin.network.layout import Network, Properties
from twin.site.file import Site
from twin.site.parameter import Parameter, Selector

_OF_NODES = ("demand_factor", "leak_coefficient")


@dataclass(frozen=True, eq=False)
class Unknown:
    """One number to fit, in the site file's terms. It sets `property[elements] = value * scale`."""

    name: str
    group: str  # the `[parameters.NAME]` table that it comes from
    property: str
    elements: Ints
    scale: Floats  # (elements,) SI value for a value of one
    low: float
    high: float
    initial: float  # what the .inp says, brought inside the bounds
    prior: tuple[float, float] | None
    unit: str
    ids: tuple[str, ...]  # of the elements
    is_of_pipes: bool


class Unknowns:
    """A vector of values, one for each of `items`, mapped onto the network's `Properties`."""

    def __init__(self, site: Site, wn: WaterNetworkModel, network: Network) -> None:
        self._network = network
        self.items = tuple(
            unknown
            for name, parameter in site.parameters.items()
            for unknown in _expand(name, parameter, site, wn, network)
        )
        self.names = tuple(item.name for item in self.items)
        self.low = np.array([item.low for item in self.items])
        self.high = np.array([item.high for item in self.items])
        self.initial = np.array([item.initial for item in self.items])
        # For each property: its fitted elements, and the (elements, unknowns) matrix that gives their values.
        self._maps: dict[str, tuple[Ints, Floats | sparse.csr_array]] = {}
        for name in dict.fromkeys(item.property for item in self.items):
            own = [(column, item) for column, item in enumerate(self.items) if item.property == name]
            elements = np.concatenate([item.elements for _, item in own])
            columns = np.concatenate([np.full(len(item.elements), column) for column, item in own])
            self._refuse_overlap(name, elements, columns)
            scales = np.concatenate([item.scale for _, item in own])
            matrix = sparse.csr_array((scales, (np.arange(len(elements)), columns)), (len(elements), len(self)))
            self._maps[name] = elements, matrix.toarray() if len(elements) * len(self) < 5000 else matrix

    def __len__(self) -> int:
        return len(self.items)

    def apply(self, values: Floats, base: Properties | None = None) -> Properties:
        """`base`, or the `.inp`'s properties, with the fitted elements set from `values`."""
        base = base or self._network.properties
        changed = {}
        for name, (elements, matrix) in self._maps.items():
            changed[name] = getattr(base, name).copy()
            changed[name][elements] = matrix @ values
        return replace(base, **changed)

    def jacobian(
        self, gradients: Gradients, on_demand: Floats | None = None, on_devices: Floats | None = None
    ) -> Floats:
        """Derivatives of the outputs with respect to the values, (outputs, unknowns).

        `on_demand`, (nodes,), is what else multiplies the demand factors that the values set, and `on_devices`,
        (links,), the valves' loss factors and the pumps' heads.
        """
        total = np.zeros((len(gradients.loss), len(self)))
        for name, (elements, matrix) in self._maps.items():
            by_element = gradients.of(name)[:, elements]
            besides = {"demand_factor": on_demand, "loss_factor": on_devices, "pump_head": on_devices}.get(name)
            if besides is not None:
                by_element = by_element * besides[elements]
            total += by_element @ matrix
        return total

    def _refuse_overlap(self, name: str, elements: Ints, columns: Ints) -> None:
        twice = np.flatnonzero(np.bincount(elements) > 1)
        if len(twice):
            first, second = (self.items[column].group for column in columns[elements == twice[0]][:2])
            element = (self._network.nodes if name in _OF_NODES else self._network.links)[twice[0]]
            raise InputError(
                f'parameters {first} and {second} both set the {name} of "{element}". Leave it out of one of them.'
            )


def _expand(name: str, parameter: Parameter, site: Site, wn: WaterNetworkModel, network: Network) -> list[Unknown]:
    elements = _select(name, parameter, site, wn, network)
    field, own = str(parameter.property), getattr(network.properties, parameter.property)
    size, unit = inp_unit(field, wn, network)
    ids = network.nodes if field in _OF_NODES else network.links
    sizes = np.full(len(own), size)
    if parameter.valves is not None and network.is_throttle[elements].any():
        field, own, sizes = (
            "loss_factor",
            network.properties.loss_factor,
            1 / _valve_losses(name, elements, wn, network),
        )
    groups = {f"{name}.{ids[k]}": np.array([k]) for k in elements} if parameter.each else {name: elements}
    low, high = parameter.bounds
    return [
        Unknown(
            name=label,
            group=name,
            property=field,
            elements=members,
            scale=own[members] if parameter.relative else sizes[members],
            low=low,
            high=high,
            initial=min(max(1.0 if parameter.relative else float((own / sizes)[members].mean()), low), high),
            prior=parameter.prior,
            unit="x" if parameter.relative or field == "pump_head" else unit,
            ids=tuple(ids[k] for k in members),
            is_of_pipes=parameter.pipes is not None,
        )
        for label, members in groups.items()
    ]


def _valve_losses(name: str, elements: Ints, wn: WaterNetworkModel, network: Network) -> Floats:
    """(links,) the loss coefficient of each of these valves. A throttle valve's is its setting."""
    losses = np.ones(len(network.links))
    for link in elements.tolist():
        valve = wn.get_link(network.links[link])
        is_set = network.is_throttle[link] and valve.initial_status.name == "Active"
        losses[link] = valve.initial_setting if is_set else valve.minor_loss
        if not losses[link] > 0 or link in network.controlled:
            why = "a control sets it" if link in network.controlled else "the .inp gives it no loss to start from"
            raise InputError(f'parameter {name} cannot fit valve "{network.links[link]}": {why}. Leave it out.')
    return losses


def _select(name: str, parameter: Parameter, site: Site, wn: WaterNetworkModel, network: Network) -> Ints:
    [(key, selection)] = parameter.selections().items()
    of_pipes, noun = key != "nodes", {"nodes": "junction"}.get(key, key[:-1])
    ids, find = (network.links, wn.get_link) if of_pipes else (network.nodes, wn.get_node)
    valve_links = np.setdiff1d(network.devices, network.pumps)
    allowed = {"pipes": network.pipes, "nodes": network.junctions, "pumps": network.pumps, "valves": valve_links}[key]
    if isinstance(selection, tuple):
        # A valve has a minor loss and a diameter too, so it may be named, though "all" leaves it out.
        index = network.link_index if of_pipes else network.node_index
        valves = set(wn.valve_name_list) if parameter.property in ("minor_loss", "diameter") else set()
        for wanted in selection:
            fits = wanted in index and index[wanted] in allowed
            if not fits and wanted not in valves:
                raise InputError(
                    f'parameter {name} names {noun} "{wanted}", which {site.network.name} does not have.'
                    f"{did_you_mean(wanted, (ids[k] for k in allowed))}"
                )
        chosen = np.array([index[wanted] for wanted in dict.fromkeys(selection)], dtype=np.int64)
    elif isinstance(selection, Selector):
        chosen = _matching(selection, allowed, of_pipes, wn, network)
    else:
        chosen = allowed
    if not len(chosen):
        tags = sorted({tag for k in allowed if (tag := find(ids[k]).tag)})
        known = f" Its {noun}s' tags are: {', '.join(tags[:12])}." if tags else f" Its {noun}s have no tags."
        raise InputError(f"parameter {name} selects no {noun} of {site.network.name}.{known}")
    return chosen


def _matching(selector: Selector, chosen: Ints, of_pipes: bool, wn: WaterNetworkModel, network: Network) -> Ints:
    ids, find = (network.links, wn.get_link) if of_pipes else (network.nodes, wn.get_node)
    if selector.tag is not None:
        chosen = chosen[[find(ids[k]).tag == selector.tag for k in chosen]]
    if selector.id is not None:
        chosen = chosen[np.array([fnmatchcase(ids[k], selector.id) for k in chosen], dtype=bool)]
    for name, values in (("diameter", network.properties.diameter), ("length", network.length)):
        if (wanted := getattr(selector, name)) is not None:
            if not of_pipes:
                raise InputError(f"nodes cannot be selected by {name}. Select them by `tag` or `id`.")
            low, high = wanted if isinstance(wanted, tuple) else (wanted, wanted)
            given = values[chosen] / inp_unit(name, wn, network)[0]
            chosen = chosen[(given >= low * (1 - 1e-6)) & (given <= high * (1 + 1e-6))]
    return chosen
