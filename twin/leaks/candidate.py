"""A set of leaking nodes, weighed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logsumexp

from twin.arrays import Floats, Ints
from twin.leaks.evidence import weigh
from twin.leaks.problem import LinearModel, Nodes


class Solved(NamedTuple):
    """A hypothesis' own linear model, from full solves with these sizes."""

    nodes: Nodes
    sizes: Floats
    model: Floats  # (rows, 1 + leaks) its residual and its signatures


@dataclass(frozen=True, eq=False)
class Candidate:
    linear: LinearModel
    onset: int
    nodes: Nodes
    log_posterior: float  # not normalised
    scale: int  # the likeliest
    sizes: Floats  # the mean at that scale
    deviation: Floats
    products: Floats  # what `weigh` was given
    log_weights: Floats
    solved: Solved | None = None

    @property
    def is_confirmed(self) -> bool:
        """Whether its last full solve was near enough to the sizes that it now has."""
        if self.solved is None:
            return False
        return bool((np.abs(self.sizes - self.solved.sizes) <= 0.5 * self.deviation + 0.002 * self.sizes).all())

    @property
    def error(self) -> Floats:
        """What its leaks leave unexplained, (rows,)."""
        if self.solved is None:
            return self.linear.residual - self.linear.open_signatures(self.nodes, self.onset) @ self.sizes
        return self.solved.model[:, 0] - self.solved.model[:, 1:] @ self.sizes

    @property
    def explains(self) -> bool:
        """False where it needs the largest errors allowed, or fits badly."""
        error = self.linear.whiteners[self.scale] @ self.error
        return not self.linear.problem.scales[self.scale].is_extreme and bool(chdtrc(len(error), error @ error) > 1e-4)


def weigh_sets(
    linear: LinearModel, onset: int, sets: list[Nodes], scales: Ints, products: Floats, log_prior: float, rival: float
) -> list[Candidate]:
    """Sets of equally many nodes, at some of the scales. `rival` is the best log posterior elsewhere."""
    log_weights = linear.log_weights[scales]
    weighing = weigh(products, log_weights, rival - log_prior)
    totals = (log_prior + logsumexp(weighing.log_evidence, axis=1)).tolist()
    candidates = []
    for row, best in enumerate(weighing.log_evidence.argmax(axis=1).tolist()):
        scale, sizes, deviation = int(scales[best]), weighing.mean[row, best], weighing.deviation[row, best]
        candidates.append(
            Candidate(linear, onset, sets[row], totals[row], scale, sizes, deviation, products[row], log_weights)
        )
    return candidates


def weigh_solved(
    linear: LinearModel, onset: int, solved: list[Solved], log_prior: float, rival: float = -np.inf
) -> list[Candidate]:
    """The same for hypotheses with their own linear models, at every scale."""
    scales, rows, _ = linear.whiteners.shape
    whitened = linear.whiteners.reshape(-1, rows) @ np.hstack([each.model for each in solved])
    whitened = whitened.reshape(scales, rows, len(solved), -1).transpose(2, 0, 1, 3)
    sets = [each.nodes for each in solved]
    weighed = weigh_sets(linear, onset, sets, np.arange(scales), whitened.mT @ whitened, log_prior, rival)
    return [replace(candidate, solved=each) for candidate, each in zip(weighed, solved, strict=True)]
