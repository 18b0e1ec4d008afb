"""Leaks in streamed days of L-Town. This is our own simulation, not a BattLeDIM score."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

from benchmarks.claims import Claim, claims_of
from benchmarks.measure import table, third_party
from tests.support.errors import town_errors
from tests.support.ltown import ltown
from tests.support.rig_runs import readings
from tests.support.town_runs import leak, pipe_distance, town_run
from twin.monitor.replay import replay

RUNS, FIRST_SEED = 10, 32000
HOUR, DAY = 3600, 86400
DEADLINE, REACH = 6 * HOUR, 300

Result = tuple[bool, int, float, list[str], list[Claim]]  # placed, false alerts, leak-free days, its row, its claims


def figures() -> dict[str, str]:
    placed, false, days, rows, _ = zip(*results(), strict=True)
    header = ["Leak at", "Size, m3/h", "Opens", "Raised after", "First candidate is", "Estimate, m3/h"]
    summary = (
        f"{sum(placed)} of {RUNS} leaks were raised within 6 hours and {REACH} m. "
        f"The {sum(days):.0f} leak-free days before them raised {sum(false)} alerts."
    )
    return {"live-leaks": f"{summary}\n\n{table(header, rows)}"}


def claims() -> list[Claim]:
    return [claim for *_, own in results() for claim in own]


@cache
def results() -> list[Result]:
    third_party("ltown/site.toml")
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(leaking, range(FIRST_SEED, FIRST_SEED + RUNS)))


def leaking(seed: int) -> Result:
    """A leak at a random junction, on the second to fourth day. The alert counts as it stands six hours later."""
    model, random = ltown(third_party), np.random.default_rng(seed)
    node = model.network.nodes[random.choice(model.network.junctions)]
    size, start = random.uniform(10, 20), int(random.integers(DAY, 4 * DAY))
    errors = town_errors(seed, sigma=model.gauges["n1"].sigma(0.0))
    recorded = readings(model, town_run(start + DEADLINE, leak(node, size, start), errors=errors), seed)
    began, alerts = recorded[0].time + start, replay(model, recorded).alerts
    false, claimed = sum(alert.raised < began for alert in alerts), claims_of(alerts, [("leak", node)])
    row = [node, f"{size:.1f}", f"day {start // DAY + 1}, {start % DAY // HOUR:02}:{start % HOUR // 60:02}"]
    alert = next((alert for alert in alerts if alert.raised >= began), None)
    if alert is None:
        return False, false, start / DAY, [*row, "never", "", ""], claimed
    best, delay = alert.candidates[0], f"{(alert.raised - began) / 60:.0f} min"
    if best.cause != "leak":
        return False, false, start / DAY, [*row, delay, f"`{best.cause}`", ""], claimed
    distance = pipe_distance(model.network, node, best.element)
    return (
        distance <= REACH,
        false,
        start / DAY,
        [*row, delay, f"{distance:.0f} m away", f"{3.6 * (best.size or 0):.1f}"],
        claimed,
    )
