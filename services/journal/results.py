"""What the twin made of the readings, and the checkpoint from which it resumes."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from services.journal.alerts import add_events
from services.journal.database import Database, Transaction, limits
from services.journal.events import add_event
from services.journal.series import summarise
from services.journal.snapshots import add_snapshots
from services.journal.zones import add_zone_flows
from twin.monitor.events import Event
from twin.monitor.results import AlertEvent, Comparison, Estimate, Recalibration, Status, Step

_PAGE = 5000
_STEPS = "steps (time, verdict, reason, splits_observed, divergence, calibration_held, set_aside, stored)"
_ARRAYS = ("head", "flow", "salt", "link_salt")


class Checkpoint(NamedTuple):
    reading: int  # the last row of `readings` that the twin had been fed
    state: bytes
    step: Step | None  # its latest step, without events


class FaultSize(NamedTuple):
    """Of the fault of an open alert, as the twin had it at one time."""

    time: float
    alert: str
    size: float  # as a candidate's
    lost: float | None  # m3 so far, of a leak


class Results:
    def __init__(self, database: Database) -> None:
        self._database = database

    def judged(self) -> int:
        """The last row of `readings` whose results are stored."""
        return self._database.mark("judged")

    def last_time(self) -> float | None:
        """The time of the latest step."""
        rows = self._database.rows("SELECT time FROM steps ORDER BY seq DESC LIMIT 1")
        return rows[0][0] if rows else None

    def add(
        self,
        readings: range,
        steps: Sequence[Step],
        events: Sequence[AlertEvent],
        layout: int,
        checkpoint: Checkpoint | None,
        told: Event | None = None,
        sizes: Sequence[FaultSize] = (),
    ) -> None:
        """Store what came of these rows of `readings`, and move the mark past them in the same commit.

        A power cut may undo a commit without events: the twin then works the same results out again.
        """
        now = int(time.time())
        with self._database.write(durable=bool(events or told)) as transaction:
            compared = transaction.last("comparisons")
            if steps:
                add_snapshots(transaction, steps, transaction.last("steps") + 1, layout, now)
                _add_steps(transaction, steps, now)
                add_zone_flows(transaction, steps, now)
            summarise(transaction, readings, compared, now)
            add_events(transaction, events)
            transaction.insert("fault_sizes (time, alert, size, lost)", sizes)
            if told:
                add_event(transaction, told, time.time())
            transaction.set_mark("judged", readings.stop - 1)
            if checkpoint:
                sql = "INSERT OR REPLACE INTO checkpoints VALUES ('current', ?, ?, ?)"
                transaction.run(sql, checkpoint.reading, checkpoint.state, _encode_step(checkpoint.step))

    def add_status(self, when: float, status: Status) -> None:
        """One that no step of the twin has made."""
        with self._database.write(durable=False) as transaction:
            transaction.insert(_STEPS, [(when, *_status_row(status), int(time.time()))])

    def fault_sizes(self, alert: str, most: int) -> list[FaultSize]:
        """Oldest first; the last, and every n-th before it."""
        sql = "SELECT time, alert, size, lost FROM fault_sizes WHERE alert = ? ORDER BY seq DESC"
        rows = self._database.rows(sql, alert)
        return [FaultSize(*row) for row in rows[:: math.ceil(len(rows) / most) or 1]][::-1]

    def checkpoint(self) -> Checkpoint | None:
        rows = self._database.rows("SELECT reading, state, step FROM checkpoints WHERE slot = 'current'")
        return Checkpoint(rows[0][0], rows[0][1], _decode_step(rows[0][2])) if rows else None

    def retire_checkpoint(self) -> None:
        """Keep the checkpoint in the file, but resume from it no more."""
        with self._database.write() as transaction:
            transaction.run("UPDATE OR REPLACE checkpoints SET slot = 'retired' WHERE slot = 'current'")

    def comparisons(self, start: float | None = None, end: float | None = None) -> Iterator[Comparison]:
        start, end = limits(start, end)
        after = (start, 0)
        while rows := self._database.rows(
            "SELECT time, seq, sensor, value, predicted, low, high, score FROM comparisons "
            f"WHERE time >= ? AND (time, seq) > (?, ?) AND time <= ? ORDER BY time, seq LIMIT {_PAGE}",
            *(after[0], *after, end),
        ):
            for when, _, sensor, *numbers in rows:
                yield Comparison(when, sensor, *(math.nan if number is None else number for number in numbers))
            after = rows[-1][:2]

    def last_values(self, start: float, end: float) -> dict[str, dict[str, float]]:
        """Each sensor's last reading in a range, with its prediction if it has one."""
        found: dict[str, dict[str, float]] = {}
        for table, columns in (("comparisons", ["predicted", "low", "high"]), ("readings", ["value"])):
            sql = f"SELECT sensor, max(time), {', '.join(columns)} FROM {table} WHERE time BETWEEN ? AND ?"
            for sensor, *values in self._database.rows(f"{sql} GROUP BY +sensor", start, end):
                found.setdefault(sensor, {}).update(zip(["time", *columns], values, strict=True))
        return found

    def calibrations(
        self, start: float | None = None, end: float | None = None, limit: int = 1000
    ) -> list[Recalibration]:
        """Oldest first. Where there are more than `limit`, every n-th one, counted from the latest."""
        within = "FROM calibrations WHERE time BETWEEN ? AND ?"
        [(count, last)] = self._database.rows(f"SELECT count(*), max(seq) {within}", *limits(start, end))
        rows = self._database.rows(
            f"SELECT time, parameters, errors {within} AND (? - seq) % ? = 0 ORDER BY time DESC LIMIT ?",
            *(*limits(start, end), last, math.ceil(count / limit), limit),
        )
        return [decode_calibration(*row) for row in reversed(rows)]

    def last_calibration(self, end: float | None = None) -> Recalibration | None:
        sql = "SELECT time, parameters, errors FROM calibrations WHERE time <= ? ORDER BY time DESC LIMIT 1"
        rows = self._database.rows(sql, limits(None, end)[1])
        return decode_calibration(*rows[0]) if rows else None


