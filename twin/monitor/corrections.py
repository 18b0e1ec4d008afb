"""Where the filter has found the site's files to be wrong, apart from the named parameters."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twin.estimation.kalman import Gaussian
from twin.estimation.subspace import Subspace
from twin.model.state_vector import Block, StateVector

_CLEAR, _LEAST = 2.0, 0.02  # posterior standard deviations, and the least change of a factor
_MOST = 12


class Correction(NamedTuple):
    words: str
    link: str | None
    sensor: str | None


def corrections(states: StateVector, subspace: Subspace, estimate: Gaussian) -> list[Correction]:
    """Those that are clear of zero, the furthest from their priors first."""
    found = sorted(_all(states, subspace, estimate), key=lambda pair: -pair[0])
    return [correction for _, correction in found[:_MOST]]


def _all(states: StateVector, subspace: Subspace, estimate: Gaussian) -> Iterator[tuple[float, Correction]]:
    x, network = subspace.expand(estimate.x), states.model.network

    def clear(block: Block, least: float = _LEAST) -> Iterator[tuple[int, float, float]]:
        own, prior = x[states[block]], states.sd[states[block]]
        if len(own):
            sd = np.sqrt(np.maximum(subspace.variances(estimate.P, states[block]), 0.0)) * prior
            for k in np.flatnonzero((np.abs(own) > np.maximum(_CLEAR * sd, least)) & (prior > 0)).tolist():
                yield k, float(own[k]), float(abs(own[k]) / prior[k])

    for _, change, rank in clear(Block.LOSS):
        yield rank, Correction(f"All pipes lose {_more(change)} head", None, None)
    for block, links, verb in (
        (Block.PIPES, network.pipes, "Pipe {} loses"),
        (Block.VALVES, states.valves, "Valve {} loses"),
        (Block.PUMPS, network.pumps, "Pump {} gives"),
    ):
        for k, change, rank in clear(block):
            name = network.links[links[k]]
            yield rank, Correction(f"{verb.format(name)} {_more(change)} head", name, None)
    for k, change, rank in clear(Block.GAIN):
        name = states.gauges[k].name
        yield rank, Correction(f"{name} reads {_more(change)} than is there", None, name)
    for k, change, rank in clear(Block.OFFSET, 0.0):
        gauge = states.gauges[k]
        size = abs(gauge.from_si(abs(change)) - gauge.from_si(0.0))
        words = f"{gauge.name} reads {float(f'{size:.2g}'):g} {gauge.sensor.unit} {'high' if change > 0 else 'low'}"
        yield rank, Correction(words, None, gauge.name)
    for _, change, rank in clear(Block.MIXING):
        mixing = min(max((states.tracer.mixing if states.tracer else 1.0) + change, 0.0), 1.0)
        yield rank, Correction(f"Crosses mix at {mixing:.1f}", None, None)


def _more(logarithm: float) -> str:
    return f"{abs(math.expm1(logarithm)):.0%} {'more' if logarithm > 0 else 'less'}"
