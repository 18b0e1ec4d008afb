"""The filter's time scales, which follow from how often the sensors report."""

from typing import NamedTuple

from twin.model.state_vector import StateVector

_SHORTEST_STEP, _LONGEST_STEP = 10.0, 1700.0  # s between steps of the filter, where readings come more often
_MOST_READINGS = 5  # of a sensor in one step
_WINDOW = 30  # readings
_DAY = 86400.0


class Pace(NamedTuple):
    """Seconds."""

    gathering: float  # after which a step is full
    step: float  # between steps of the filter
    window: float  # between recalibrations
    drift: float  # for which the site's `drift` is stated


def pace_of(states: StateVector, interval: float) -> Pace:
    """`interval` is the seconds between readings. They come a little early or late, hence the halves."""
    readings = min(max(int(_LONGEST_STEP / max(interval, 1.0)), 1), _MOST_READINGS)
    gathering, stated = max((readings - 0.5) * interval, _SHORTEST_STEP), states.model.site.twin.window
    window = stated or _WINDOW * max(interval, 2.5)
    return Pace(gathering, gathering + interval / 2, window, _DAY if states.is_town and not stated else window)
