"""How soon a closed pipe is flagged and named, and how often a healthy rig is disturbed. All data is synthetic."""

import tempfile
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.claims import Claim, claims_of
from benchmarks.measure import table
from simulator import VirtualRig
from simulator.examples import RIG
from tests.support.errors import rig_errors
from tests.support.grids import grid
from tests.support.rig_runs import RIG_BENCH, WHEEL_BENCH, Bench, faulty_run, healthy_hour, readings
from tests.support.wheel import wheel
from twin.model import Model, load_model
from twin.monitor.replay import replay
from twin.monitor.results import Alert, Step
from twin.readings.reading import Reading

EXAMPLE, WHEEL, GRIDS = "Example rig", "Wheel", "Random grids"
METHODS = ("pipetwin", "fixed 10% threshold", "heads and flow alone")
ROUNDS, GRID_CLOSURES, FIRST_SEED = 1, 100, 50000
HEALTHY_HOURS = {EXAMPLE: 20, WHEEL: 20, GRIDS: 500}
BLIND_HOURS = 10  # of those are run again without the probes
DEADLINE, VISIBLE, MEAN_OF = 120, 0.10, 10


class Site(NamedTuple):
    model: Model
    blind: Model  # the same without its probes
    bench: Bench


class Outcome(NamedTuple):
    raised: list[float]  # s from the start of the run
    ranking: list[str]  # of the last alert, when the run ends
    alerts: list[Alert]


class Scores(NamedTuple):
    """Of one run, for each of the `METHODS`."""

    each: list[Any]
    claims: list[Claim]


def figures() -> dict[str, str]:
    rows = []
    for name in (EXAMPLE, WHEEL, GRIDS):
        closures, hours = ([scores.each for scores in runs] for runs in results(name))
        for index, method in enumerate(METHODS):
            delays, named = zip(*(scores[index] for scores in closures), strict=True)
            median, false = np.median(delays), [hour[index] for hour in hours if index < len(hour)]
            rows.append(
                [
                    f"{name}, {len(closures)} closures" * (index == 0),
                    method,
                    f"{np.mean(np.array(delays) <= DEADLINE):.0%}",
                    f"{median:.0f} s" if median < np.inf else "never",
                    "" if index == 1 else f"{np.mean(named):.0%}",
                    f"{sum(false)} in {len(false)} h",
                ]
            )
    header = ["Network", "Method", f"Flagged in {DEADLINE} s", "Median delay", "In the top three"]
    return {"salt-alert": table([*header, "False alerts"], rows)}


def claims() -> list[Claim]:
    return [claim for name in HEALTHY_HOURS for runs in results(name) for scores in runs for claim in scores.claims]


@cache
def results(name: str) -> tuple[list[Scores], list[Scores]]:
    """Of the visible closures, and of the healthy hours."""
    count = GRID_CLOSURES if name == GRIDS else ROUNDS * len(site(name, 0).model.network.links)
    with ProcessPoolExecutor(2) as pool:
        closures = [trial for trial in pool.map(closure, [name] * count, range(count)) if trial]
        return closures, list(pool.map(healthy, [name] * HEALTHY_HOURS[name], range(HEALTHY_HOURS[name]), chunksize=5))


def site(name: str, seed: int) -> Site:
    """Every seed has a grid of its own."""
    return _site(name, seed if name == GRIDS else 0)


@lru_cache(2)
def _site(name: str, seed: int) -> Site:
    with tempfile.TemporaryDirectory() as folder:
        if name == GRIDS:
            model, bench = grid(Path(folder), seed)
        elif name == WHEEL:
            model, bench = wheel(Path(folder)), WHEEL_BENCH
        else:
            model, bench = load_model(RIG / "site.toml"), RIG_BENCH
    return Site(model, model.without_probes(), bench)


def closure(name: str, trial: int) -> Scores | None:
    """Each method's delay, and whether it names the pipe. None where, in EPANET, no probe moves by 10%."""
    seed = FIRST_SEED + trial
    model, blind, bench = site(name, seed)
    pipes = [pipe for pipe in model.network.links if name != GRIDS or pipe not in ("feed", "drain")]
    pipe = pipes[trial % len(pipes)]
    if (run := closure_run(model, bench, seed, pipe, rig_errors(seed))) is None:
        return None
    recorded, start = run
    found = outcomes(model, blind, recorded)
    each = [
        (min((time - start for time in raised if time >= start), default=np.inf), pipe in ranking[:3])
        for raised, ranking, _ in found
    ]
    return Scores(each, claims_of(found[0].alerts, [("blockage", pipe)]))


def closure_run(
    model: Model, bench: Bench, seed: int, pipe: str, errors: dict[str, float]
) -> tuple[list[Reading], int] | None:
    """The readings, and the second of the closure. None where no probe moves by 10%."""
    scenario, start = faulty_run(model, bench, seed, {"kind": "blockage", "pipe": pipe}, errors=errors)
    rig, recorded = VirtualRig(model, scenario, seed), []
    for step in rig.run():
        recorded += step
        if rig.elapsed <= start:
            before = rig.truth
    if all(abs(rig.truth[probe.name] / before[probe.name] - 1) < VISIBLE for probe in model.gauges.salt):
        return None
    return recorded, start


def healthy(name: str, hour: int) -> Scores:
    seed = FIRST_SEED + hour
    model, blind, bench = site(name, seed)
    recorded = readings(model, healthy_hour(model, bench, seed, errors=rig_errors(seed)), seed)
    found = outcomes(model, blind if hour < BLIND_HOURS else None, recorded)
    return Scores([len(each.raised) for each in found], claims_of(found[0].alerts, ()))


def outcomes(model: Model, blind: Model | None, recorded: list[Reading]) -> list[Outcome]:
    """Of each of the `METHODS`; without a `blind` site, of the first two."""
    zero, threshold = recorded[0].time, Threshold(model)

    def outcome(alerts: list[Alert]) -> Outcome:
        return Outcome(
            [a.raised - zero for a in alerts], [c.element for alert in alerts[-1:] for c in alert.candidates], alerts
        )

    twin = outcome(replay(model, recorded, threshold.watch).alerts)
    plain = Outcome([time - zero for time in threshold.raised], [], [])
    return [twin, plain, outcome(replay(blind, recorded).alerts)] if blind else [twin, plain]


class Threshold:
    """The plain method, given the twin's calibrated predictions for free: alert when a probe's last ten readings are
    10% off on average, and end below 5%. It names no pipe."""

    def __init__(self, model: Model) -> None:
        self.raised, self.is_open = list[float](), False
        self.errors = {probe.name: deque([0.0] * MEAN_OF, MEAN_OF) for probe in model.gauges.salt}

    def watch(self, step: Step) -> None:
        for comparison in step.comparisons:
            if comparison.sensor in self.errors:
                self.errors[comparison.sensor].append(comparison.value / comparison.predicted - 1)
        worst = max(abs(sum(errors)) / MEAN_OF for errors in self.errors.values())
        if worst > VISIBLE and not self.is_open:
            self.raised.append(step.time)
        self.is_open = worst > (VISIBLE / 2 if self.is_open else VISIBLE)
