"""Calibration for scripts and notebooks: WNTR models and DataFrames go in and come out."""

import copy
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from wntr.network import WaterNetworkModel

from twin.calibration import calibration
from twin.calibration.agreement import Agreement, Errors
from twin.calibration.calibration import Method
from twin.calibration.report import report_of
from twin.errors import InputError
from twin.model import Model
from twin.network.export import calibrated_model
from twin.readings.frame import table_of
from twin.readings.table import read_table
from twin.readings.totals import with_flows
from twin.site.file import Site
from twin.site.toml_file import from_tables

Readings: TypeAlias = pd.DataFrame | str | Path
Tables = Mapping[str, Mapping[str, Any]]


def calibrate(
    network: WaterNetworkModel | Model,
    readings: Readings,
    *,
    sensors: Tables | None = None,
    parameters: Tables | None = None,
    tracer: Mapping[str, Any] | None = None,
    validation: Readings | None = None,
    method: Method = "fast",
    salt: bool | None = None,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> "Calibration":
    """Fit `parameters` of `network` to `readings`, and try them on `validation`. `network` is not changed.

    `sensors`, `parameters` and `tracer` have the keys of the site file's tables. With a site from `load_model`
    they are not needed, and replace its own where they are given. Bad input raises `InputError`.
    """
    model = _model(network, {"sensors": sensors, "parameters": parameters, "tracer": tracer})

    def table(given: Readings) -> pd.DataFrame:
        return (
            read_table(Path(given), model)
            if isinstance(given, str | Path)
            else with_flows(table_of(given, model.site), model.site)
        )

    fitted, held_out = table(readings), None if validation is None else table(validation)
    begin = None if start is None else dict(start)
    return Calibration(
        calibration.calibrate(
            model, fitted, held_out, method=method, salt=salt, start=begin, seed=seed, executor=executor
        )
    )


class Calibration:
    """What `calibrate` found."""

    def __init__(self, result: calibration.Calibration) -> None:
        self._result = result

    def __repr__(self) -> str:
        return str(self.parameters[["value", "low", "high", "verdict"]])

    @property
    def parameters(self) -> pd.DataFrame:
        """A row a parameter: `value`, the 95% interval `low` to `high`, `identifiable`, `verdict` and `reason`."""
        return pd.DataFrame.from_dict({name: asdict(e) for name, e in self._result.estimates.items()}, orient="index")

    @property
    def correlations(self) -> pd.DataFrame:
        return self._result.correlations.copy()

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The mean change of pipe flow, in percent, when a parameter changes by each column's percentage."""
        return self._result.sensitivity.copy()

    @property
    def errors(self) -> pd.DataFrame:
        """A row a sensor: `rmse` and `bias` in its unit, and `mape` in percent."""
        return _errors(self._result.fitted)

    @property
    def validation_errors(self) -> pd.DataFrame:
        """The same on the held-out readings; empty without them."""
        return _errors(self._result.held_out)

    @property
    def objective(self) -> float | None:
        """Half the sum of the relative errors of all fitted head and flow readings."""
        return self._result.objective

    @property
    def remarks(self) -> list[str]:
        """What to know before trusting the fit, such as readings that were left out."""
        return list(self._result.remarks)

    def network(self) -> WaterNetworkModel:
        """A new WNTR model with the fitted values."""
        return calibrated_model(self._result.model, self._result.properties)

    def report(self) -> str:
        """A self-contained HTML page."""
        return report_of(self._result)


def _model(network: WaterNetworkModel | Model, tables: dict[str, Any]) -> Model:
    given = {key: table for key, table in tables.items() if table is not None}
    site = from_tables({"name": "network", "network": "the network", **given}, Site)
    if isinstance(network, Model):
        update = {key: getattr(site, key) for key in given}
        return Model(network.site.model_copy(update=update), network.wn) if given else network
    if not isinstance(network, WaterNetworkModel):
        raise InputError("the network must be a WNTR WaterNetworkModel, or a site from `load_model`.")
    return Model(site, copy.deepcopy(network))


def _errors(agreement: Agreement | None) -> pd.DataFrame:
    errors = agreement.errors if agreement else {}
    return pd.DataFrame(list(errors.values()), index=list(errors), columns=Errors._fields)
