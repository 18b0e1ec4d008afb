"""Readings back out of InfluxDB."""

import re
import time
from collections.abc import Iterator

from services.influx.client import Influx, InfluxError, literal, parse_influx
from services.influx.lines import nanoseconds, tag_of
from twin.errors import InputError, quoted, warn
from twin.readings.reading import Reading
from twin.site.file import Site

_HOUR = 3600 * 10**9
_LONGEST_RANGE = 48 * _HOUR  # InfluxDB 3 reads about 72 hours in one query
_POINTS_A_QUERY = 50_000
_TOO_MANY_FILES = re.compile(r"(?i)file limit|parquet files")
_YEARS = 5
_LIMIT = 9 * 10**18  # InfluxDB's times have 64 bits


def read_history(url: str, site: Site, start: float | None, end: float | None) -> Iterator[Reading]:
    """A site's readings from `start` to `end`, both included, in order of time. Memory does not grow with the range."""
    address = parse_influx(url)
    try:
        with Influx(address) as influx:
            first = -_LIMIT if start is None else max(nanoseconds(start), -_LIMIT)
            last = _LIMIT if end is None else min(nanoseconds(end), _LIMIT)
            found = False
            for reading in _readings(influx, site, first, last):
                found = True
                yield reading
    except InfluxError as error:
        if error.refuses_login or "database not found" in str(error):
            raise InputError(str(error)) from None
        raise
    if not found:
        within = "" if start is None and end is None else " in that range of time"
        raise InputError(f"InfluxDB at {address} has no reading of site {quoted(site.name)}{within}.")


def _readings(influx: Influx, site: Site, first: int, last: int) -> Iterator[Reading]:
    own, names = tag_of(site.name), {tag_of(name): name for name in site.sensors}
    unknown: set[str] = set()

    def select(what: str, since: int, until: int, rest: str = "") -> list[dict]:
        where = f'"site" = {literal(own)} AND time >= {since} AND time <= {until}'
        return influx.query(f'SELECT {what} FROM "reading" WHERE {where} {rest}')

    length, may_skip = _HOUR, True
    while first <= last:
        until = min(first + length, last)
        points = [
            (when, each["tags"]["sensor"], value)
            for each in select('"value"', first, until, 'GROUP BY "sensor"')
            for when, value in each["values"]
        ]
        for when, tag, value in sorted(points):
            if tag in names:
                yield Reading(when // 1000 / 1e6, names[tag], float(value))
            elif tag not in unknown:
                unknown.add(tag)
                warn(f"InfluxDB has readings of {quoted(tag)}, which the site file does not name. They are left out.")
        first = until + 1
        if points:
            length = min(length * _POINTS_A_QUERY // len(points) + 1, 2 * length, _LONGEST_RANGE)
        elif not may_skip:
            length = _LONGEST_RANGE
        elif first <= last:
            try:
                following = select('"value"', first, last, "LIMIT 1")
                first = following[0]["values"][0][0] if following else last + 1
            except InfluxError as error:
                if not _TOO_MANY_FILES.search(str(error)):
                    raise
                may_skip, first, last = False, *_searchable(first, last)


def _searchable(first: int, last: int) -> tuple[int, int]:
    """InfluxDB 3 Core refuses a range that spans many files, so an open end is closed and the range read in turns."""
    now = time.time_ns()
    if first < min(last, now) - _YEARS * 365 * 24 * _HOUR:
        first = min(last, now) - _YEARS * 365 * 24 * _HOUR
        warn(f"This InfluxDB cannot search all time, so only the last {_YEARS} years are read. Give --start.")
    return first, min(last, now + _LONGEST_RANGE)
