"""Every reading once: a sensor has one value at one time, and the first to arrive stands."""

import math
import statistics
from bisect import bisect
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from services.journal.database import Database, Transaction, limits
from services.journal.rejects import Reject, add_rejects
from twin.readings.reading import Reading

_PAGE = 5000
_MOST_CONFLICTS = 100_000
FUTURE = 86_400.0  # s after its arrival from which a reading's time cannot be right in any time zone
_REDELIVERY_WINDOW = 60_000  # readings; packet ids repeat after 65,535 messages


class Arrival(NamedTuple):
    """A row of the table `readings`."""

    time: float
    sensor: str
    value: float
    received: float
    packet: int | None  # the MQTT packet's id, 0 without one, None for an imported reading
    for_twin: bool = True


Fed = tuple[Reading, float]  # with the time of its arrival


class Latest(NamedTuple):
    time: float
    value: float
    received: float
    imported: bool


class Stored(NamedTuple):
    added: int
    conflicts: list[Arrival]  # not added, because their sensor has another value at their time


def as_arrivals(readings: Iterable[Reading], received: float, packet: int | None, twin_from: float) -> list[Arrival]:
    """Readings that did not come by MQTT. Those before the time `twin_from` are only history, as are imported ones
    from the future."""
    until = math.inf if packet is not None else received + FUTURE
    return [
        Arrival(to_microsecond(at), name, value, received, packet, twin_from <= at < until)
        for at, name, value in readings
    ]


def to_microsecond(time: float) -> float:
    """So that one moment is one key, however a sensor or a file spells it."""
    return round(time * 1e6) / 1e6


class Readings:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, arrivals: Sequence[Arrival], rejects: Sequence[Reject] = (), repeats: int = 0) -> Stored:
        """Commit to the disk. `repeats` counts the duplicates that the caller has left out itself."""
        with self._database.write() as transaction:
            before = transaction.last("readings")
            added = transaction.insert("readings (time, sensor, value, received, packet, for_twin)", arrivals)
            if added:
                _note_latest(transaction, before)
            conflicts = _conflicts(transaction, arrivals) if added < len(arrivals) else []
            is_import = bool(arrivals) and arrivals[0].packet is None
            if conflicts and not is_import:
                _note_conflicts(transaction, conflicts, before)
            if not is_import and (repeats := repeats + len(arrivals) - added - len(conflicts)):
                transaction.count("duplicates", repeats)
            add_rejects(transaction, rejects)
        return Stored(added, conflicts)

    def between(
        self, start: float | None = None, end: float | None = None, sensors: Collection[str] | None = None
    ) -> Iterator[Reading]:
        """In order of time. It reads a page at a time, so it holds up no writer however slowly it is consumed."""
        start, end = limits(start, end)
        only = "" if sensors is None else f"AND +sensor IN ({','.join('?' * len(sensors))})"
        after = (start, "")
        while rows := self._database.rows(
            f"SELECT time, sensor, value FROM readings WHERE (time, sensor) > (?, ?) AND time <= ? {only} "
            f"ORDER BY time, sensor LIMIT {_PAGE}",
            *after,
            end,
            *(sensors or ()),
        ):
            yield from map(Reading._make, rows)
            after = rows[-1][:2]

    def after(self, seq: int, limit: int) -> list[tuple[int, list[Fed]]]:
        """The rows that follow row `seq`, in the order of their arrival, each with what the twin is fed for it: any
        conflicts that came just before, and the reading, unless that is only history."""
        sql = "SELECT seq, time, sensor, value, received, for_twin FROM readings WHERE seq > ? ORDER BY seq LIMIT ?"
        rows = self._database.rows(sql, seq, limit)
        fed = {row[0]: [(Reading(*row[1:4]), row[4])] if row[5] else [] for row in rows}
        sql = "SELECT * FROM conflicts WHERE after >= ? AND after < ? ORDER BY rowid DESC"
        for after, *reading, received in self._database.rows(sql, seq, rows[-1][0]) if rows else ():
            fed.get(after + 1, []).insert(0, (Reading(*reading), received))
        return list(fed.items())

    def span(self, start: float | None = None, end: float | None = None) -> tuple[float, float] | None:
        """The first and the last reading's time."""
        within = "FROM readings WHERE time BETWEEN ? AND ?"
        [(first, last)] = self._database.rows(
            f"SELECT (SELECT min(time) {within}), (SELECT max(time) {within})", *limits(start, end) * 2
        )
        return None if first is None else (first, last)

    def arrival(self, second: float) -> float | None:
        """When the last of the readings of the second up to this time arrived."""
        within = "time > ?1 - 1 AND time <= ?1"
        return self._database.rows(
            f"SELECT max(received) FROM (SELECT received FROM readings WHERE {within} UNION ALL "
            f"SELECT received FROM conflicts WHERE rowid > (SELECT max(rowid) FROM conflicts) - 2000 AND {within})",
            second,
        )[0][0]

    def newest_for_twin(self) -> float:
        """The time that the readings for the twin have reached. One sensor's wrong clock does not move it."""
        sql = "SELECT sensor, time FROM readings WHERE for_twin AND time < received + ? ORDER BY seq DESC LIMIT 1000"
        rows = self._database.rows(sql, FUTURE)
        newest = dict(sorted(rows))
        return statistics.median_low(newest.values()) if newest else -math.inf

    def latest(self) -> dict[str, Latest]:
        """What each sensor said last."""
        return {row[0]: Latest(*row[1:]) for row in self._database.rows("SELECT * FROM latest")}

    def recent_packets(self) -> set[tuple[int, str, float]]:
        """(packet id, sensor, value) of the latest readings that were timed by their arrival."""
        rows = self._database.rows(
            "SELECT packet, sensor, value FROM readings "
            "WHERE seq > (SELECT max(seq) FROM readings) - ? AND packet > 0 AND time = received",
            _REDELIVERY_WINDOW,
        )
        return set(rows)


