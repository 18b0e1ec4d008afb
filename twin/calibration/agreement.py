"""The calibrated model beside the readings."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.calibration.equation import equation_one
from twin.model.snapshots import Snapshots


class Errors(NamedTuple):
    """Of the model against one sensor, in the sensor's unit."""

    rmse: float
    mape: float  # percent; readings of zero are left out
    bias: float  # modelled minus measured
    snapshots: int


@dataclass(frozen=True, eq=False)
class Agreement:
    """The model is run with the boundaries as they were read. Outliers count."""

    snapshots: Snapshots
    predicted: Floats  # (snapshots, compared) SI
    demand_meters: list[str]  # they set the demand for the other gauges, and are compared with the patterns alone

    @property
    def objective(self) -> float | None:
        return equation_one(self.snapshots, self.predicted)

    @cached_property
    def measured(self) -> pd.DataFrame:
        """A column for each compared sensor that has readings, in its unit."""
        names = [gauge.name for gauge in self.snapshots.compared]
        readings = np.where(np.isfinite(self.snapshots.values), self.snapshots.readings, np.nan)
        return pd.DataFrame(readings[:, : len(names)], self.snapshots.index, names).dropna(axis=1, how="all")

    @cached_property
    def modelled(self) -> pd.DataFrame:
        columns = {
            gauge.name: [
                gauge.from_si(value, None if math.isnan(warmth) else warmth)
                for value, warmth in zip(self.predicted[:, column], self.snapshots.temperatures[:, column], strict=True)
            ]
            for column, gauge in enumerate(self.snapshots.compared)
            if gauge.name in self.measured
        }
        return pd.DataFrame(columns, self.snapshots.index)

    @cached_property
    def errors(self) -> dict[str, Errors]:
        errors = {}
        for name in self.measured:
            measured, modelled = self.measured[name].to_numpy(), self.modelled[name].to_numpy()
            error, measured = (modelled - measured)[np.isfinite(measured)], measured[np.isfinite(measured)]
            relative = np.abs(error[measured != 0] / measured[measured != 0])
            mape = 100 * float(relative.mean()) if len(relative) else math.nan
            errors[name] = Errors(float(np.sqrt(np.mean(error**2))), mape, float(error.mean()), len(error))
        return errors
