"""Random pumped benches with their nuisances drawn together: false alerts, closures and salt slugs. All synthetic."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.claims import Claim, claims_of
from benchmarks.measure import table
from simulator import VirtualRig
from tests.support.benches import FAULT_FROM, bench, bench_run
from twin.model import Model
from twin.monitor.replay import replay
from twin.monitor.results import Alert

HOURS, CLOSURES, SLUGS, FIRST_SEED = 100, 80, 80, 42000
DEADLINE, VISIBLE, REACHES, MASS_ERROR = 120, 0.10, 0.25, 0.25


class Outcome(NamedTuple):
    is_flagged: bool
    is_named: bool
    claims: list[Claim]
    is_weighed: bool = False  # a slug's mass is right
    is_weighed_there: bool = False  # so is the one that is given for its true node
    named: int = 0  # the nodes in a slug's top three, and those that are alike to them


def figures() -> dict[str, str]:
    hours, closures, slugs = outcomes()
    alerts, running = (sum(column) for column in zip(*((len(a), hours) for a, hours in hours), strict=True))

    def share(flags: list[bool]) -> str:
        return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})"

    sizes = [slug.named for slug in slugs if slug.is_flagged]
    rows = [
        ["False alerts", f"{alerts} in {running:.0f} running hours"],
        [f"Visible closures flagged in {DEADLINE} s", share([each.is_flagged for each in closures])],
        ["The closed pipe is in the top three", share([each.is_named for each in closures])],
        ["Slugs that reach two probes and raise `intrusion`", share([each.is_flagged for each in slugs])],
        ["The node is in the top three or `alike`", share([each.is_named for each in slugs])],
        ["Nodes in that set: median, and most", f"{np.median(sizes):.0f}, and {max(sizes)}"],
        [f"The first candidate's mass is within {MASS_ERROR:.0%}", share([each.is_weighed for each in slugs])],
        ["So is the mass that is given for the true node", share([each.is_weighed_there for each in slugs])],
    ]
    return {"pumped-benches": table(["", "Result"], rows)}


def claims() -> list[Claim]:
    hours, closures, slugs = outcomes()
    false = claims_of([alert for alerts, _ in hours for alert in alerts], ())
    return false + [claim for outcome in (*closures, *slugs) for claim in outcome.claims]


@cache
def outcomes() -> tuple[list[tuple[list[Alert], float]], list[Outcome], list[Outcome]]:
    with ProcessPoolExecutor(2) as pool:
        hours = list(pool.map(healthy, range(FIRST_SEED, FIRST_SEED + HOURS)))
        closures = pool.map(closure, range(FIRST_SEED, FIRST_SEED + CLOSURES))
        slugs = pool.map(slug, range(FIRST_SEED, FIRST_SEED + SLUGS))
        return hours, [each for each in closures if each], [each for each in slugs if each]


def healthy(seed: int) -> tuple[list[Alert], float]:
    """The alerts of an hour's running, with any break on top."""
    model = _bench(seed)
    scenario = bench_run(model, seed, 3600)
    scenario = scenario.model_copy(update={"duration": 3600 + sum(off.end - off.start for off in scenario.off)})
    return replay(model, (reading for step in VirtualRig(model, scenario, seed).run() for reading in step)).alerts, 1.0


def closure(seed: int) -> Outcome | None:
    """None where no probe's mean moves by 10%."""
    model = _bench(seed)
    pipe = str(np.random.default_rng([seed, 4]).choice([link for link in model.network.links if "-" in link]))
    run = _run(model, seed, {"kind": "blockage", "pipe": pipe})
    if (np.abs(run.change[-20:].mean(axis=0)) < VISIBLE).all():
        return None
    alerts = replay(model, run.recorded).alerts
    own = [alert for alert in alerts if alert.raised >= run.began]
    is_named = any(pipe in [candidate.element for candidate in alert.candidates[:3]] for alert in own[:1])
    return Outcome(
        bool(own) and own[0].raised - run.began <= DEADLINE, is_named, claims_of(alerts, [("blockage", pipe)])
    )


def slug(seed: int) -> Outcome | None:
    """None where fewer than two probes rise by a quarter."""
    model, random = _bench(seed), np.random.default_rng([seed, 5])
    node, mass = str(random.choice([name for name in model.network.nodes if name[0] == "n"])), random.uniform(2, 15)
    run = _run(
        model, seed, {"kind": "slug", "node": node, "grams": mass, "end": FAULT_FROM + int(random.integers(3, 20))}
    )
    if (run.change.max(axis=0) > REACHES).sum() < 2:
        return None
    alerts = replay(model, run.recorded).alerts
    found = next((alert.candidates for alert in alerts if alert.candidates[0].cause == "intrusion"), ())
    named = {name for candidate in found[:3] for name in (candidate.element, *candidate.alike)}
    right = [candidate for candidate in found if abs((candidate.size or 0) / mass - 1) <= MASS_ERROR]
    is_weighed, is_weighed_there = bool(found) and found[0] in right, any(each.element == node for each in right)
    claims = claims_of(alerts, [("intrusion", node)])
    return Outcome(bool(found), node in named, claims, is_weighed, is_weighed_there, len(named))


class _Run(NamedTuple):
    recorded: list[Any]
    began: float
    change: np.ndarray  # (moments, probes) of the true salt since the fault began, over its mean in the minute before


def _run(model: Model, seed: int, fault: dict[str, Any]) -> _Run:
    rig = VirtualRig(model, bench_run(model, seed, FAULT_FROM + 300, fault | {"start": FAULT_FROM}), seed)
    recorded, truth = [], []
    for step in rig.run():
        recorded += step
        truth.append([rig.truth[probe.name] for probe in model.gauges.salt])
    before, after = np.split(np.array(truth), [FAULT_FROM // rig.interval])
    return _Run(recorded, recorded[0].time + FAULT_FROM, after / before[-20:].mean(axis=0) - 1)


def _bench(seed: int) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        return bench(Path(folder), seed)
