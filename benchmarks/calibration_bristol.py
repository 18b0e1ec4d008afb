"""Calibration of a measured town on four days, tried on the other three."""

import time

import numpy as np
import pandas as pd

from benchmarks.measure import table, third_party
from twin.calibration import calibrate
from twin.calibration.agreement import Agreement
from twin.model import load_model
from twin.readings.table import read_table


def figures() -> dict[str, str]:
    model = load_model(third_party("bristol/26.toml"))
    readings = read_table(third_party("bristol/26.csv"), model)
    is_fitted = readings.index < readings.index[0] + pd.Timedelta(days=4)
    started = time.process_time()
    result = calibrate(model, readings[is_fitted], readings[~is_fitted])
    seconds = time.process_time() - started
    assert result.held_out
    before = result.problem.variables.start({})
    uncalibrated = Agreement(result.fitted.snapshots, result.problem.predict(before), result.fitted.demand_meters)
    header = ("Before, demand following the meters", "Fitted days", "Held-out days", "Snapshots", "Solves", "Time")
    heads = (f"{_head_error(agreement):.2f} m" for agreement in (uncalibrated, result.fitted, result.held_out))
    counts = f"{len(result.fitted.snapshots)} and {len(result.held_out.snapshots)}", f"{result.solves:,}"
    return {"calibration-bristol": table(header, [(*heads, *counts, f"{seconds:.0f} s")])}


def _head_error(agreement: Agreement) -> float:
    """The root mean square of the loggers' RMSE."""
    loggers = [gauge.name for gauge in agreement.snapshots.compared if gauge.is_head and gauge.name in agreement.errors]
    return float(np.sqrt(np.mean([agreement.errors[name].rmse ** 2 for name in loggers])))
