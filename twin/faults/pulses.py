"""Where and when a pulse of salt came in, from how much of it passed each probe and when half had passed.

Neither depends on how long the pouring took, or on how the pulse spread on its way.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from twin.arrays import Floats

_AREA_ERROR, _CROSSTALK = 0.15, 0.02  # of a probe's own area, and of the largest: the flow splits are uncertain
_TRAVEL_ERROR = 0.12
_TRICKLE = 0.03  # of the largest response
_DEGREES = 4.0  # of Student's t: the flow in a slack pipe, and with it the travel time, may be far off
_CLEAR = 4.0  # standard deviations from which a pulse has a time
_ALIKE = 2.0  # squared standard deviations between two nodes that cannot be told apart


class Pulse(NamedTuple):
    """What the probes saw. All are (probes,)."""

    area: Floats  # kg s/m3
    area_sd: Floats
    middle: Floats  # s: when half had passed
    middle_sd: Floats


class Origin(NamedTuple):
    node: int
    probability: float
    mass: float  # kg
    time: float
    alike: tuple[int, ...]
    misfit: float  # as a chi-square, with heavy tails


def rank_origins(pulse: Pulse, passed: Floats, seconds: float, most: int) -> list[Origin]:
    """The `most` probable, from `passed_salt` over so many `seconds`. Mass and time are fitted for each node."""
    nodes = np.flatnonzero(passed[..., -1].max(axis=1) > 1e-3 * passed[..., -1].max())
    per_kg = np.maximum(passed[nodes, :, -1], 0.0)
    travel = (passed[nodes] < per_kg[..., None] / 2).mean(axis=-1) * seconds

    own = pulse.area_sd**2 + (_CROSSTALK * pulse.area.max()) ** 2
    variance = own + (_AREA_ERROR * pulse.area) ** 2 + 0 * per_kg
    for _ in range(3):
        mass = np.maximum((per_kg * pulse.area / variance).sum(axis=1) / (per_kg**2 / variance).sum(axis=1), 0.0)
        variance = own + (_AREA_ERROR * (np.abs(pulse.area) + mass[:, None] * per_kg) / 2) ** 2
    by_area = (pulse.area - mass[:, None] * per_kg) / np.sqrt(variance)

    spread = pulse.middle_sd**2 + (_TRAVEL_ERROR * travel) ** 2
    is_timed = pulse.area > min(_CLEAR * np.sqrt(own).max(), pulse.area.max() / 2)
    weights = is_timed / spread
    time = (weights * (pulse.middle - travel)).sum(axis=1) / weights.sum(axis=1)
    by_time = (pulse.middle - travel - time[:, None]) * np.sqrt(weights)

    errors = np.hstack([by_area, by_time])
    misfit = (_DEGREES + 1) * np.log1p(errors**2 / _DEGREES).sum(axis=1)
    volume = np.log(spread[:, is_timed]).sum(axis=1) + np.log(weights.sum(axis=1)) + np.log(variance).sum(axis=1)
    # A node of whose water the probes see only a trickle would need a mass that nobody pours.
    unseen = np.log(np.minimum(per_kg.max(axis=1) / per_kg.max() / _TRICKLE, 1.0))
    chances = softmax(-(misfit + volume) / 2 + 2 * unseen - np.where(mass > 0, 0.0, 50.0))
    order = np.argsort(-chances.round(6), kind="stable")
    return [
        Origin(
            int(nodes[k]),
            float(chances[k]),
            float(mass[k]),
            float(time[k]),
            tuple(int(nodes[j]) for j in order if j != k and ((errors[j] - errors[k]) ** 2).sum() < _ALIKE),
            float(misfit[k]),
        )
        for k in order[:most]
    ]
