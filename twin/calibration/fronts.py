"""Which salt readings of a recording show a steady pattern."""

from dataclasses import replace

import numpy as np

from twin.arrays import Floats
from twin.calibration.problem import Problem
from twin.model.snapshots import Snapshots
from twin.tracer import Tracer, Transport, steady_salt

_SETTLED = 0.5  # of one reading's standard deviation
_SLOWER = 1.5  # real fronts spread out and probes lag, so the water is given this much longer


def without_fronts(problem: Problem, tracer: Tracer, values: Floats) -> Snapshots:
    """The problem's snapshots, less the salt readings that were taken while a front was on its way to the probe."""
    snapshots, transport = problem.snapshots, Transport(tracer, _SLOWER)
    names = [gauge.name for gauge in snapshots.gauges]
    kept, seconds = snapshots.values.copy(), np.diff(snapshots.times, prepend=snapshots.times[0])
    for row, state in enumerate(problem.states(values)):
        sources = tracer.sources(state.time, dict(zip(names, snapshots.values[row].tolist(), strict=True)))
        steady, before = steady_salt(tracer, state, sources, tracer.mixing).nodes, transport.nodes
        transport.advance(state, float(seconds[row]), sources, tracer.mixing)
        for column, gauge in enumerate(snapshots.compared):
            if gauge.is_salt and np.isfinite(kept[row, column]):
                gap = max(abs(nodes[gauge.element] - steady[gauge.element]) for nodes in (before, transport.nodes))
                if gap > _SETTLED * gauge.sigma(snapshots.readings[row, column]):
                    kept[row, column] = np.nan
    return replace(snapshots, values=kept)
