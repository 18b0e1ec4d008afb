"""What each number of a saved state stands for, so that it can be carried over to an edited site."""

import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from twin.model.state_vector import Block, StateVector
from twin.stored import Array


@dataclass(frozen=True, eq=False)
class Labels:
    """A sensor is known by what it measures and where, and a parameter by what it sets. So both may be renamed."""

    states: list[str]  # each begins with its block's name
    sd: Array
    tracked: int
    centre: Array  # (parameters,) as in `ParameterPrior`
    shift: Array
    nodes: list[str]
    links: list[str]
    sources: list[str]
    gauges: list[str]  # of `StateVector.gauges`
    rows: int
    sensors: dict[str, tuple[str, str]]  # every sensor's label -> its name and its unit

    def are_like(self, other: "Labels") -> bool:
        """Whether a state means the same under both."""
        is_named_alike = (self.states, self.sensors) == (other.states, other.sensors)
        return (
            is_named_alike and np.allclose(self.sd, other.sd, atol=0) and np.allclose(self.centre, other.centre, atol=0)
        )


def labels_of(states: StateVector) -> Labels:
    model, network, tracer = states.model, states.model.network, states.tracer
    places = (f"{g.sensor.measures} {g.sensor.node or g.sensor.link} {g.datum:.6g}" for g in model.gauges.values())
    sensors = dict(zip(model.gauges, _numbered(places), strict=True))
    gauges = [sensors[gauge.name] for gauge in states.gauges]
    rows, zones, own = gauges[: len(states.rows)], list(states.zones.names), network.properties
    sizes = np.column_stack([network.length, own.diameter, own.roughness, own.minor_loss])
    links = [f"{name} {_digest(size)}" for name, size in zip(network.links, sizes.tolist(), strict=True)]
    sources = [network.nodes[node] for node in tracer.source_nodes] if tracer else []
    strengths = tracer.stated.strength[tracer.source_nodes].tolist() if tracer else []
    named = {
        Block.PARAMETERS: [
            f"{item.property} {_digest([np.median(item.scale)])} {zlib.crc32(' '.join(item.ids).encode())}"
            for item in model.unknowns.items
        ],
        Block.LOSS: [_digest(np.median(sizes[network.pipes], axis=0).tolist()) if len(network.pipes) else ""],
        Block.PIPES: [links[k] for k in network.pipes],
        Block.VALVES: [links[k] for k in states.valves],
        Block.PUMPS: [links[k] for k in network.pumps],
        Block.CONSUMERS: [network.nodes[k] for k in states.consumers],
        Block.LEVELS: [f"{network.nodes[tank]} {head:.6g}" for tank, head in states.initial_heads.items()],
        Block.SUPPLY: [
            f"{s.field} {(network.links if s.field == 'settings' else network.nodes)[s.element]}"
            for s in states.supplies
        ],
        Block.SOURCES: [f"{name} {strength:.6g}" for name, strength in zip(sources, strengths, strict=True)],
        Block.BACKGROUND: [f"{tracer.background if tracer else 0:.6g}"],
        Block.OFFSET: gauges,
        Block.GAIN: gauges,
        Block.NOISE: rows,
        Block.DISCREPANCY: rows,
    }
    for block in (Block.DEMAND, Block.PATTERN, Block.PROFILE, Block.WEEKEND, Block.SWING):
        named[block] = [f"{name} {mean:.4g}" for name, mean in zip(zones, states.zones.mean_demand, strict=True)]
    labels = [""] * len(states)
    for block in Block:
        owners, count = named.get(block) or [""], len(states.sd[states[block]])
        each = count // len(owners)
        labels[states[block]] = [f"{block.name} {owner} {k}" for owner in owners for k in range(each)]
    return Labels(
        states=labels,
        sd=states.sd,
        tracked=states.tracked,
        centre=states.parameter_prior.centre,
        shift=states.parameter_prior.shift,
        nodes=list(network.nodes),
        links=list(network.links),
        sources=sources,
        gauges=gauges,
        rows=len(rows),
        sensors={label: (name, model.site.sensors[name].unit) for name, label in sensors.items()},
    )


def _numbered(labels: Iterable[str]) -> list[str]:
    """Told apart where two are the same."""
    seen, numbered = Counter[str](), []
    for label in labels:
        seen[label] += 1
        numbered.append(f"{label} {seen[label]}")
    return numbered


def _digest(numbers: Iterable[float]) -> str:
    return f"{zlib.crc32(' '.join(f'{number:.5g}' for number in numbers).encode()):x}"
