"""The hypotheses and their probabilities in one linear model: screened by signature, then confirmed by full solves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np
from scipy.special import logsumexp

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.leaks.candidate import Candidate, Solved, weigh_sets, weigh_solved
from twin.leaks.dimensions import pipe_distances
from twin.leaks.evidence import SIZE_SCALE, log_prior
from twin.leaks.problem import LinearModel, Nodes
from twin.leaks.refitting import refitted
from twin.leaks.screening import greedy_score, screen

_HOPELESS = 10.0  # a scale this far below the best, in log evidence, is left out of the screening
_WORTH_A_SOLVE = 2e-4
_PASSES = 6
_TIED = 0.8  # the evidence is not computed more accurately than this ratio
_PLACES = 60
_SHARES = (0.4, 0.4, 0.2)  # of the first solves, for one, two and three leaks


class Ranking:
    """`candidates` come likeliest first. Their leaks are open from the phase `onset`."""

    def __init__(self, linear: LinearModel, solves: int, earlier: Sequence[Candidate] = ()) -> None:
        """About `solves` hypotheses are confirmed at first, and half as many in each later pass.

        `earlier` is the ranking in another linear model. A leak bends the signatures around it, so a place that either
        model roughly points to may be right.
        """
        self.linear, self._junctions = linear, linear.problem.network.junctions
        self.onset, self._log_onset, scores = self._likeliest_onset()
        self._by_nodes: dict[Nodes, Candidate] = {}
        self._confirm([((), np.zeros(0))])
        screened = self._screen(np.flatnonzero(scores > scores.max() - _HOPELESS), int(scores.argmax()))
        first = [
            each for share, group in zip(_SHARES, screened, strict=False) for each in group[: round(share * solves)]
        ]
        wanted = {each.nodes: each.sizes for each in first}
        if earlier and earlier[0].nodes:
            before = [each for each in earlier if len(each.nodes) == 1][: solves // 2]
            wanted = self._lookalikes(2 * solves) | {each.nodes: each.sizes for each in (*before, earlier[0])} | wanted
        self._confirm(list(wanted.items()))
        for _ in range(_PASSES):
            self._rank()
            waiting = [(each.nodes, each.sizes) for each in self._likely() if not each.is_confirmed]
            if not waiting:
                return
            self._confirm(waiting[: solves // 2])
        self._rank()

    def refit(self, budget: int) -> None:
        """Give up to `budget` hypotheses a linear model of their own: no leak, the best singles, then the likeliest."""
        singles = [each for each in self.candidates if len(each.nodes) == 1]
        waiting = [self._by_nodes[()], *singles[: budget * 2 // 3]]
        done: set[Nodes] = set()
        falls = []
        while waiting and len(done) < budget:
            for each in waiting:
                done.add(each.nodes)
                self._by_nodes[each.nodes] = own = refitted(each, self._log_prior(len(each.nodes)))
                falls += [own.log_posterior - each.log_posterior] * (len(each.nodes) > 1)
            self._rank()
            waiting = [each for each in self._likely() if each.nodes not in done][:1]
        if waiting and falls:
            # The best of many rough scores flatter. Those not reached are taken to flatter as the refitted ones did.
            fall = min(float(np.median(falls)), 0.0)
            for nodes in self._by_nodes.keys() - done:
                each = self._by_nodes[nodes]
                self._by_nodes[nodes] = replace(each, log_posterior=each.log_posterior + fall)
            self._rank()

    def refit_simpler(self) -> None:
        """Give the best hypothesis with fewer leaks than the first, for each number, a linear model of its own.

        The shared one suits the first, and would let a leak win over a demand that is merely higher.
        """
        for count in range(len(self.candidates[0].nodes)):
            if best := next((each for each in self.candidates if len(each.nodes) == count), None):
                own = refitted(best, self._log_prior(count))
                self._keep([own] if own.log_posterior > best.log_posterior else [])
        self._rank()

    def pool_leaders(self) -> None:
        """Single leaks that tie for first place share their probability, and come in order of expected distance.

        Along a branch without sensors every node fits alike, and chance would otherwise pick one at its far end.
        """
        count = len(list(takewhile(lambda each: len(each.nodes) == 1, self.candidates)))
        count = min(count, int((self.probabilities >= _TIED * self.probabilities[0]).sum()))
        if count < 2:
            return
        network, expected = self.linear.problem.network, np.zeros(len(self.linear.signatures.T))
        for each, probability in zip(self.candidates[:_PLACES], self.probabilities, strict=False):
            if len(each.nodes) == 1:
                expected += probability * np.nan_to_num(pipe_distances(network, each.nodes), posinf=1e9)
        self.candidates[:count] = sorted(self.candidates[:count], key=lambda each: expected[each.nodes[0]])
        self.probabilities[:count] = max(self.probabilities[:count].mean(), self.probabilities[count - 1])

    def _likeliest_onset(self) -> tuple[int, float, Floats]:
        """The phase, its log prior, and each scale's rough score. Half of the prior is on "from the start"."""
        linear, problem = self.linear, self.linear.problem
        moments = sum(each.stretches for each in problem.snapshots if each.phase >= 0)
        phases = sorted({each.phase for each in problem.snapshots if each.phase >= 0})
        residuals, signatures = linear.whiteners @ linear.residual, linear.signatures[:, self._junctions]
        options = []
        for phase in phases:
            # Rows are in order of phase, and a whitener is lower triangular.
            first = int(np.argmax(problem.phase_of_row >= phase))
            scores = linear.log_weights - (residuals[:, :first] ** 2).sum(axis=1) / 2
            for scale, whitener in enumerate(linear.whiteners):
                scores[scale] += greedy_score(residuals[scale, first:], whitener[first:, first:] @ signatures[first:])
            prior = 1.0 if len(phases) == 1 else 0.5 if phase == phases[0] else 0.5 / (moments - 1)
            options.append((phase, float(np.log(prior)), scores))
        return max(options, key=lambda option: option[1] + logsumexp(option[2]))

    def _screen(self, scales: Ints, best: int) -> list[list[Candidate]]:
        both = np.column_stack([self.linear.residual, self.linear.open_signatures(self._junctions, self.onset)])
        whitened = self.linear.whiteners[best] @ both
        found = screen(whitened[:, 0], whitened[:, 1:])
        products: list[list[Floats]] = [[] for _ in found]
        for scale in scales:
            columns = np.ascontiguousarray((self.linear.whiteners[scale] @ both).T)
            for sets, own in zip(found, products, strict=True):
                chosen = columns[np.column_stack([np.zeros(len(sets), dtype=np.int64), sets + 1])]
                own.append(chosen @ chosen.mT)
        groups = []
        for sets, own in zip(found, products, strict=True):
            nodes = [tuple(row) for row in self._junctions[sets].tolist()]
            prior = self._log_prior(sets.shape[1])
            weighed = weigh_sets(self.linear, self.onset, nodes, scales, np.stack(own, axis=1), prior, self._top)
            self._keep(weighed)
            groups.append(sorted(weighed, key=_rank_of))
        return groups

    def _lookalikes(self, most: int) -> dict[Nodes, Floats]:
        """The single leaks that match best when the largest errors are allowed, with their sizes."""
        whitener = self.linear.whiteners[-1]
        signatures = whitener @ self.linear.open_signatures(self._junctions, self.onset)
        pull, curvature = whitener @ self.linear.residual @ signatures, (signatures**2).sum(axis=0) + SIZE_SCALE**-2
        best = np.argsort(-pull / np.sqrt(curvature), kind="stable")[:most]
        return {(int(self._junctions[at]),): pull[[at]] / curvature[at] for at in best if pull[at] > 0}

    def _confirm(self, wanted: list[tuple[Nodes, Floats]]) -> None:
        solved = []
        for nodes, sizes in sorted(wanted, key=lambda each: len(each[0])):
            try:
                solved.append(Solved(nodes, sizes, self.linear.confirmed(nodes, sizes, self.onset)))
            except SolverError:
                if not nodes:
                    raise
                self._by_nodes.pop(nodes, None)
        for count, group in groupby(solved, key=lambda each: len(each.nodes)):
            self._keep(weigh_solved(self.linear, self.onset, list(group), self._log_prior(count), self._top))

    def _keep(self, candidates: list[Candidate]) -> None:
        self._by_nodes.update((each.nodes, each) for each in candidates)

    @property
    def _top(self) -> float:
        return max((each.log_posterior for each in self._by_nodes.values()), default=-np.inf)

    def _log_prior(self, count: int) -> float:
        return log_prior(count, len(self._junctions)) + self._log_onset * (count > 0)

    def _likely(self) -> list[Candidate]:
        return self.candidates[: int((self.probabilities > _WORTH_A_SOLVE).sum())]

    def _rank(self) -> None:
        self.candidates = sorted(self._by_nodes.values(), key=_rank_of)
        logs = np.array([each.log_posterior for each in self.candidates])
        self.probabilities = np.exp(logs - logsumexp(logs))


def _rank_of(candidate: Candidate) -> tuple[float, Nodes]:
    return -candidate.log_posterior, candidate.nodes
