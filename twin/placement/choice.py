"""Choose the spots that leave the fewest suspects, as the mean of their logarithm over the faults."""

from collections.abc import Callable

import numpy as np

from twin.arrays import Floats, Ints
from twin.placement.confusion import Sums, sums_over
from twin.placement.effects import Effects

_TRUE_FAULTS = 600
_SKIMMED, _RIVALS = 200, 24
_FINALISTS = 10


def choose(effects: Effects, count: int, random: np.random.Generator, progress: Callable[[float], None]) -> list[int]:
    """Columns of `effects`. Each is added in turn, and then chosen again with all the others in place."""
    faults = random.permutation(len(effects.faults))[:_TRUE_FAULTS]
    chosen: list[int] = []
    turns = 2 * count - 1
    for turn in range(turns):
        held = [chosen.pop(0)] if turn >= count else []
        sums = sums_over(effects, effects.present + chosen, faults)
        free = np.setdiff1d(effects.free, chosen)
        skimmed = _skim(effects, Sums(*(part[:_SKIMMED] for part in sums)), faults[:_SKIMMED], free, random)
        finalists = held + free[np.argsort(skimmed, kind="stable")[:_FINALISTS]].tolist()
        chosen.append(min(finalists, key=lambda column: _log_suspects(sums.plus(sums_over(effects, [column], faults)))))
        progress((turn + 1) / turns)
    return _by_worth(effects, chosen, faults)


def _log_suspects(sums: Sums) -> float:
    return float(np.log(sums.suspects).mean())


def _skim(effects: Effects, sums: Sums, faults: Ints, free: Ints, random: np.random.Generator) -> Floats:
    """`_log_suspects` for every free column, from a few rivals of each fault, drawn by how alike they look now."""
    distances, rows = sums.distances, np.arange(len(faults))[:, None]
    likeness = np.exp(-distances / 4)
    likeness[rows[:, 0], faults] = 0.0
    cumulative = np.cumsum(likeness, axis=1)
    marks = (np.arange(_RIVALS) + random.random((len(faults), 1))) / _RIVALS * cumulative[:, -1:]
    rivals = np.array([np.searchsorted(*pair) for pair in zip(cumulative, marks, strict=True)])
    drawn, before = Sums(sums.true, sums.both[rows, rivals], sums.rival[rows, rivals]), distances[rows, rivals]
    estimates = []
    for column in free:
        own, others = effects.changes[column, faults], effects.changes[column, rivals]
        weights = effects.weights[column, faults]
        added = Sums(
            (weights * own**2).sum(axis=1, keepdims=True),
            np.einsum("fs,frs->fr", weights * own, others),
            np.einsum("fs,frs->fr", weights, others**2),
        )
        after = drawn.plus(added)
        left = cumulative[:, -1] * np.exp(np.minimum(before - after.distances, 0.0) / 4).mean(axis=1)
        estimates.append(np.log(1 + left + np.exp(-after.true[:, 0] / 4)).mean())
    return np.array(estimates)


def _by_worth(effects: Effects, chosen: list[int], faults: Ints) -> list[int]:
    """In the order in which to install them."""
    ordered, sums = [], sums_over(effects, effects.present, faults)
    while chosen:
        best = min(chosen, key=lambda column: _log_suspects(sums.plus(sums_over(effects, [column], faults))))
        sums, chosen = sums.plus(sums_over(effects, [best], faults)), [each for each in chosen if each != best]
        ordered.append(best)
    return ordered
