"""Each alert as it stands now, and every change that it went through."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from services.journal.database import Database, Transaction, limits
from services.journal.notices import add_notice
from twin.monitor.results import Alert, AlertEvent, Candidate, Evidence

UPDATED = "updated"  # the stored change of a refinement that has another first candidate


class News(NamedTuple):
    number: int  # for `mark_published`
    alert: Alert
    is_update: bool


class Alerts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self, start: float | None = None, end: float | None = None) -> list[Alert]:
        """Those that were open at some time in the range, oldest first."""
        sql = "SELECT body FROM alerts WHERE (ended IS NULL OR ended >= ?) AND raised <= ? ORDER BY raised, rowid"
        return [decode_alert(body) for (body,) in self._database.rows(sql, *limits(start, end))]

    def open(self) -> list[Alert]:
        rows = self._database.rows("SELECT body FROM alerts WHERE ended IS NULL ORDER BY raised")
        return [decode_alert(body) for (body,) in rows]

    def acknowledge(self, alert: str, time: float) -> bool:
        """Whether there is such an alert. The first acknowledgement stands."""
        with self._database.write() as transaction:
            sql = "UPDATE alerts SET acknowledged = coalesce(acknowledged, ?) WHERE id = ?"
            return transaction.run(sql, time, alert).rowcount > 0

    def acknowledged(self) -> dict[str, float]:
        return dict(self._database.rows("SELECT id, acknowledged FROM alerts WHERE acknowledged IS NOT NULL"))

    def next_to_publish(self) -> News | None:
        """The oldest opening, end or change of the first candidate that no broker has confirmed."""
        rows = self._database.rows(
            "SELECT seq, body, change FROM alert_events WHERE seq > ? AND change != 'refined' ORDER BY seq LIMIT 1",
            self._database.mark("published"),
        )
        return News(rows[0][0], decode_alert(rows[0][1]), rows[0][2] == UPDATED) if rows else None

    def mark_published(self, number: int) -> None:
        with self._database.write() as transaction:
            transaction.set_mark("published", number)


def add_events(transaction: Transaction, events: Sequence[AlertEvent]) -> None:
    for change, alert in events:
        body = json.dumps(asdict(alert), default=float)
        before = transaction.run("SELECT body FROM alerts WHERE id = ?", alert.id).fetchone()
        is_update = change == "refined" and before and _gist(decode_alert(before[0])) != _gist(alert)
        transaction.run(
            "INSERT INTO alerts VALUES (?, ?, ?, 0, ?, NULL) "
            "ON CONFLICT (id) DO UPDATE SET ended = excluded.ended, revision = revision + 1, body = excluded.body",
            *(alert.id, alert.raised, alert.ended, body),
        )
        transaction.run(
            "INSERT INTO alert_events (change, revision, body) SELECT ?, revision, body FROM alerts WHERE id = ?",
            *(UPDATED if is_update else change, alert.id),
        )
        if change != "refined":
            add_notice(transaction, alert.ended or alert.raised, change, alert.kind, alert.message)


def decode_alert(body: str) -> Alert:
    fields = json.loads(body)
    candidates = tuple(Candidate(**each | {"alike": tuple(each["alike"])}) for each in fields["candidates"])
    evidence = tuple(map(Evidence._make, fields.get("evidence", ())))
    return Alert(**fields | {"sensors": tuple(fields["sensors"]), "candidates": candidates, "evidence": evidence})


def _gist(alert: Alert) -> list[tuple[str, str]]:
    return [(candidate.cause, candidate.element) for candidate in alert.candidates[:1]]
