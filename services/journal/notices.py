"""What people are to be told: an alert has opened or ended, or the twin has gone blind or sees again."""

from typing import Literal, NamedTuple

from services.journal.database import Database, Transaction

Change = Literal["opened", "ended", "blind", "seeing"]


class Notice(NamedTuple):
    seq: int
    time: float  # the readings' own
    change: Change
    kind: str  # of the alert
    text: str


class Notices:
    def __init__(self, database: Database) -> None:
        self._database = database

    def after(self, seq: int, limit: int) -> list[Notice]:
        sql = "SELECT * FROM notices WHERE seq > ? ORDER BY seq LIMIT ?"
        return [Notice(*row) for row in self._database.rows(sql, seq, limit)]

    def is_blind(self) -> bool:
        """As last noted."""
        return bool(self._database.mark("blind"))

    def note_blindness(self, time: float, cause: str) -> None:
        """Without a `cause`, that it has ended."""
        with self._database.write() as transaction:
            add_notice(transaction, time, "blind" if cause else "seeing", "", cause)
            transaction.set_mark("blind", int(bool(cause)))

    def sent(self, target: str) -> int:
        """The last notice that a target has taken. A new target begins with the next."""
        if self._database.mark(f"notified {target}", None) is None:
            with self._database.write() as transaction:
                transaction.set_mark(f"notified {target}", transaction.last("notices"))
        return int(self._database.mark(f"notified {target}"))

    def mark_sent(self, target: str, seq: int) -> None:
        with self._database.write() as transaction:
            transaction.set_mark(f"notified {target}", seq)


def add_notice(transaction: Transaction, time: float, change: Change, kind: str, text: str) -> None:
    transaction.insert("notices (time, change, kind, text)", [(time, change, kind, text)])
