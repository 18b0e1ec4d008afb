"""Demand that follows the flow meters, zone by zone and snapshot by snapshot.

A zone's swing is its departure from the patterns, as a fraction. Its variance is learned from the meters alone.
Where the patterns hold it is zero, because following would only add the meters' noise to every head.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.model.zones import LEAST_FACTOR, follow_meters

_METERED = 0.5  # of a change in a zone's demand, that the meters must recover
_QUANTILE, _OF_NORMAL = 0.85, 1.44  # one day in a week is enough to count, and a few wrong readings are not
_SIGNIFICANT = 3.0  # standard errors of that quantile, each about 1 / sqrt(snapshots)
_ALIKE = 1.5


@dataclass(frozen=True, eq=False)
class MeteredDemand:
    sd: Floats  # (zones,) of the swing; zero where a zone keeps its patterns
    start: Floats  # (snapshots, zones) where the search for each swing begins
    covariance: Floats  # (snapshots, meters, meters) of the meters' noise, and of what uncertain links do to them
    added_sigma: Floats  # (snapshots, compared) SI: the swing at a meter, and what stays unknown of it elsewhere

    def follow(self, row: int, by_swing: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """One snapshot's swing, (zones,), and its derivative by the meters' residuals, (zones, meters)."""
        gain = _gain(by_swing, self.sd, self.covariance[row], residual)
        swing = gain @ np.nan_to_num(residual)
        gain[swing < LEAST_FACTOR - 1] = 0.0
        return np.maximum(swing, LEAST_FACTOR - 1), gain

    def is_like(self, other: "MeteredDemand") -> bool:
        return bool(np.all((self.sd <= _ALIKE * other.sd) & (other.sd <= _ALIKE * self.sd)))


def learn_demand(
    by_swing: Floats, meters: Ints, may_follow: Flags, residuals: Floats, own: Floats, other: Floats
) -> MeteredDemand | None:
    """None where no zone departs from its patterns by more than the meters' errors explain.

    `by_swing` is (snapshots, compared, zones), and `residuals` are the meters', with NaN for no reading. `own` becomes
    `MeteredDemand.covariance`. `other` is that of further errors, which must not be taken for a swing either.
    """
    J, total, zones = by_swing[:, meters], own + other, by_swing.shape[2]
    gains = np.array([_gain(J[row], np.ones(zones), total[row], residuals[row]) for row in range(len(J))])
    swings = np.einsum("szm,sm->sz", gains, np.nan_to_num(residuals))
    errors = np.sqrt(np.maximum(np.einsum("szm,smn,szn->sz", gains, total, gains), 1e-300))
    recovered = np.einsum("szm,smz->sz", gains, J)
    is_read = np.isfinite(residuals).any(axis=1)
    sd = np.zeros(zones)
    for zone in np.flatnonzero(may_follow):
        seen = recovered[:, zone] > _METERED
        if 2 * seen.sum() > is_read.sum():
            size = np.quantile(np.abs(swings[seen, zone]) / errors[seen, zone], _QUANTILE) / _OF_NORMAL
            if size > 1 + _SIGNIFICANT / np.sqrt(seen.sum()):
                sd[zone] = np.sqrt(np.mean(swings[seen, zone] ** 2))
    if not sd.any():
        return None
    gains = np.array([_gain(J[row], sd, own[row], residuals[row]) for row in range(len(J))])
    posterior = (np.eye(zones) - gains @ J) * sd**2  # P = (I - K H) P0
    variance = np.einsum("scz,szy,scy->sc", by_swing, posterior, by_swing)
    variance[:, meters] = J**2 @ sd**2
    start = np.maximum(np.einsum("szm,sm->sz", gains, np.nan_to_num(residuals)), LEAST_FACTOR - 1)
    return MeteredDemand(sd, start, own, np.sqrt(np.maximum(variance, 0.0)))


def _gain(by_swing: Floats, sd: Floats, covariance: Floats, residual: Floats) -> Floats:
    """The Kalman gain, (zones, meters), for swings with the standard deviations `sd`."""
    read = np.flatnonzero(np.isfinite(residual))
    gain = np.zeros(by_swing.shape[::-1])
    for unit, meter in zip(np.eye(len(read)), read, strict=True):
        gain[:, meter] = sd * follow_meters(by_swing[read] * sd, unit, covariance[np.ix_(read, read)])
    return gain
