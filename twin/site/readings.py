"""The `[readings]` table: what a readings file or message cannot say about itself."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import field_validator

from twin.errors import did_you_mean, quoted
from twin.site.section import Section
from twin.text import folded

CORRECTED_TIME = "corrected time"  # the first header of a file in the site's own terms: no mapping applies to it
KEY_COLUMNS = ("time", CORRECTED_TIME, "experiment")

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


class ReadingSettings(Section):
    """Each key is needed only where the file itself leaves the question open."""

    timezone: str | None = None  # of the sensors' clocks, where it is not the site's
    date_order: Literal["DMY", "MDY", "YMD"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    elapsed_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    time_column: str | None = None
    sensor_column: str | None = None  # of a long file: which sensor, its value, and what is measured
    value_column: str | None = None
    quantity_column: str | None = None
    columns: tuple[str, ...] | None = None  # the header of files that have none
    sheet: str | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_of(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            b"abcd".decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError(f'{quoted(name)} is not an encoding. Use a name such as "cp1252" or "utf-8".') from None
        return name


def zone_of(name: str) -> tzinfo:
    """A time zone such as `Asia/Tehran`, or a fixed offset such as `+03:30`."""
    if fixed := _FIXED_OFFSET.fullmatch(name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    return named_zone(name)


def named_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
        if alike := [zone for zone in known if folded(zone) == folded(name)]:
            return ZoneInfo(alike[0])
        by_city = [zone for zone in known if zone.rpartition("/")[2].casefold() == name.casefold().replace(" ", "_")]
        raise ValueError(
            f'{quoted(name)} is not a time zone. Use a name such as "Europe/Berlin" or "UTC".'
            + did_you_mean(by_city[0] if by_city else name, known)
        ) from None
