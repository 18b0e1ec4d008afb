"""Patterns that do not fit whole days. EPANET repeats a pattern from its end, so such a one slips against the clock."""

import copy
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from wntr.network import WaterNetworkModel

from twin.arrays import Floats
from twin.errors import some

_DAY = 86_400
_WEEK = 7 * _DAY
# The names are kept on the WNTR model, so that they follow its copies into an exported file.
_DROPPED = "pipetwin_closing_steps"


def without_closing_steps(wn: WaterNetworkModel) -> WaterNetworkModel:
    """`wn`, or a copy of it in which no pattern has a closing step, where that changes nothing within its duration.

    A closing step follows whole days and repeats the first value, as a 25th hourly value does.
    """
    names = [name for name, values in _varying(wn) if _has_closing_step(wn, values) and _is_redundant(wn, values)]
    if not names:
        return wn
    wn = copy.deepcopy(wn)
    for name in names:
        pattern = wn.get_pattern(name)
        pattern.multipliers = pattern.multipliers[:-1]
    setattr(wn, _DROPPED, (*getattr(wn, _DROPPED, ()), *names))
    return wn


def restore_closing_steps(wn: WaterNetworkModel) -> None:
    """Gives the patterns of `wn` back the steps that `without_closing_steps` dropped."""
    for name in vars(wn).pop(_DROPPED, ()):
        pattern = wn.get_pattern(name)
        pattern.multipliers = np.append(pattern.multipliers, pattern.multipliers[0])


def pattern_warnings(wn: WaterNetworkModel) -> Iterator[str]:
    """Names the patterns that lost a closing step, and those that still slip."""
    if dropped := getattr(wn, _DROPPED, ()):
        yield (
            f"Pattern {some(dropped)} covers whole days plus a closing step that repeats its first value. That step is "
            f"left out, or the pattern would slip by {_step(wn) / 3600:g} h each time it repeats. To end this warning, "
            "delete the pattern's last value."
        )
    slipping = defaultdict(list)
    for name, values in _varying(wn):
        length = len(values) * _step(wn)
        fits = length % _DAY == 0 or _DAY % length == 0
        is_used = wn.patterns.get_usage(name) or name == wn.options.hydraulic.pattern
        if is_used and not fits and (_is_daily(wn, length) or _has_closing_step(wn, values)):
            slipping[length].append(name)
    for length, names in slipping.items():
        is_one_over = length % _DAY == _step(wn)
        remedy = "delete its last value" if is_one_over else "make it cover whole days"
        yield (
            f"Pattern {some(names)} lasts {length / 3600:g} h, so it slips against the clock each time it repeats. "
            f"If it is meant to follow the time of day, {remedy}."
        )


def _varying(wn: WaterNetworkModel) -> list[tuple[str, Floats]]:
    return [(name, pattern.multipliers) for name, pattern in wn.patterns() if len(set(pattern.multipliers)) > 1]


def _step(wn: WaterNetworkModel) -> int:
    return max(int(wn.options.time.pattern_timestep), 1)


def _has_closing_step(wn: WaterNetworkModel, values: Floats) -> bool:
    step = _step(wn)
    cycle = _DAY if step < _DAY else _WEEK  # any number of daily steps is whole days
    return bool(values[-1] == values[0] and (len(values) - 1) * step % cycle == 0 and len(values) * step % cycle)


def _is_redundant(wn: WaterNetworkModel, values: Floats) -> bool:
    """Whether the pattern gives the same multipliers without its last step, throughout the `.inp`'s duration."""
    times, count = wn.options.time, len(values)
    first = int(times.pattern_start) // _step(wn)
    last = int(times.pattern_start + times.duration) // _step(wn)
    periods = np.arange(first, min(last, first + 2 * count) + 1)  # a slip shows within two cycles
    return np.array_equal(values[periods % count], values[periods % (count - 1)])


def _is_daily(wn: WaterNetworkModel, length: int) -> bool:
    """Whether the model runs for whole days, or one step less. Without a duration, the pattern's length tells."""
    duration = int(wn.options.time.duration)
    if not duration:
        return length > _DAY / 2
    return duration % _DAY == 0 or (duration + _step(wn)) % _DAY == 0
