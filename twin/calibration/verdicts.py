"""Each fitted value with its interval, and in plain words what the readings say about it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from twin.arrays import Flags, Floats
from twin.calibration.uncertainty import Uncertainty
from twin.calibration.variables import Variables
from twin.estimation.least_squares import bounded_intervals

Verdict = Literal["identified", "at_bound", "in_combination", "not_identifiable"]

_MOST_BOUNDED = 150  # with more variables, each interval heeds its own bounds only, and may be wider than need be
_RESTS = "; it rests at its"
_PARTNERS = 3
_LEAST_CORRELATION = 0.3


@dataclass(frozen=True)
class Estimate:
    """In the site file's terms. `low` and `high` are the 95% interval, cut off at the bounds."""

    value: float
    low: float
    high: float
    identifiable: bool
    verdict: Verdict
    reason: str
    initial: float
    unit: str


def estimates_of(variables: Variables, values: Floats, uncertainty: Uncertainty) -> dict[str, Estimate]:
    half_width, room = uncertainty.half_width, np.array([values - variables.low, variables.high - values])
    room[room < np.minimum(1e-3 * room.sum(axis=0), half_width / 100)] = 0.0
    fall, rise = np.minimum(half_width, room)
    if len(values) <= _MOST_BOUNDED:
        correlations = uncertainty.correlations(np.arange(len(values)))
        fall, rise = half_width * bounded_intervals(
            correlations, room[0] / half_width, room[1] / half_width, uncertainty.beyond / half_width
        )
    narrow = _is_narrow(variables, np.where(room.all(axis=0), np.maximum(fall, rise), half_width))
    # Pressing on a bound narrows an interval only as far as the derivatives at that bound can be trusted.
    fall, rise = np.where(narrow, [fall, rise], half_width)
    fall, rise = _without_own_prior(variables, values, half_width, fall, rise)
    tangled = np.flatnonzero(~narrow & _is_narrow(variables, uncertainty.half_width_alone))
    partners = _partners(variables, uncertainty, tangled.tolist())
    estimates = {}
    for place, item in enumerate(variables.items):
        value, side = float(values[place]), "lower" if not room[0, place] else "upper" if not room[1, place] else ""
        wanted = value + uncertainty.beyond[place]
        held_back = bool(side) and not item.low - half_width[place] <= wanted <= item.high + half_width[place]
        verdict: Verdict
        if held_back:
            verdict = "at_bound"
            reason = f"at its {side} bound, and the readings ask for more room: widen the bounds or check the model"
        elif narrow[place]:
            verdict, reason = ("at_bound", f"identified, at its {side} bound") if side else ("identified", "identified")
        elif partners.get(place):
            verdict = "in_combination"
            reason = f"not identifiable: known only in combination with {', '.join(partners[place])}"
        else:
            verdict, reason = "not_identifiable", "not identifiable: the readings say too little about it"
        if side and verdict != "at_bound":
            reason += f"{_RESTS} {side} bound"
        low, high = max(value - float(fall[place]), item.low), min(value + float(rise[place]), item.high)
        if item.prior is None and high - low > (item.high - item.low) / 2:
            low, high = item.low, item.high  # so far from the fit, its derivatives no longer say where the ends are
        identifiable = bool(narrow[place]) and not held_back
        estimates[item.name] = Estimate(value, low, high, identifiable, verdict, reason, item.initial, item.unit)
    return estimates


def moved_to(estimates: dict[str, Estimate], values: Floats) -> dict[str, Estimate]:
    """The same findings around other values that fit as well."""
    moved = {}
    for (name, old), value in zip(estimates.items(), values.tolist(), strict=True):
        reason = old.reason
        if value != old.value and not old.identifiable and old.verdict != "at_bound":
            reason = reason.partition(_RESTS)[0] + ("; it is left as it was" if value == old.initial else "")
        moved[name] = replace(old, value=value, low=min(old.low, value), high=max(old.high, value), reason=reason)
    return moved


def _without_own_prior(
    variables: Variables, values: Floats, half_width: Floats, fall: Floats, rise: Floats
) -> tuple[Floats, Floats]:
    """A prior that the site does not state only steadies the fit. It must not rule out values within the bounds."""
    unstated = [item.prior is None for item in variables.items]
    share = np.minimum((half_width / 1.96 / variables.sd) ** 2, 1 - 1e-9) * unstated
    pulled, wider = (values - variables.mean) * share / (1 - share), 1 / np.sqrt(1 - share)
    return fall * wider + np.maximum(-pulled, 0.0), rise * wider + np.maximum(pulled, 0.0)


def _is_narrow(variables: Variables, half_width: Floats) -> Flags:
    """Whether an interval is under half as wide as the bounds, and clearly narrower than the prior's."""
    return (2 * half_width < (variables.high - variables.low) / 2) & (half_width < 0.7 * 1.96 * variables.sd)


def _partners(variables: Variables, uncertainty: Uncertainty, places: list[int]) -> dict[int, list[str]]:
    """The variables that each of `places` is most correlated with."""
    partners = {}
    for first in range(0, len(places), 1000):
        rows = places[first : first + 1000]
        for place, sizes in zip(rows, np.abs(uncertainty.correlations(rows)), strict=True):
            sizes[place] = 0.0
            least = min(_LEAST_CORRELATION, sizes.max() / 2)
            closest = np.argsort(-sizes)[:_PARTNERS]
            partners[place] = [variables.names[other] for other in closest if sizes[other] > max(least, 0.02)]
    return partners
