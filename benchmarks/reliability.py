"""Whether a cause that is given a probability is right about that often, over the seeded benchmarks of rigs."""

from itertools import pairwise

import numpy as np

from benchmarks import live_leaks, pumped_benches, salt_alert, two_faults
from benchmarks.measure import DataAbsent, table

EDGES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


def figures() -> dict[str, str]:
    claims = [claim for benchmark in (salt_alert, two_faults, pumped_benches) for claim in benchmark.claims()]
    try:
        claims += live_leaks.claims()
    except DataAbsent as absent:
        print(f"without the town's leaks: {absent}")
    given, is_right = np.array(claims).T
    rows = []
    for low, high in pairwise(EDGES):
        own = (given >= low) & ((given < high) | (high == 1))
        rows.append([f"{low:.0%} to {high:.0%}", own.sum(), f"{given[own].mean():.0%}", f"{is_right[own].mean():.0%}"])
    return {"reliability": table(["Probability given", "Causes", "Its mean", "Right"], rows)}
