"""Reduce many snapshots to a few, without losing their readings or the moment that a leak began."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from twin.arrays import Floats, Ints
from twin.leaks.snapshot import Snapshot, sigma_at
from twin.model.measurement import MeasurementModel
from twin.network.state import LinkStatus

_ROWS = 180  # snapshots times gauges in one phase; the search costs the cube of all rows
_MOST = 12
_OUTLIER = 6.0


def merged(measurement: MeasurementModel, x: Floats, snapshots: list[Snapshot], *, timed: bool) -> list[Snapshot]:
    """If `timed`, a few snapshots each get a phase, and many are parted in two where their residuals step."""
    most = int(np.clip(_ROWS // len(measurement.states.rows), 1, _MOST))
    if len(snapshots) <= most * (2 if timed else 1):
        return [replace(each, phase=index) for index, each in enumerate(snapshots)] if timed else snapshots
    values = measurement.values(x)
    predicted, switches = [], []
    for each in snapshots:
        prediction = measurement.predict_from(values, each.inputs)
        predicted.append(prediction.z)
        switches.append(prediction.state.status > LinkStatus.CLOSED)
    expected, switched = np.array(predicted), np.array(switches, dtype=float)
    residuals = np.array([each.values for each in snapshots]) - expected
    sigma = np.array([sigma_at(*pair) for pair in zip(measurement.states.rows, expected.mean(axis=0), strict=True)])
    spread = np.maximum(expected.std(axis=0), sigma)
    features = np.hstack(
        [
            (expected - expected.mean(axis=0)) / spread / len(sigma) ** 0.5,
            3.0 * switched[:, np.ptp(switched, axis=0) > 0],
        ]
    )
    phases = [np.arange(len(snapshots))]
    if timed:
        step = _clearest_step(residuals / sigma, _clusters(features, min(2 * most, len(snapshots) // 6)))
        phases = np.split(phases[0], [step])
    result = []
    for phase, members in enumerate(phases):
        labels = _clusters(features[members], most)
        for label in np.unique(labels):
            own = members[labels == label]
            centre = own[np.linalg.norm(features[own] - features[own].mean(axis=0), axis=1).argmin()]
            group = [snapshots[index] for index in own]
            weights = np.nan_to_num([each.sigma**-2.0 for each in group])
            total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
            mean = np.nansum(_trimmed(residuals[own], sigma) * (weights / total)[:, : len(sigma)], axis=0)
            result.append(
                replace(
                    snapshots[centre],
                    values=np.where(np.isnan(total[: len(sigma)]), np.nan, expected[centre] + mean),
                    sigma=total**-0.5,
                    stretches=len(group),
                    misfit=float(np.mean([each.misfit for each in group])),
                    phase=phase if timed else group[0].phase,
                    start=group[0].start,
                )
            )
    return result


def _clusters(features: Floats, most: int) -> Ints:
    """Labels that put like hydraulic states together."""
    distinct, labels = np.unique(features.round(6), axis=0, return_inverse=True)
    if len(distinct) <= max(most, 1):
        return labels.ravel()
    with warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
        return kmeans2(features, max(most, 1), minit="++", rng=0)[1]


def _clearest_step(scores: Floats, labels: Ints) -> int:
    """The first row after the step with the largest Hotelling statistic, once each cluster's own mean is removed."""
    member = (labels[:, None] == np.unique(labels)).astype(float)
    observed = ~np.isnan(scores)
    means = member @ (member.T @ np.where(observed, scores, 0.0) / np.maximum(member.T @ observed, 1))
    centred = np.where(observed, scores - means, 0.0)
    factor = np.linalg.cholesky(centred.T @ centred / len(centred) + np.eye(scores.shape[1]))
    sums = np.cumsum(np.linalg.solve(factor, centred.T).T, axis=0)[:-1]
    before = np.cumsum(member, axis=0)[:-1]
    variance = (before * (1 - before / member.sum(axis=0))).sum(axis=1)
    return 1 + int(((sums**2).sum(axis=1) / np.maximum(variance, 0.5)).argmax())


def _trimmed(residuals: Floats, sigma: Floats) -> Floats:
    """With spikes cut back."""
    with warnings.catch_warnings(action="ignore"):  # a silent sensor has no median
        middle = np.nanmedian(residuals, axis=0)
        limit = _OUTLIER * np.maximum(1.48 * np.nanmedian(np.abs(residuals - middle), axis=0), sigma)
    return np.clip(residuals, middle - limit, middle + limit)
