"""The whole network at one moment: stored the more seldom, the larger the network is."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from services.journal.database import Database, Transaction
from twin.monitor.results import Step

if TYPE_CHECKING:
    from twin.arrays import Floats

_ELEMENTS_A_SECOND = 4
_ELEMENTS_A_STEP = 200


class Snapshot(NamedTuple):
    """In SI. `layout` names the elements as they were then, so a later change of the `.inp` does no harm."""

    time: float
    layout: dict[str, Any]
    head: Floats
    flow: Floats
    salt: Floats | None
    link_salt: Floats | None


def add_snapshots(transaction: Transaction, steps: Sequence[Step], first: int, layout: int, now: int) -> None:
    """Store those of `steps`, which are numbered from `first`, that are due or open or end an alert."""
    last = transaction.run("SELECT time, step FROM snapshots ORDER BY seq DESC LIMIT 1").fetchone()
    rows = []
    for number, step in enumerate(steps, first):
        elements = len(step.head) + len(step.flow)
        if (
            last is None
            or (abs(step.time - last[0]) * _ELEMENTS_A_SECOND >= elements <= (number - last[1]) * _ELEMENTS_A_STEP)
            or any(change != "refined" for change, _ in step.events)
        ):
            last = (step.time, number)
            arrays = (step.head, step.flow, step.salt, step.link_salt)
            rows.append((*last, layout, *(None if a is None else a.astype("<f4").tobytes() for a in arrays), now))
    transaction.insert("snapshots (time, step, layout, head, flow, salt, link_salt, stored)", rows)


def snapshots_after(database: Database, seq: int, elements: int) -> list[tuple[int, Snapshot]]:
    """The snapshots that follow row `seq`: as many as hold about `elements` nodes and links, and at least one."""
    sql = "SELECT seq, time, layout, head, flow, salt, link_salt FROM snapshots WHERE seq > ? ORDER BY seq LIMIT ?"
    rows = database.rows(sql, seq, 1)
    if rows:
        rows = database.rows(sql, seq, max(1, 4 * elements // (len(rows[0][3]) + len(rows[0][4]))))
    return [(row[0], Snapshot(row[1], _layout(database, row[2]), *map(_array, row[3:]))) for row in rows]


def snapshot_at(database: Database, time: float) -> Snapshot | None:
    """The last up to a time, or else the first after it."""
    for where in ("time <= ? ORDER BY time DESC", "time > ? ORDER BY time"):
        for row in database.rows(
            f"SELECT time, layout, head, flow, salt, link_salt FROM snapshots WHERE {where} LIMIT 1", time
        ):
            return Snapshot(row[0], _layout(database, row[1]), *map(_array, row[2:]))
    return None


@lru_cache(maxsize=8)
def _layout(database: Database, number: int) -> dict[str, Any]:
    return dict(json.loads(database.rows("SELECT body FROM layouts WHERE id = ?", number)[0][0]))


def _array(stored: bytes | None) -> Any:
    import numpy as np  # here, since `export` and `backup` open a journal without the numerics

    return None if stored is None else np.frombuffer(stored, "<f4").astype(float)
