"""Readings files as tables.

A table is a DataFrame with one float column a sensor, in the sensor's unit, and NaN where a sensor is silent.
A recording has a sorted UTC `DatetimeIndex` named `time`. Steady experiments are indexed by their names.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.errors import InputError, did_you_mean, quoted, some, warn
from twin.model import Model
from twin.readings.body import Body, Part
from twin.readings.delimited import TextFile
from twin.readings.layout import Layout, find_header, layout_of, no_header
from twin.readings.merging import experiments, recording
from twin.readings.names import FOREIGN_WORDS, Names
from twin.readings.observations import Observations, is_observations
from twin.readings.reading import Reading
from twin.readings.sheet import Progress, Sheet
from twin.readings.totals import with_flows
from twin.readings.workbook import worksheets
from twin.text import file_size

LARGEST_FILE = 16_000_000_000  # bytes; a year of eight sensors at 3 s has 0.7 GB wide and 2.7 GB long

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "compressed. Unpack it first.",
    b"%PDF": "a PDF. Export the table as CSV.",
    b'"TOB': "a binary Campbell file. Convert it to TOA5.",
    b"{": "JSON. Save the readings as CSV, or publish them over MQTT.",
    b"<": "XML or HTML. Open it in a spreadsheet and save it as CSV.",
}


def read_table(
    paths: Path | Sequence[Path], model: Model, progress: Progress | None = None, *, totals: bool = False
) -> pd.DataFrame:
    """The readings in one file, or in several that are merged. `progress` is called with the fraction done.

    Whatever is left out is told in an `InputWarning`. `attrs["undated"]` is true where the times had no date and
    the site has no `start`, so that they stand on a nominal day. A running total becomes a flow in m3/h, unless the
    `totals` are wanted, as the twin and the journal want them.
    """
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    sizes = [file_size(path, "a readings file", LARGEST_FILE) for path in files]
    parts: list[Part] = []
    for index, path in enumerate(files):

        def advance(fraction: float, index: int = index) -> None:
            if progress:
                progress((sum(sizes[:index]) + fraction * sizes[index]) / max(sum(sizes), 1))

        parts.extend(part for part in _read(path, model, advance) if len(part.keys))
        advance(1.0)
    if not parts:
        raise InputError(f"{', '.join(map(str, files))}: no usable reading is left.")
    timed = {isinstance(part.keys, np.ndarray): part.place for part in parts}
    if len(timed) > 1:
        raise InputError(f"{timed[True]} has times and {timed[False]} has none, so they cannot be merged.")
    present = {name for part in parts for name, values in part.values.items() if not np.isnan(values).all()}
    if len(files) > 1 and True in timed:
        _tell_apart(parts)
    table = (recording if True in timed else experiments)(parts, [s for s in model.site.sensors if s in present])
    if any(part.is_undated for part in parts):
        table.attrs["undated"] = True
    return table if totals else with_flows(table, model.site)


def is_recording(table: pd.DataFrame) -> bool:
    """Whether the rows are moments in time and not independent experiments."""
    return isinstance(table.index, pd.DatetimeIndex)


def epoch_seconds(table: pd.DataFrame) -> Floats:
    """The times of a recording's rows, in seconds since 1970."""
    return table.index.as_unit("us").asi8 / 1e6


def readings_of(table: pd.DataFrame) -> Iterator[Reading]:
    """A recording's readings, in order of time."""
    names = list(table.columns)
    for time, row in zip(epoch_seconds(table), table.to_numpy(), strict=True):
        for name, value in zip(names, row.tolist(), strict=True):
            if value == value:
                yield Reading(float(time), name, value)


def _read(path: Path, model: Model, progress: Progress) -> list[Part]:
    site, names = model.site, Names(model.site, path)
    with path.open("rb") as raw:
        start = raw.read(4)
    if start == b"PK\x03\x04":
        with worksheets(path) as sheets:
            wanted = site.readings.sheet
            if wanted is not None and len(sheets) > 1:
                if wanted not in sheets:
                    raise InputError(f"{path} has no sheet {quoted(wanted)}.{did_you_mean(wanted, sheets)}")
                sheets = {wanted: sheets[wanted]}
            headers = {title: find_header([sheet], names, site) for title, sheet in sheets.items()}
            found = {title: header for title, header in headers.items() if header}
            found = {title: header for title, header in found.items() if header.score > 1} or found
            if len(found) > 1:
                raise InputError(
                    f"{path} has readings on the sheets {some(list(found))}. Choose one with `sheet` under [readings]."
                )
            for header in found.values():
                return _parts(header.sheet, layout_of(header, names, site), names, model, progress)
            raise (
                no_header(next(iter(sheets.values())), names, site)
                if sheets
                else InputError(f"{path} has no worksheet.")
            )
    aliases = [alias for name, sensor in site.sensors.items() for alias in (name, sensor.column or "")]
    file = TextFile(path, site.readings.encoding, [*aliases, *FOREIGN_WORDS])
    if is_observations(file, names, site):
        observations = Observations(file, names, site)
        return _parts(observations, observations.layout, names, model, progress)
    best = find_header(file.sheets(), names, site)
    if best is None or best.row < 0 or best.score < 2:  # it may be a long file with a utility's own headers
        guessing = Names(site, path, guesses=True)
        other = find_header(file.sheets(), guessing, site)
        if other and other.row >= 0 and other.score > 2 and not (best and names.of_file):
            best, names = other, guessing
    if best:
        return _parts(best.sheet, layout_of(best, names, site), names, model, progress)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {what}")
    raise no_header(max(file.sheets(), key=lambda sheet: sum(len(row.cells) for row in sheet.head)), names, site)


def _parts(sheet: Sheet, layout: Layout, names: Names, model: Model, progress: Progress) -> list[Part]:
    parts = Body(sheet, layout, names, model).parts(progress)
    sheet.remarks.tell()
    return parts


def _tell_apart(parts: Sequence[Part]) -> None:
    """Logs of different sensors that were merged should have run together."""
    spans: dict[str, tuple[int, int]] = {}
    for part in parts:
        for name in part.values:
            first, last = int(np.min(part.keys)), int(np.max(part.keys))
            known = spans.get(name, (first, last))
            spans[name] = min(first, known[0]), max(last, known[1])
    early, late = min(spans, key=lambda name: spans[name][1]), max(spans, key=lambda name: spans[name][0])
    if (gap := (spans[late][0] - spans[early][1]) / 3.6e9) > 0.1:
        warn(
            f"the log of {late} starts {gap:,.1f} h after that of {early} ends. If they ran together, one clock is "
            "off: set that sensor's `clock_offset`."
        )
