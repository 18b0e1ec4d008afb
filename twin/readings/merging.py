"""The parts of one or more files, as one table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from twin.arrays import Ints
from twin.errors import InputError, warn
from twin.readings.body import Part
from twin.readings.reading import iso_time
from twin.readings.stamps import SECOND

MOST_CELLS = 1_000_000_000  # rows times sensors, at 8 bytes each
_CLASHES = 10  # readings


def recording(parts: Sequence[Part], sensors: Sequence[str]) -> pd.DataFrame:
    """Rows in order of time. Of two readings of a sensor at one time, the first is kept."""
    times: Ints = np.asarray(parts[0].keys)
    is_ready = len(parts) == 1 and bool((np.diff(times) > 0).all())
    if not is_ready:
        times = np.concatenate([part.keys for part in parts])
        times.sort(kind="stable")  # fast on runs that are already in order
        times = times[np.r_[True, np.diff(times) > 0]]
    if len(times) * len(sensors) > MOST_CELLS:
        raise InputError(
            f"{parts[0].place}: {len(times):,} different times for {len(sensors)} sensors pass the limit of "
            f"{MOST_CELLS:,} cells. Split the recording by month."
        )
    table = np.empty((len(sensors), len(times))) if is_ready else np.full((len(sensors), len(times)), np.nan)
    places: dict[str, str] = {}
    for part in parts:
        rows = np.empty(0, np.int64) if is_ready else np.searchsorted(times, part.keys)
        for name in list(part.values):
            values = part.values.pop(name)  # memory is freed column by column
            if name not in sensors:
                continue
            column = table[sensors.index(name)]
            if is_ready:
                column[:] = values
                continue
            given = ~np.isnan(values)
            at, values = rows[given], values[given]
            free = np.isnan(column[at])
            column[at[free][::-1]] = values[free][::-1]
            differing = np.flatnonzero(column[at] != values)
            is_rival = len(differing) > max(min(_CLASHES, len(at) - 1), (~free).sum() / 2)
            if places.setdefault(name, part.place) != part.place and is_rival:
                raise InputError(
                    f"{places[name]} and {part.place} both have {name}, with other readings at the same times. If "
                    "only one of them holds that sensor, give it that `file`."
                )
            if len(differing):
                warn(
                    f"{part.place}: {name} has different readings at one time, first at "
                    f"{iso_time(times[at[differing[0]]] / SECOND)}. The first is kept and {len(differing):,} left "
                    "out. Check that the times have not lost their seconds, and that the clock was not set back."
                )
    index = pd.DatetimeIndex(times.view("M8[us]"), name="time").tz_localize("UTC")
    frame = pd.DataFrame(table.T, index=index, columns=list(sensors), copy=False)
    return frame if is_ready else frame.dropna(how="all")


def experiments(parts: Sequence[Part], sensors: Sequence[str]) -> pd.DataFrame:
    """Parts with different sensors share the rows of one name. A name that comes again is another experiment."""
    rows: dict[tuple[str, int], dict[str, float]] = {}
    seen: dict[str, Counter[str]] = {}
    for part in parts:
        before: Counter[str] = Counter()
        for name in part.values:
            before |= seen.get(name, Counter())
        for index, label in enumerate(map(str, part.keys)):
            before[label] += 1
            row = rows.setdefault((label, before[label]), {})
            row.update((name, values[index]) for name, values in part.values.items())
        seen.update(dict.fromkeys(part.values, before))
    labels: dict[str, None] = {}
    for number, (label, count) in enumerate(rows, 1):
        name = label or str(number)
        while name in labels:
            name, count = f"{label or number} ({max(count, 2)})", max(count, 2) + 1
        labels[name] = None
    index = pd.Index(list(labels), name="experiment")
    return pd.DataFrame(list(rows.values()), index=index, columns=list(sensors), dtype=float)
