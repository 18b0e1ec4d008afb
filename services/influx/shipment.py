"""One request's worth of points, from any number of sites."""

from typing import NamedTuple

from services.influx.client import Influx
from services.influx.points import Points
from services.journal import Journal
from services.journal.outbox import Outbox
from services.journal.rejects import Refusal

FULL = 5000  # points
_ROWS_OF_A_TABLE = 2000


class _Part(NamedTuple):
    journal: Journal
    outbox: Outbox
    lines: range
    sent: dict[str, int]


class Shipment:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._parts: list[_Part] = []

    def load(self, journal: Journal, outbox: Outbox, points: Points, more: list[str]) -> bool:
        """Add `more` and some of a site's unsent rows. Returns whether rows were left behind."""
        lines, sent, is_behind = list(more), {}, False
        outbox.rewind_if_asked()
        for table, waiting in outbox.waiting().items():
            some, sent[table] = points.after(table, outbox.sent[table], _ROWS_OF_A_TABLE)
            lines += some
            is_behind |= sent[table] < outbox.sent[table] + waiting
        if lines or sent:
            self._parts.append(_Part(journal, outbox, range(len(self.lines), len(self.lines) + len(lines)), sent))
            self.lines += lines
        return is_behind

    def send(self, influx: Influx) -> list[Refusal]:
        """Write the points, and only then mark their rows as sent. Returns those that InfluxDB refused."""
        reasons = influx.write(self.lines) if self.lines else {}
        refusals = {index: Refusal(self.lines[index], reason) for index, reason in reasons.items()}
        for journal, outbox, lines, sent in self._parts:
            if sent:
                outbox.advance(sent)
            if own := [refusal for index, refusal in refusals.items() if index in lines]:
                journal.rejects.add_refusals(own)
        return list(refusals.values())
