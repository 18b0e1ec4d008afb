"""EPANET's calibration files: `location time value`, in hours, the location optional on later lines."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from twin.errors import quoted, some
from twin.readings.delimited import TextFile
from twin.readings.layout import Layout
from twin.readings.names import Names, unit_in
from twin.readings.sheet import Block, Progress, Row
from twin.readings.timing import Timing
from twin.site.file import Site
from twin.units import find_unit

_LINE = re.compile(r"\s*(?:([^\s,]+)\s+)?(\d+(?::\d\d){1,2}|\d*[.,]?\d+\.?)\s+([-+.\dEe]+(?:,\d+)?)\s*")
_BLOCK_ROWS = 50_000


def is_observations(file: TextFile, names: Names, site: Site) -> bool:
    """Whether the file starts as such a file does, and has a location that the site knows."""
    lines = [_LINE.fullmatch(text) for line in file.first_lines if (text := line[:500].partition(";")[0]).strip()]
    places = {place for sensor in site.sensors.values() for place in (sensor.node, sensor.link)}
    if not lines or not lines[0] or not lines[0][1] or sum(map(bool, lines)) < 0.9 * len(lines):
        return False
    if site.readings.columns or all(map(names.sensor, lines[0].groups())):  # a header of sensors named by numbers
        return False
    return any(line[1] in places or names.sensor(line[1]) for line in lines if line and line[1])


class Observations:
    """The file as a long sheet of sensor, hours and value."""

    separator: str | None = " "

    def __init__(self, file: TextFile, names: Names, site: Site) -> None:
        self._file, self._names, self._site = file, names, site
        self.remarks = file.remarks
        self.head: list[Row] = []
        comments = [line for line in file.first_lines[:10] if line.lstrip().startswith(";")]
        self._comment = " ".join(comments).casefold()
        unit = unit_in(comments[-1]) if comments else ""
        timing = Timing((1,), "number", site.sensor_zone, is_elapsed=True, unit=3600.0)
        self.layout = Layout(["sensor", "hours", "value"], 0, {}, {"sensor": 0, "value": 2}, timing, unit)

    def blocks(self, after: int, width: int, needed: int, progress: Progress) -> Iterator[Block]:
        rows = self._rows()
        while batch := list(islice(rows, _BLOCK_ROWS)):
            columns = list(zip(*(row.cells for row in batch), strict=True))
            yield Block(np.array([row.line for row in batch]), columns, no_commas=True)

    def _rows(self) -> Iterator[Row]:
        sensors: dict[str, str] = {}
        place = ""
        with self._file.opened() as file:
            for number, line in enumerate(file, 1):
                text = line.partition(";")[0].strip("\ufeff\0\x1a")
                if found := _LINE.fullmatch(text[:500]):
                    place = found[1] or place
                    if place not in sensors:
                        sensors[place] = self._sensor_at(place, number)
                    hours = sum(
                        float(part) / 60**power for power, part in enumerate(found[2].replace(",", ".").split(":"))
                    )
                    yield Row(number, [sensors[place], repr(hours), found[3].replace(",", ".")])
                elif text.strip():
                    self.remarks.add(
                        "line", number, f"is not `location time value` and is left out: {quoted(text.strip())}."
                    )

    def _sensor_at(self, place: str, line: int) -> str:
        sensors = self._site.sensors
        there = [name for name, sensor in sensors.items() if place in (sensor.node, sensor.link)]
        if len(there) > 1 and (unit := find_unit(self.layout.unit) if self.layout.unit else None):
            there = [name for name in there if sensors[name].converts_from(unit)] or there
        there = [name for name in there if sensors[name].measures in self._comment] or there
        if len(there) > 1 and not self._names.sensor(place):
            raise self.remarks.error(
                line,
                f"{quoted(place)} has the sensors {some(there)}. Give the one that this file holds "
                f"`column = {quoted(place)}`.",
            )
        return there[0] if len(there) == 1 else place
