"""Whether a scenario's names and values fit a site."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from simulator.faults import Blockage, BrineStrength, Fault, Fouling, Leak, PumpWear, Slug, Swapped, Throttle
from simulator.salt import source_strengths
from simulator.scenario import Brine, Change, Scenario
from twin.errors import InputError, did_you_mean, quoted
from twin.model import Model
from twin.site.toml_file import Keys


class Misfit(InputError):
    """A scenario does not fit its site. `keys` lead to the entry that is wrong."""

    def __init__(self, message: str, keys: Keys = ()) -> None:
        super().__init__(message)
        self.keys = keys


def check_scenario(scenario: Scenario, model: Model) -> None:
    """Raises `Misfit` for the first thing that the site does not have."""
    for name, value in scenario.parameters.items():
        with _at("parameters", name):
            _check_parameter(name, value, model)
    for name in scenario.pipes:
        with _at("pipes", name):
            _known("[pipes]", "pipe", name, model.wn.pipe_name_list)
    for name in scenario.sensors:
        with _at("sensors", name):
            _known("[sensors]", "sensor", name, model.gauges)
    if scenario.sump:
        with _at("sump"):
            _known("[sump]", "reservoir", scenario.sump.node, model.wn.reservoir_name_list)
    for number, change in enumerate(scenario.changes):
        with _at("changes", number):
            check_change(change, model)
    for number, brine in enumerate(scenario.brine):
        with _at("brine", number):
            _check_brine(brine, model)
    for number, fault in enumerate(scenario.faults):
        with _at("faults", number):
            check_fault(fault, model)


def check_change(change: Change, model: Model) -> None:
    _known("a change", "sensor", change.sensor, model.gauges)
    sensor = model.gauges[change.sensor].sensor
    if not sensor.boundary and sensor.measures != "temperature":
        names = ", ".join(gauge.name for gauge in model.gauges.boundaries) or "none"
        raise InputError(
            f"a change sets {change.sensor}, whose reading follows from the network. "
            f"Change a boundary sensor instead; this site has: {names}."
        )


def check_fault(fault: Fault, model: Model) -> None:
    place = f"the {fault.kind} fault"
    if isinstance(fault, Blockage):
        _known(place, "link", fault.pipe, model.network.link_index)
    elif isinstance(fault, Throttle):
        _known(place, "pipe", fault.pipe, model.wn.pipe_name_list + model.wn.valve_name_list)
    elif isinstance(fault, PumpWear):
        _known(place, "pump", fault.pump, model.wn.pump_name_list)
    elif isinstance(fault, Leak | Slug):
        _known(place, "junction", fault.node, model.wn.junction_name_list)
    elif isinstance(fault, Fouling):
        pipes = set(model.wn.pipe_name_list)
        for pipe in () if fault.pipes == "all" else fault.pipes:
            _known(place, "pipe", pipe, pipes)
    elif isinstance(fault, BrineStrength):
        _sources(place, fault.node, model)
    else:
        for sensor in (fault.sensor, fault.other) if isinstance(fault, Swapped) else (fault.sensor,):
            _known(place, "sensor", sensor, model.gauges)


@contextmanager
def _at(*keys: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Misfit(str(error), keys) from None


def _check_parameter(name: str, value: float, model: Model) -> None:
    _known("[parameters]", "parameter", name, {*model.unknowns.names, *model.site.parameters})
    for unknown in model.unknowns.items:
        if name in (unknown.name, unknown.group) and unknown.property in ("roughness", "diameter") and not value:
            raise InputError(f"[parameters] sets {name} to zero. A {unknown.property} must be more than zero.")


def _check_brine(brine: Brine, model: Model) -> None:
    if brine.node is not None and brine.strength is not None:
        _known("[[brine]]", "node", brine.node, model.network.node_index)
        nodes = [model.network.node_index[brine.node]]
    else:
        nodes = _sources("[[brine]]", brine.node, model)
    if brine.flow and not model.network.is_junction[nodes].any():
        raise InputError("[[brine]] has a `flow`, but only a junction takes one. Remove it, or name a junction.")


def _sources(place: str, node: str | None, model: Model) -> list[int]:
    sources = {model.network.nodes[source]: source for source in source_strengths(model)}
    if not sources:
        raise InputError(f"{place} needs a source of salt. Add `sources` to the site's [tracer] table.")
    if node is None:
        return list(sources.values())
    _known(place, "source of salt", node, sources)
    return [sources[node]]


def _known(place: str, noun: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(
            f"{place} names the {noun} {quoted(name)}, which the site does not have.{did_you_mean(name, known)}"
        )
