"""What operators have told the twin. Taking an event back is an event too, so a replay does the same."""

from typing import NamedTuple

from services.journal.database import Database, Transaction, limits
from twin.monitor.events import Event


class Told(NamedTuple):
    event: Event
    told: float  # this machine's time
    undone: float | None  # the readings' time at which it was taken back


class Events:
    def __init__(self, database: Database) -> None:
        self._database = database

    def between(self, start: float | None = None, end: float | None = None) -> list[Event]:
        """Oldest first, with those that undo others."""
        sql = "SELECT seq, time, kind, element, size FROM events WHERE time BETWEEN ? AND ? ORDER BY seq"
        return [Event(*row) for row in self._database.rows(sql, *limits(start, end))]

    def listed(self, start: float | None = None, end: float | None = None) -> list[Told]:
        rows = self._database.rows(
            "SELECT seq, time, kind, element, size, told, "
            "(SELECT min(time) FROM events u WHERE u.kind = 'undo' AND u.element = CAST(e.seq AS TEXT)) "
            "FROM events e WHERE kind != 'undo' AND time BETWEEN ? AND ? ORDER BY seq",
            *limits(start, end),
        )
        return [Told(Event(*row[:5]), *row[5:]) for row in rows]

    def next_id(self) -> int:
        return int(self._database.rows("SELECT coalesce(max(seq), 0) + 1 FROM events")[0][0])


def add_event(transaction: Transaction, event: Event, now: float) -> None:
    transaction.insert("events", [(event.id, event.time, event.kind, event.element, event.size, now)])
