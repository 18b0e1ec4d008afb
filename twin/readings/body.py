"""The rows below a header, as each sensor's readings."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.arrays import Flags, Floats, Ints
from twin.errors import did_you_mean, quoted, some
from twin.model import Model
from twin.readings.channel import Channel
from twin.readings.clocks import broken
from twin.readings.layout import Layout, is_header
from twin.readings.names import Named, Names
from twin.readings.reading import iso_time
from twin.readings.rows import whole_rows
from twin.readings.sheet import Block, Progress, Sheet
from twin.readings.stamps import SECOND
from twin.readings.times import Times
from twin.readings.writing import from_text
from twin.text import folded

_SUMMARY = re.compile(r"(grand )?totals?|sum(me)?|mean|average|avg|median|std(ev)?|mittelwert", re.IGNORECASE)


class Part(NamedTuple):
    """Readings that share their rows."""

    keys: Ints | list[str]  # microseconds since 1970, or the names of experiments
    values: dict[str, Floats]
    place: str
    is_undated: bool = False


class Body:
    def __init__(self, sheet: Sheet, layout: Layout, names: Names, model: Model) -> None:
        self._sheet, self._layout, self._names, self._model = sheet, layout, names, model
        self._remarks = sheet.remarks
        self._times = Times(layout.timing, model, sheet) if layout.timing else None
        self._is_raw = not (layout.timing and layout.timing.is_corrected)
        self._quantities: dict[str, dict[str, bool]] = {}  # sensor -> those read for it, and whether each surely is
        self._channels: dict[object, Channel | None] = {
            column: Channel(name, unit, model.site, sheet.remarks, is_raw=self._is_raw)
            for column, (name, unit) in layout.sensors.items()
        }
        self._rows: dict[object, list[Ints]] = {}  # of each channel of a long file
        self._lines: list[Ints] = []
        self._labels: list[str | None] = []  # of experiments; None for a row of totals
        self._count = 0
        self._untimed: tuple[int, str] | None = None

    def parts(self, progress: Progress) -> list[Part]:
        """Read the whole sheet."""
        for block in whole_rows(self._sheet, self._layout, progress, self._is_header):
            self._add(block)
        self._drop_other_quantities()
        channels = {key: channel for key, channel in self._channels.items() if channel}
        if not self._count or not channels:
            self._remarks.tell()
            raise self._remarks.error(None, "has a header, but no readings of the site's sensors below it.")
        lines = np.concatenate(self._lines)
        self._lines.clear()
        marks = {mark for channel in channels.values() for mark in channel.numbers.marks}
        if self._times:
            marks |= self._times.numbers.marks
            usable = self._times.settle(marks)
        else:
            usable = np.array([label is not None for label in self._labels])
        parts: list[Part] = []
        for keys, rows in self._groups(channels):
            values = {channels[key].name: channels[key].values(marks, self._sheet, lines[rows]) for key in keys}
            filled = np.logical_or.reduce([~np.isnan(column) for column in values.values()])
            if len(lost := np.flatnonzero(filled & ~usable[rows])) and self._times:
                self._tell_untimed(int(lines[rows[lost[0]]]), len(lost), is_all=not usable.any())
            kept = filled & usable[rows]
            parts.extend(self._keyed(rows[kept], lines[rows[kept]], _selected(values, kept)))
        return parts

    def _add(self, block: Block) -> None:
        if self._times:
            untimed = np.flatnonzero(~self._times.add(block))
            if len(untimed) and self._untimed is None:
                self._untimed = int(block.lines[untimed[0]]), self._times.cells(block)[untimed[0]]
        else:
            self._labels.extend(self._labels_of(block))
        for column in self._layout.sensors:
            if channel := self._channels[column]:
                channel.numbers.add(block.columns[column], block.lines, block.no_commas)
        if not self._layout.sensors:
            self._add_long(block)
        self._lines.append(block.lines)
        self._count += len(block.lines)

    def _add_long(self, block: Block) -> None:
        roles, site = self._layout.roles, self._model.site
        codes, labels = np.zeros(len(block.lines), np.int64), {}
        for role in ("sensor", "unit", "quantity"):
            if role in roles:
                labels[role] = np.array(block.columns[roles[role]], dtype=object)
                own, kinds = pd.factorize(labels[role])
                codes = codes * len(kinds) + own
        cells, order = np.array(block.columns[roles["value"]], dtype=object), np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            cell = labels["sensor"][rows[0]]
            unit, quantity = (labels[role][rows[0]].strip() if role in labels else "" for role in ("unit", "quantity"))
            if (key := (cell, unit, quantity)) not in self._channels:
                named = self._sensor_of(cell, quantity)
                stated = unit or (named and named.remark) or self._layout.unit
                self._channels[key] = named and Channel(named.name, stated, site, self._remarks, is_raw=self._is_raw)
            if channel := self._channels[key]:
                channel.numbers.add(cells[rows].tolist(), block.lines[rows], block.no_commas)
                self._rows.setdefault(key, []).append(rows + self._count)
            elif cell.strip() or "".join(cells[rows]).strip():
                kind = (cell, quantity) if len(self._channels) - len(self._rows) <= 10 else None
                hint = did_you_mean(cell, site.sensors) if kind else ""
                what = quoted(cell) + (f" of {quoted(quantity)}" if quantity else "")
                message = f"the site has no sensor {what}, so the row is left out.{hint}"
                self._remarks.add(("unknown", kind), int(block.lines[rows[0]]), message, len(rows))

    def _sensor_of(self, cell: str, quantity: str) -> Named | None:
        """One logger may report several quantities. Each goes to the sensor whose `quantity` or `measures` it is."""
        named, sensors, said = self._names.sensor(cell), self._model.site.sensors, folded(quantity)
        if not said:
            return named
        sharing = self._names.sharing(cell) or ([named.name] if named else [])
        fitting = [
            name
            for name in sharing
            if (said == folded(own) if (own := sensors[name].quantity) else sensors[name].measures in said)
        ]
        is_open = len(sharing) == 1 and not sensors[sharing[0]].quantity
        if len(fitting) != 1 and not is_open:
            return None
        name = (fitting or sharing)[0]
        self._quantities.setdefault(name, {})[quantity] = bool(fitting)
        return Named(name, named.remark if named else "")

    def _drop_other_quantities(self) -> None:
        for name, read in self._quantities.items():
            if len(read) > 1 and not any(read.values()):
                raise self._remarks.error(
                    None, f"has {some(list(read))} for {name}. Give it the `quantity` that it is."
                )
            for key, channel in self._channels.items():
                if len(read) > 1 and channel and channel.name == name and isinstance(key, tuple) and not read[key[2]]:
                    self._remarks.add(
                        ("other", key), None, f"{name} does not measure {quoted(key[2])}, which is left out."
                    )
                    self._channels[key] = None
                    del self._rows[key]

    def _labels_of(self, block: Block) -> Iterator[str | None]:
        layout = self._layout
        texts = [k for k in range(len(layout.header)) if k not in layout.sensors and k != layout.roles.get("sensor")]
        column = layout.roles.get("experiment")
        for row, line in enumerate(block.lines.tolist()):
            label = "" if column is None else from_text(block.columns[column][row].strip())
            cells = [block.columns[k][row].strip(" :") for k in (texts[:1] if column is None else [column])]
            if cells and _SUMMARY.fullmatch(cells[0]):
                self._remarks.add("summary", line, f"{quoted(cells[0])} is taken as a summary row and left out.")
                yield None
            else:
                yield label

    def _groups(self, channels: dict[object, Channel]) -> Iterator[tuple[list[object], Ints]]:
        """Channels that share their rows."""
        if self._layout.sensors:
            yield list(channels), np.arange(self._count)
        for key in list(self._rows):
            yield [key], np.concatenate(self._rows.pop(key))

    def _keyed(self, rows: Ints, lines: Ints, values: dict[str, Floats]) -> Iterator[Part]:
        place, site = self._remarks.place, self._model.site
        if self._times is None or self._layout.timing is None:
            yield Part([self._labels[row] or "" for row in rows.tolist()], values, place)
            return
        times = self._times.utc(rows, lines)
        ahead = {name: 0 if self._layout.timing.is_corrected else site.sensors[name].clock_offset for name in values}
        for offset in dict.fromkeys(ahead.values()):
            own = times - round(offset * SECOND)
            wrong = np.zeros(len(own), bool) if self._layout.timing.is_corrected else broken(own, site)
            if wrong.any():
                self._tell_broken(own, lines, wrong)
            sharing = {name: column for name, column in values.items() if ahead[name] == offset}
            yield Part(own[~wrong], _selected(sharing, ~wrong), place, self._times.is_undated)

    def _is_header(self, cells: Sequence[str]) -> bool:
        return is_header(cells, self._names, self._model.site)

    def _tell_untimed(self, line: int, count: int, is_all: bool) -> None:
        shown = quoted(self._untimed[1]) if self._untimed and self._untimed[0] == line else "its date or time"
        if is_all:
            raise self._remarks.error(
                line,
                f"{shown} is not a time, and no row has one. Write times as 2026-03-02 09:00:03, or check "
                "`date_order` and `time_column` under [readings].",
            )
        message = f"{shown} is not a time, so the row is left out. If it should be one, check the logger's clock."
        self._remarks.add("untimed", line, message, count)

    def _tell_broken(self, times: Ints, lines: Ints, wrong: Flags) -> None:
        first = int(wrong.argmax())
        shown = iso_time(min(max(times[first] // SECOND, -6e10), 2.5e11))
        message = f"the clock is broken: it shows {shown}."
        remedy = "If it is off by a known time, set the sensor's `clock_offset`."
        self._remarks.add("clock", int(lines[first]), f"{message} The row is left out. {remedy}", int(wrong.sum()))


def _selected(values: dict[str, Floats], kept: Flags) -> dict[str, Floats]:
    return values if kept.all() else {name: column[kept] for name, column in values.items()}
