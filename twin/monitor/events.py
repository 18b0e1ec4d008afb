"""What an operator tells the twin. It loads no numerics, so that `export` can write events."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from twin.errors import InputError
from twin.readings.reading import iso_time

EventKind = Literal["closed", "opened", "turned", "brine", "probe_out", "probe_in", "pause", "resume", "accept", "undo"]


@dataclass(frozen=True)
class Event:
    """It acts after the readings of its `time`.

    `element` is a link, a source's node, a sensor, the id of the alert to accept, or that of the event to undo.
    """

    id: int
    time: float
    kind: EventKind
    element: str = ""
    size: Annotated[float, Field(gt=0, lt=1e9)] | None = None  # a guess: a factor, or brine in the tracer's unit

    def to_json(self) -> dict[str, Any]:
        known = {"id": self.id, "time": iso_time(self.time), "kind": self.kind}
        return known | {key: value for key, value in (("element", self.element), ("size", self.size)) if value}


def events_text(events: Iterable[Event]) -> str:
    return json.dumps({"events": [event.to_json() for event in events]}, indent=1, ensure_ascii=False) + "\n"


def read_events(path: Path) -> list[Event]:
    """A file as `export` writes it. An event without an `id` gets its place in the list."""
    try:
        listed = json.loads(path.read_text("utf-8-sig"))
        rows = listed["events"] if isinstance(listed, dict) else listed
        fields = [{"id": k} | row | {"time": _seconds(row["time"])} for k, row in enumerate(rows, start=1)]
        return sorted(TypeAdapter(list[Event]).validate_python(fields), key=lambda event: event.time)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: event {int(first['loc'][0]) + 1}: `{first['loc'][-1]}`: {first['msg']}.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f'{path} is not a file of events. It should hold {{"events": [{{"time": "2026-03-02T09:30:00Z", '
            '"kind": "closed", "element": "P1"}]}, as `export` writes it.'
        ) from None


def _seconds(time: str | float) -> float:
    if not isinstance(time, str):
        return float(time)
    moment = datetime.fromisoformat(time)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
