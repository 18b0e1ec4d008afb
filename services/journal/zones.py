"""Each zone's net inflow and profile, in m3/s, at most every quarter of an hour."""

from collections.abc import Sequence

from services.journal.database import Database, Transaction
from twin.monitor.results import Step

_EVERY = 890.0  # s


def add_zone_flows(transaction: Transaction, steps: Sequence[Step], now: int) -> None:
    if not any(step.zones for step in steps):
        return
    (last,) = transaction.run("SELECT time FROM zone_flows ORDER BY seq DESC LIMIT 1").fetchone() or (0.0,)
    rows = []
    for step in steps:
        if step.zones and abs(step.time - last) >= _EVERY:
            last = step.time
            rows += [(step.time, *zone, now) for zone in step.zones]
    transaction.insert("zone_flows (time, zone, inflow, profile, stored)", rows)


def zone_flows(database: Database, start: float, end: float) -> dict[str, list[tuple[float, float, float]]]:
    """By zone: rows of the time, the inflow and the profile."""
    found: dict[str, list[tuple[float, float, float]]] = {}
    sql = "SELECT zone, time, inflow, profile FROM zone_flows WHERE time BETWEEN ? AND ? ORDER BY time"
    for zone, time, inflow, profile in database.rows(sql, start, end):
        found.setdefault(zone, []).append((time, inflow, profile))
    return found
