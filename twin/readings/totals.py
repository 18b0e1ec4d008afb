"""A meter's running total as its mean flow since the reading before, through resets and roll-over."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twin.site.file import Site

_NEAR_THE_TOP = 0.1  # of a counter's range, on either side of a roll-over
_GAP = 3.5  # usual intervals; the mean over a longer one says little of its end
_WORDS = (2.0**16, 2.0**24, 2.0**31, 2.0**32)


@dataclass
class Total:
    time: float
    value: float  # in the sensor's unit
    interval: float = math.inf  # the one before, s

    def advance(self, time: float, value: float) -> float:
        """Take the next reading. Returns the mean flow in that unit a second: NaN after a reset or a gap."""
        seconds, passed, usual = time - self.time, _passed(self.value, value), self.interval
        self.time, self.value, self.interval = time, value, seconds
        return passed / seconds if 0 < seconds <= _GAP * usual else math.nan


def with_flows(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    """A table in which each running total has become a flow in m3/h. Steady experiments have none."""
    totals = [name for name in table if site.sensors[name].measures == "volume"]
    table = table.copy() if totals else table
    for name in totals:
        read, flows = np.flatnonzero(table[name].notna()), np.full(len(table), np.nan)
        if len(read) and isinstance(table.index, pd.DatetimeIndex):
            pairs = zip((table.index.as_unit("us").asi8[read] / 1e6).tolist(), table[name].iloc[read], strict=True)
            total = Total(*next(pairs))
            flows[read[1:]] = [total.advance(*pair) for pair in pairs]
        table[name] = flows * site.sensors[name].scale_unit.factor * 3600
    return table


def _passed(before: float, now: float) -> float:
    if now >= before or (before > 0 and now > (1 - _NEAR_THE_TOP) * before) or before <= 0:
        return now - before  # a little less is water that ran back
    top = min(top for top in (10.0 ** math.ceil(math.log10(before) + 1e-12), *_WORDS) if top > before)
    has_rolled = top - before + now < _NEAR_THE_TOP**2 * top
    return top - before + now if has_rolled else math.nan