def _note_latest(transaction: Transaction, after: int) -> None:
    transaction.run(
        """INSERT INTO latest
        SELECT sensor, time, value, received, packet IS NULL FROM readings
        WHERE seq IN (
            SELECT max(seq) FROM readings NOT INDEXED
            WHERE seq > ? AND (packet IS NOT NULL OR time < received + ?) GROUP BY sensor)
        ON CONFLICT (sensor) DO UPDATE SET (time, value, received, imported) =
            (excluded.time, excluded.value, excluded.received, excluded.imported)
        WHERE NOT excluded.imported OR excluded.time > time""",
        after,
        FUTURE,
    )


def _note_conflicts(transaction: Transaction, conflicts: Sequence[Arrival], before: int) -> None:
    """Each with the last row that arrived before it. This commit's rows follow row `before`."""
    stored = [time for (time,) in transaction.run("SELECT received FROM readings WHERE seq > ? ORDER BY seq", before)]
    transaction.insert("conflicts", [(before + bisect(stored, each.received), *each[:4]) for each in conflicts])
    transaction.run("DELETE FROM conflicts WHERE rowid <= (SELECT max(rowid) FROM conflicts) - ?", _MOST_CONFLICTS)


def _conflicts(transaction: Transaction, arrivals: Sequence[Arrival]) -> list[Arrival]:
    kept = {}
    times = list({arrival.time for arrival in arrivals})
    for first in range(0, len(times), 64):
        some = times[first : first + 64]
        rows = transaction.run(
            f"SELECT time, sensor, value FROM readings WHERE time IN ({','.join('?' * len(some))})", *some
        )
        kept.update({(time, sensor): value for time, sensor, value in rows})
    return [arrival for arrival in arrivals if kept[arrival.time, arrival.sensor] != arrival.value]
