"""Dropping old rows. SQLite uses their space again, so the file stops growing."""

from collections.abc import Iterator

from services.journal.database import Database
from services.journal.outbox import Outbox
from services.journal.series import BUCKET

_ROWS_AT_ONCE = 2000
_STORED_AT = {"readings": "received"} | dict.fromkeys(("steps", "comparisons", "snapshots", "zone_flows"), "stored")


def prune(database: Database, stored_before: float) -> Iterator[int]:
    """Drop what was stored before a moment, one short commit at a time, and yield how many rows each dropped.

    These stay: what InfluxDB has not been sent, readings that the twin's checkpoint does not cover, everything
    within a named run, and all alerts, calibrations and notes.
    """
    target = database.mark("influx", None)
    sent = Outbox(database, target).sent if target else {}
    for table, column in _STORED_AT.items():
        # The last row stays too, because the next row's number follows from it.
        [(limit,)] = database.rows(f"SELECT coalesce(max(seq), 0) - 1 FROM {table}")
        limit = min(limit, sent.get(table, limit))
        if table == "readings":
            [(saved,)] = database.rows("SELECT coalesce(max(reading), 0) FROM checkpoints WHERE slot = 'current'")
            limit = min(limit, saved)
        yield from _prune_table(database, table, column, stored_before, limit)
    for (sensor,) in database.rows("SELECT sensor FROM latest"):
        with database.write(durable=False) as transaction:
            old = f"sensor = ? AND stored < ? AND {_outside_runs(f'bucket * {BUCKET}', BUCKET)}"
            dropped = transaction.run(f"DELETE FROM summaries WHERE {old}", sensor, stored_before).rowcount
        yield dropped


def _prune_table(database: Database, table: str, column: str, before: float, limit: int) -> Iterator[int]:
    done = database.mark(f"{table} pruned")
    while done < limit:
        until = min(done + _ROWS_AT_ONCE, limit)
        [(young,)] = database.rows(
            f"SELECT min(seq) FROM {table} WHERE seq > ? AND seq <= ? AND {column} >= ?", done, until, before
        )
        if young is not None:
            limit = until = young - 1
        with database.write(durable=False) as transaction:
            sql = f"DELETE FROM {table} WHERE seq > ? AND seq <= ? AND {_outside_runs('time', 0)}"
            dropped = transaction.run(sql, done, until).rowcount
            transaction.set_mark(f"{table} pruned", done := until)
        yield dropped


def _outside_runs(time: str, length: int) -> str:
    return f'NOT EXISTS (SELECT 1 FROM runs WHERE {time} + {length} >= start AND ("end" IS NULL OR {time} <= "end"))'
