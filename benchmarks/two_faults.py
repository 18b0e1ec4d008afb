"""Two faults five minutes apart, one of which is then mended. All data is synthetic."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.claims import Claim, claims_of
from benchmarks.measure import table
from benchmarks.salt_alert import EXAMPLE, GRIDS, VISIBLE, closure_run, site
from simulator import VirtualRig
from tests.support.errors import rig_errors
from tests.support.rig_runs import Bench, faulty_run, readings
from twin.model import Model
from twin.monitor.replay import replay
from twin.monitor.results import Alert

RUNS, FIRST_SEED = 40, 53000
APART, DEADLINE = 300, 120  # s
LEAK = 0.2  # of the runs have a leak as their second fault, and as many as their first


class Outcome(NamedTuple):
    has_its_own: bool  # the second fault has an alert
    is_named: bool
    ends_alone: bool | None  # the mended fault's alert ends, and the other's does not; None without both
    is_hidden: bool  # beside the first, the second fault is a closure that hardly shows
    claims: list[Claim]


def figures() -> dict[str, str]:
    rows = []
    for name in (EXAMPLE, GRIDS):
        shown = [each for each in outcomes(name) if not each.is_hidden]
        for label, runs in ((name, outcomes(name)), ("of those, not hidden by the first", shown)):
            own, named, ends, _, _ = zip(*runs, strict=True)
            mended = [each for each in ends if each is not None]
            shares = f"{np.mean(own):.0%}", f"{np.mean(named):.0%}"
            rows.append([label, len(own), *shares, f"{sum(mended)} of {len(mended)}"])
    header = ["Network", "Runs", "The second has its own alert", "In the top three", "Mending ends only its own"]
    return {"two-faults": table(header, rows)}


def claims() -> list[Claim]:
    return [claim for name in (EXAMPLE, GRIDS) for outcome in outcomes(name) for claim in outcome.claims]


@cache
def outcomes(name: str) -> list[Outcome]:
    with ProcessPoolExecutor(2) as pool:
        return [each for each in pool.map(trial, [name] * RUNS, range(FIRST_SEED, FIRST_SEED + RUNS)) if each]


@cache
def _shown_by_salt() -> list[str]:
    """The example's pipes whose closure moves a probe by 10%. Most of its others show nowhere."""
    model, _, bench = site(EXAMPLE, 0)
    pipes = [pipe for pipe in model.network.links if pipe not in ("INLET", "OUTLET")]
    return [pipe for pipe in pipes if closure_run(model, bench, 0, pipe, {})]


def trial(name: str, seed: int) -> Outcome | None:
    """None where the second fault alone raises no alert within two minutes."""
    (model, _, bench), random = site(name, seed), np.random.default_rng([seed, 3])
    network = model.network
    pipes = [pipe for pipe in network.links if pipe.lower() not in ("feed", "drain", "inlet", "outlet")]
    pipes = _shown_by_salt() if name == EXAMPLE else pipes
    faults: list[dict[str, Any]] = [{"kind": "blockage", "pipe": str(pipe)} for pipe in random.choice(pipes, 2, False)]
    if (which := int(random.random() / LEAK)) < 2:
        node = network.nodes[random.choice(network.junctions)]
        faults[which] = {"kind": "leak", "node": node, "flow": random.uniform(2, 5), "unit": "L/min"}
    truths = [(fault["kind"], fault.get("pipe") or fault["node"]) for fault in faults]

    def alerts(after: int, *given: dict[str, Any]) -> tuple[list[Alert], float]:
        scenario, start = faulty_run(model, bench, seed, *given, after=after, errors=rig_errors(seed))
        recorded = readings(model, scenario, seed)
        return replay(model, recorded).alerts, recorded[0].time + start

    alone, began = alerts(DEADLINE, faults[1])
    if not any(alert.raised >= began for alert in alone):
        return None
    start, mended = faulty_run(model, bench, seed)[1], int(random.integers(2))
    faults[1]["start"], faults[mended]["end"] = start + APART, start + 2 * APART
    raised, began = alerts(3 * APART, *faults)
    own = [next((a for a in raised if 0 <= a.raised - began - k * APART < APART), None) for k in range(2)]
    is_named = own[1] is not None and truths[1][1] in [candidate.element for candidate in own[1].candidates[:3]]
    ends_alone = None
    if own[0] and own[1]:
        ends = [alert.ended for alert in own if alert]
        ends_alone = (ends[mended] or 0) >= began + 2 * APART and ends[1 - mended] is None
    is_hidden = faults[1]["kind"] == "blockage" and not _shows(model, bench, seed, faults)
    return Outcome(own[1] is not None, is_named, ends_alone, is_hidden, claims_of(raised, truths))


def _shows(model: Model, bench: Bench, seed: int, faults: list[dict[str, Any]]) -> bool:
    """Whether, in EPANET, the second fault moves a probe by 10% or another sensor by five sigmas."""
    scenario, _ = faulty_run(model, bench, seed, *faults, after=2 * APART - 10, errors=rig_errors(seed))
    rig = VirtualRig(model, scenario, seed)
    for _ in rig.run():
        if rig.elapsed < faults[1]["start"]:
            before = rig.truth
    moves = {name: rig.truth[name] - value for name, value in before.items()}
    return any(abs(moves[probe.name]) >= VISIBLE * before[probe.name] for probe in model.gauges.salt) or any(
        abs(gauge.to_si(moves[gauge.name]) - gauge.to_si(0.0)) >= 5 * gauge.sigma(before[gauge.name])
        for gauge in model.gauges.hydraulic
    )