def decode_calibration(when: float, parameters: str, errors: str) -> Recalibration:
    estimates = {name: Estimate(*fields) for name, fields in json.loads(parameters).items()}
    return Recalibration(when, estimates, json.loads(errors))


def _add_steps(transaction: Transaction, steps: Sequence[Step], now: int) -> None:
    transaction.insert(
        _STEPS,
        [(float(step.time), *_status_row(step.status), now) for step in steps],
    )
    transaction.insert(
        "comparisons (time, sensor, value, predicted, low, high, score, stored)",
        [(float(each.time), *each[1:], now) for step in steps for each in step.comparisons],
    )
    learned = [step.recalibration for step in steps if step.recalibration]
    transaction.insert(
        "calibrations (time, parameters, errors)",
        [(float(each.time), _json(dict(each.parameters)), _json(dict(each.errors))) for each in learned],
    )


def _status_row(status: Status) -> tuple[object, ...]:
    flags = bool(status.splits_observed), float(status.divergence), bool(status.calibration_held)
    return status.verdict, status.reason, *flags, ", ".join(status.set_aside)


def _encode_step(step: Step | None) -> str | None:
    if step is None:
        return None
    arrays = {name: getattr(step, name) for name in _ARRAYS}
    return _json({"time": step.time, "comparisons": step.comparisons, "status": asdict(step.status)} | arrays)


def _decode_step(text: str | None) -> Step | None:
    import numpy as np  # here, since `export` and `backup` open a journal without the numerics

    if text is None:
        return None
    fields = json.loads(text)
    status = Status(**fields["status"] | {"set_aside": tuple(fields["status"]["set_aside"])})
    arrays: list[Any] = [None if fields[name] is None else np.array(fields[name]) for name in _ARRAYS]
    return Step(fields["time"], tuple(map(Comparison._make, fields["comparisons"])), status, (), None, *arrays)


def _json(value: object) -> str:
    return json.dumps(value, default=lambda array: array.tolist())
