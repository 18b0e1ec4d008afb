"""How far one InfluxDB has been sent each of the journal's tables."""

from contextlib import suppress

from services.journal.database import Database, JournalError

TABLES = (
    "alert_events",
    "readings",
    "steps",
    "comparisons",
    "calibrations",
    "snapshots",
    "rejects",
    "notes",
    "events",
    "fault_sizes",
    "zone_flows",
)
_BEAT = "heartbeat"
RESEND = "resend"  # the mark that counts how often everything was to be sent again
_LAST_ROWS = f"SELECT (SELECT coalesce(max(value), 0) FROM marks WHERE name = '{RESEND}'), " + ", ".join(
    f"(SELECT coalesce(max(seq), 0) FROM {table})" for table in TABLES
)


def send_again(database: Database) -> None:
    with database.write() as transaction:
        transaction.count(RESEND, 1)


class Outbox:
    """A `target` that the journal has not met is sent everything that the journal holds."""

    def __init__(self, database: Database, target: str) -> None:
        self._database = database
        self._target = target
        self.sent: dict[str, int] = {table: database.mark(self._mark(table)) for table in (*TABLES, RESEND)}
        self.sent[_BEAT] = database.mark(self._mark(_BEAT))

    def hold_back_retention(self) -> None:
        """From now on, in later runs too, keep whatever this target has not been sent."""
        if self._database.mark("influx", None) != self._target:
            with self._database.write() as transaction:
                transaction.set_mark("influx", self._target)

    @property
    def last_beat(self) -> int:
        """The time, in ns, of the last heartbeat that the target has taken; 0 before the first."""
        return self.sent[_BEAT]

    def note_beat(self, time: int) -> None:
        self.advance({_BEAT: time})

    def waiting(self) -> dict[str, int]:
        """The number of unsent rows, in each table that has some."""
        resend, *last = self._database.rows(_LAST_ROWS)[0]
        sent = self.sent if resend == self.sent[RESEND] else dict.fromkeys(TABLES, 0)
        return {table: seq - sent[table] for table, seq in zip(TABLES, last, strict=True) if seq > sent[table]}

    def rewind_if_asked(self) -> None:
        """For the thread that sends."""
        if (resend := self._database.mark(RESEND)) != self.sent[RESEND]:
            self.advance(dict.fromkeys(TABLES, 0) | {RESEND: resend})

    def advance(self, sent: dict[str, int]) -> None:
        self.sent |= sent
        # A mark that a full disk keeps from being stored only makes the next run send the same points again.
        with suppress(JournalError), self._database.write(durable=False) as transaction:
            for table, seq in sent.items():
                transaction.set_mark(self._mark(table), seq)

    def _mark(self, table: str) -> str:
        return f"{table} sent to {self._target}"
