"""Readings as CSV that `read_table` takes back unchanged, and that a spreadsheet shows as plain text."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from twin.readings.reading import Reading, iso_time
from twin.site.file import Site
from twin.site.readings import CORRECTED_TIME

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 5000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_table(table: "pd.DataFrame", path: Path, site: Site) -> None:
    """A recording or steady experiments as a wide file: one column a sensor."""
    timed = table.index.dtype.kind == "M"
    labels = map(iso_time, table.index.as_unit("us").asi8 / 1e6) if timed else map(as_text, map(str, table.index))
    header = [_time_header(site) if timed else "experiment", *map(as_text, table.columns)]
    rows = (
        [label, *(value if value == value else "" for value in row.tolist())]
        for label, row in zip(labels, table.to_numpy(dtype=float), strict=True)
    )
    _write(path, _csv_pieces(header, rows))


def write_readings(readings: Iterable[Reading], path: Path, site: Site) -> None:
    """Readings as a long file: `time,sensor,value`. Memory does not grow with their number."""
    _write(path, readings_csv(readings, site))


def readings_csv(readings: Iterable[Reading], site: Site) -> Iterator[str]:
    """The text of `write_readings`, in pieces."""
    rows = ((iso_time(time), as_text(sensor), value) for time, sensor, value in readings)
    return _csv_pieces([_time_header(site), "sensor", "value"], rows)


def as_text(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _time_header(site: Site) -> str:
    sensors = site.sensors.values()
    is_mapped = any(s.clock_offset or s.file or s.file_scale != 1 or s.file_offset for s in sensors)
    return CORRECTED_TIME if is_mapped else "time"


def _csv_pieces(header: list[str], rows: Iterator[Iterable[object]]) -> Iterator[str]:
    batch: list[Iterable[object]] = [header]
    while batch:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(batch)
        yield text.getvalue()
        batch = list(islice(rows, _ROWS_AT_ONCE))


def _write(path: Path, pieces: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(pieces)
