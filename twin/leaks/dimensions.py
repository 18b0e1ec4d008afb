"""Sizes and distances that come from the network itself, so that one default suits a rig and a town."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from twin.arrays import Floats
from twin.network.layout import Network
from twin.network.state import State

_SHARE_OF_SUPPLY = 0.07
_SLOWEST, _FASTEST = 0.02, 0.5  # m/s


def supply(state: State) -> float:
    """m3/s that enter the network."""
    return float(-state.demand[state.demand < 0].sum())


def typical_leak(network: Network, states: Sequence[State]) -> float:
    """m3/s: a share of the supply, within what a pipe of the usual bore carries at ordinary speeds."""
    bores = network.properties.diameter[network.pipes]
    area = np.pi * (np.median(bores) if len(bores) else 0.1) ** 2 / 4
    share = _SHARE_OF_SUPPLY * np.mean([supply(state) for state in states])
    return float(np.clip(share, _SLOWEST * area, _FASTEST * area))


def pipe_distances(network: Network, nodes: Sequence[int]) -> Floats:
    """m along the pipes from the nearest of `nodes` to every node, (nodes,)."""
    # Of parallel pipes only the shortest counts; a sparse matrix would add their lengths.
    order = np.argsort(network.length, kind="stable")
    ends, first = np.unique(np.sort([network.start, network.end], axis=0)[:, order], axis=1, return_index=True)
    lengths = np.maximum(network.length[order][first], 1e-9)
    graph = sparse.csr_array((lengths, (ends[0], ends[1])), shape=(len(network.nodes),) * 2)
    return dijkstra(graph, directed=False, indices=list(nodes), min_only=True)
