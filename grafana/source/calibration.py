"""Calibration: what the twin has learned, and how well it fits."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.source.page import page, several
from grafana.source.panels import MOMENT, banded, chart, latest, listing, state, yes_no
from grafana.source.queries import IN_RANGE, chosen, over_time


def calibration() -> Dashboard:
    learning = state(
        "Calibration",
        "It is held while a fault is being isolated, so that it does not learn the fault.",
        latest("calibration_held", "status"),
        {0: ("Learning", "green"), 1: ("Held", "yellow")},
    )
    estimates = listing(
        "Latest estimates",
        "Each parameter with its 95% interval. One that the readings cannot identify stays near its starting value.",
        (20, 7),
        'SELECT last("value") AS "value", "low", "high", "unit", "identifiable" '
        f'FROM "parameter" WHERE {IN_RANGE} GROUP BY "parameter"',
        {"parameter": {}, "value": {}, "low": {}, "high": {}, "unit": {}}
        | {"identifiable": yes_no("yes", "no"), "Time": MOMENT},
    )
    band = 'mean("value") AS "estimate", mean("low") AS "low", mean("high") AS "high"'
    history = chart(
        "$parameter",
        "The estimate after each recalibration, in its 95% interval. The table above has the unit.",
        "none",
        [over_time(band, "parameter", where=chosen("parameter"))],
        axis="the site file's unit",
    )
    errors = chart(
        "Fit error of $fitted",
        "The sensor's root mean square error over each recalibration's readings.",
        "none",
        [over_time('mean("rmse")', "fit", "RMSE, $tag_unit", chosen("sensor", "fitted"), '"unit"')],
        (24, 6),
        "the sensor's unit",
    )
    return page(
        "Calibration",
        "The parameters with their intervals, and the errors of the fit.",
        [
            learning.height(7),
            estimates,
            banded(history, "estimate", "parameter"),
            errors.min(0).repeat("fitted").repeat_direction("h").max_per_row(3),
        ],
        [several("parameter", "Parameters", "parameter", "parameter"), several("fitted", "Sensors", "fit", "sensor")],
        since="24h",
    )
