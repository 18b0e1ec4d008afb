"""`place` against random placements, on faults that it did not see."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import cpu_seconds, table, third_party
from simulator.examples import RIG
from tests.support.anytown import CASES, write_site
from tests.support.ltown import ltown
from tests.support.placing import Examination, names_of
from twin.model import Model, load_model
from twin.placement import Plan, plan_sensors

FAULTS, PLACEMENTS = 1000, 100
SEED = 7500


def figures() -> dict[str, str]:
    rig, town = load_model(RIG / "site.toml"), ltown(third_party)
    with tempfile.TemporaryDirectory() as folder:
        anytown = load_model(write_site(Path(folder), CASES[5], third_party))
    rows = [
        _row("Example rig", rig, 3, ("pressure", "tds")),
        _row("Example rig, TDS only", rig, 3, ("tds",)),
        _row("Anytown, two gauges", anytown, 3, ("pressure",)),
        _row("L-Town, 36 sensors", town, 5, ("pressure",)),
    ]
    header = ("Site", "Added", "Before", "Median random", "Best random", "`place`", "Its processor time")
    return {"placement": table(header, rows)}


def _row(label: str, model: Model, count: int, kinds: tuple[str, ...]) -> tuple[object, ...]:
    plans: list[Plan] = []
    seconds = cpu_seconds(lambda: plans.append(plan_sensors(model, count, kinds=kinds)), 1)
    examination = Examination(model, kinds, plans[0].leak, FAULTS, seed=SEED, ranged=True)
    others = examination.random_scores(count, PLACEMENTS, seed=SEED + 1)
    scores = (examination.score([]), np.median(others), others.max(), examination.score(names_of(plans[0])))
    return (label, count, *(f"{score:.1%}" for score in scores), f"{seconds:.1f} s")
