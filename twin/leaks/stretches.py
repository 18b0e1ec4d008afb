"""Cut a recording into stretches in which nothing changes, and tell how long the salt takes to settle in one."""

import heapq
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import chdtri

from twin.arrays import Floats
from twin.network.layout import Network, NodeKind
from twin.network.state import State

_FALSE_CUT = 1e-3
_NEVER = 1e9  # s


def steady_stretches(scores: Floats, edges: list[int], most: int) -> list[slice]:
    """Binary segmentation of the rows between `edges`, clearest change first, into `most` stretches at most.

    `scores` is (rows, sensors), in standard deviations, with NaN for silence.
    """
    observed = ~np.isnan(scores)
    sums, counts = (
        np.vstack([np.zeros(scores.shape[1]), np.cumsum(part, axis=0)])
        for part in (np.where(observed, scores, 0), observed)
    )
    threshold = chdtri(max(scores.shape[1], 1), _FALSE_CUT / len(scores))

    def clearest(first: int, last: int) -> tuple[float, int, int, int]:
        before, after = counts[first + 1 : last] - counts[first], counts[last] - counts[first + 1 : last]
        step = (sums[first + 1 : last] - sums[first]) * after - (sums[last] - sums[first + 1 : last]) * before
        gains = (step**2 / np.maximum(before * after * (before + after), 1)).sum(axis=1)
        return (
            (-float(gains.max()), first, first + 1 + int(gains.argmax()), last) if len(gains) else (0.0, first, 0, last)
        )

    heap = [clearest(first, last) for first, last in pairwise(edges)]
    heapq.heapify(heap)
    while len(heap) < most and -heap[0][0] > threshold:
        _, first, cut, last = heapq.heappop(heap)
        heapq.heappush(heap, clearest(first, cut))
        heapq.heappush(heap, clearest(cut, last))
    return [slice(first, last) for first, last in sorted((first, last) for _, first, _, last in heap)]


def in_sigmas(values: Floats, stated: Floats) -> Floats:
    """(rows, sensors) over the stated noise, or over the scatter from one reading to the next if that is more."""
    scores = np.empty_like(values)
    for column, own in enumerate(values.T):
        observed = own[~np.isnan(own)]
        scatter = np.median(np.abs(np.diff(observed))) / 0.954 if len(observed) > 8 else 0.0
        scores[:, column] = (own - observed[:1].sum()) / max(stated[column], scatter)
    return scores


def flush_times(network: Network, state: State) -> Floats:
    """s until nearly all the water at each node has entered anew: its mean age plus two standard deviations.

    Water from a tank counts as ageless, because nobody knows what the tank holds.
    """
    count, flow = len(network.nodes), np.abs(state.flow)
    tail = np.where(state.flow > 0, network.start, network.end)
    tip = network.start + network.end - tail
    volume = network.length * np.pi * state.properties.diameter**2 / 4
    travel = volume / np.maximum(flow, 1e-15)
    arriving = np.bincount(tip, flow, count) + np.maximum(-state.demand, 0.0)
    share = flow / np.maximum(arriving[tip], 1e-15) * network.is_junction[tip] * (1 - 1e-12)
    mixing = splu(sparse.csc_array(sparse.eye_array(count) - sparse.coo_array((share, (tip, tail)), (count, count))))
    is_old = (network.node_kind == NodeKind.TANK) | (network.is_junction & (arriving < 1e-12))
    # A trickle through an idle pipe is very old and carries next to no salt.
    share = np.where(share > 0.02, share, 0.0)
    mean = mixing.solve(np.bincount(tip, share * travel, count) + _NEVER * is_old)
    square = mixing.solve(np.bincount(tip, share * travel * (travel + 2 * mean[tail]), count) + _NEVER**2 * is_old)
    return mean + 2 * np.sqrt(np.maximum(square - mean**2, 0.0))
