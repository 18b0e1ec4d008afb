"""Consumers who do not follow their pattern."""

import math

import numpy as np

from simulator.autoregression import USUAL_INTERVALS, Autoregression
from simulator.scenario import Errors
from twin.arrays import Floats
from twin.network.layout import Network
from twin.network.toolkit import EN, Project

_FLAT_PATTERN = "pipetwin-noise"


class DemandNoise:
    """Adds a demand to each consumer: its own at that time, times a random fraction.

    The fraction has a part that is fresh for each consumer and draw, and a wandering part that all share.
    """

    def __init__(self, project: Project, network: Network, errors: Errors, interval: int, seed: int) -> None:
        self._call = call = project.call
        self._spread = errors.demand_noise
        self._random = np.random.default_rng([seed, 1])
        # Large errors can take a demand below zero. Scenarios of the released keys alone keep their readings.
        self._is_floored = bool(errors.demand_wander or errors.correlated_noise)
        self._log_spread = math.sqrt(math.log1p(errors.demand_wander**2))
        time_constant = errors.demand_wander_time or USUAL_INTERVALS * interval
        self._wander = Autoregression(time_constant, np.random.default_rng([seed, 3]))
        self._step, self._start = (call("gettimeparam", code) for code in (EN.EN_PATTERNSTEP, EN.EN_PATTERNSTART))
        default = int(call("getoption", EN.EN_DEMANDPATTERN))
        call("addpattern", _FLAT_PATTERN)
        self._categories: dict[int, int] = {}  # node -> the number of its added demand
        parts = []
        for node in network.junctions.tolist():
            categories = range(1, call("getnumdemands", node + 1) + 1)
            for category in categories:
                if (base := call("getbasedemand", node + 1, category)) > 0:
                    parts.append((node, call("getdemandpattern", node + 1, category) or default, base))
                    self._categories[node] = len(categories) + 1
        for node in self._categories:
            call("adddemand", node + 1, 0.0, _FLAT_PATTERN, "")
        self._nodes = np.array([node for node, _, _ in parts], dtype=np.int64)
        self._bases = np.array([base for _, _, base in parts])
        patterns, self._pattern_of = np.unique([pattern for _, pattern, _ in parts], return_inverse=True)
        self._lengths = {int(k): call("getpatternlen", int(k)) if k else 0 for k in patterns}

    def draw(self, time: int, factors: Floats) -> None:
        """New demands from a model time on. `factors`, (nodes,), are those that multiply the nodes' own."""
        period = (time + self._start) // self._step
        now = np.array(
            [self._call("getpatternvalue", k, period % size + 1) if size else 1.0 for k, size in self._lengths.items()]
        )
        own = np.bincount(self._nodes, self._bases * now[self._pattern_of], len(factors)) * (factors > 0)
        # `own` holds the factors already. They scale the noise once more, because released seeds depend on it.
        added = own * factors * np.maximum(self._random.normal(0, self._spread, len(own)), -1)
        if self._is_floored:
            added = np.maximum(added, -own)
        if self._log_spread:
            # Log-normal, so never negative, with a mean of one.
            shared = math.exp(self._log_spread * self._wander.advance(time) - self._log_spread**2 / 2)
            added = shared * (own + added) - own
        demands = added.tolist()
        for node, category in self._categories.items():
            self._call("setbasedemand", node + 1, category, demands[node])
