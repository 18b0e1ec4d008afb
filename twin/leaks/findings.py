"""What a search for leaks returns. Nodes go by their ids, and flows are in m3/s."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats

CREDIBLE = 0.95


@dataclass(frozen=True)
class Hypothesis:
    leaks: Mapping[str, float]  # empty for no leak
    probability: float
    intervals: Mapping[str, tuple[float, float]]  # 95%, where the method gives them


@dataclass(frozen=True)
class Suggestion:
    """A sensor to add, and the chance that the likeliest hypothesis is right once it has been read."""

    measures: str  # "pressure", "flow" or "tds"
    element: str
    chance: float


@dataclass(frozen=True)
class Tally:
    """A node among the ant colony's best solutions."""

    solutions: int  # in which it leaks
    mean_flow: float  # over all of them


@dataclass(frozen=True)
class ListedLeak:
    """One leak of a recording, at its likeliest node. Times are in seconds since 1970."""

    node: str
    probability: float
    size: float  # at the end, or before it was mended
    onset: float | None  # None where it is older than the recording
    lost: float  # m3 within the recording
    raised: float | None = None  # when the twin would have told of it
    ended: float | None = None
    pipe: str | None = None
    zone: str | None = None


@dataclass(frozen=True)
class Findings:
    hypotheses: tuple[Hypothesis, ...]  # the smallest ranked set that holds `CREDIBLE`
    node_probabilities: Mapping[str, float]  # likeliest first
    count_probabilities: tuple[float, ...]  # of no leak, one leak, and so on
    ambiguous: bool
    explained: bool  # whether the likeliest hypothesis fits the readings
    solves: int
    since: float | None = None  # when the leak began, if within the recording; seconds since 1970
    reach: float | None = None  # m along the pipes from the likeliest leaks that hold `CREDIBLE` of the leaks
    suggestions: tuple[Suggestion, ...] = ()  # best first
    closed_pipe: str | None = None  # whose closure is likelier than the likeliest leaks
    check: Mapping[str, Tally] | None = None
    leaks: tuple[ListedLeak, ...] = ()  # of a recording


def credible_count(probabilities: Floats) -> int:
    """How many of some ranked probabilities it takes to hold `CREDIBLE`."""
    return min(int(np.searchsorted(np.cumsum(probabilities), CREDIBLE)) + 1, len(probabilities))


def marginals(sets: list[tuple[str, ...]], probabilities: Floats) -> tuple[dict[str, float], tuple[float, ...]]:
    """Each node's probability of leaking, likeliest first, and that of each number of leaks."""
    by_node: dict[str, float] = {}
    for nodes, probability in zip(sets, probabilities.tolist(), strict=True):
        for node in nodes:
            by_node[node] = min(by_node.get(node, 0.0) + probability, 1.0)
    counts = np.minimum(np.bincount([len(nodes) for nodes in sets], probabilities, minlength=4), 1.0)
    return dict(sorted(by_node.items(), key=lambda item: -item[1])), tuple(counts.tolist())
