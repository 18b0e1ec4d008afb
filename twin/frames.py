"""The commands `replay`, `leaks`, `place` and `pumps` for notebooks: DataFrames go in and come out."""

import math
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd

from twin import leaks
from twin.errors import InputError, warn
from twin.leaks.findings import ListedLeak
from twin.leaks.summary import caution, leaks_json
from twin.model import Model
from twin.monitor import replay as replaying
from twin.monitor.events import read_events
from twin.monitor.results import Comparison, Estimate
from twin.placement.plan import KINDS, plan_sensors
from twin.pumps import study_pumps
from twin.pumps.export import hourly_columns
from twin.pumps.summary import verdict
from twin.readings.frame import table_of
from twin.readings.table import is_recording, read_table, readings_of
from twin.readings.totals import with_flows

Readings: TypeAlias = pd.DataFrame | str | Path

_ALERT_COLUMNS = ("id", "kind", "raised", "ended", "onset", "cause", "element", "probability", "size", "message")


class Replayed(NamedTuple):
    alerts: pd.DataFrame
    predictions: pd.DataFrame
    parameters: pd.DataFrame


class FoundLeaks(NamedTuple):
    nodes: pd.Series
    hypotheses: pd.DataFrame
    leaks: pd.DataFrame


def replay(site: Model, readings: Readings, *, events: str | Path | None = None) -> Replayed:
    """Run a fresh twin over a recording. `events` is a file of what operators told it, as `export` writes."""
    table = _table(site, readings, totals=True)
    if not is_recording(table) or table.empty:
        raise InputError("the readings have no times, so they cannot be replayed. Give them a `time` column.")
    compared: list[Comparison] = []
    told = read_events(Path(events)) if events else []
    result = replaying.replay(site, readings_of(table), lambda step: compared.extend(step.comparisons), told)
    alerts = [(alert.candidates[0].to_json() if alert.candidates else {}) | alert.to_json() for alert in result.alerts]
    predictions = pd.DataFrame(compared, columns=Comparison._fields)
    predictions["time"] = pd.to_datetime(predictions["time"], unit="s", utc=True).dt.round("us")
    return Replayed(
        _with_times(alerts, _ALERT_COLUMNS).set_index("id"),
        predictions.set_index("time"),
        pd.DataFrame(list(result.parameters.values()), list(result.parameters), Estimate._fields),
    )


def find_leaks(
    site: Model, readings: Readings, *, baseline: Readings | None = None, size: float | None = None
) -> FoundLeaks:
    """Rank the places of leaks. `baseline` is free of leaks, and `size` is the leak to expect, in L/s."""
    before = None if baseline is None else _table(site, baseline)
    found = leaks.find_leaks(site, _table(site, readings), before, typical=_flow(size), advise=False)
    if doubt := caution(found):
        warn(doubt)
    hypotheses = [(tuple(h.leaks), tuple(1000 * q for q in h.leaks.values()), h.probability) for h in found.hypotheses]
    return FoundLeaks(
        pd.Series(found.node_probabilities, name="probability", dtype=float),
        pd.DataFrame(hypotheses, columns=["nodes", "sizes", "probability"]),
        _with_times(leaks_json(found), [field.name for field in fields(ListedLeak)]),
    )


def place_sensors(
    site: Model,
    count: int,
    *,
    kind: Literal["any", "pressure", "tds"] = "any",
    size: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """`count` more sensors, the most useful first. `size` is the leak to look for, in L/s."""
    if kind not in ("any", *KINDS) or count < 1:
        raise InputError('give a `count` of one or more, and a `kind` of "any", "pressure" or "tds".')
    plan = plan_sensors(_checked(site), count, kinds=KINDS if kind == "any" else (kind,), leak=_flow(size), seed=seed)
    rows = [sensor.model_dump(include={"measures", "node", "unit", "sigma"}) for sensor in plan.sensors]
    return pd.DataFrame(rows).assign(suspects=plan.suspects)


def schedule_pumps(site: Model) -> pd.DataFrame:
    """The advised day, a row an hour. Raises `InputError` where no schedule keeps every limit."""
    study = study_pumps(_checked(site))
    if not study.is_feasible:
        raise InputError(verdict(study).text)
    return pd.DataFrame(hourly_columns(study)).set_index("hour")


def _checked(site: Model) -> Model:
    if not isinstance(site, Model):
        raise InputError(f"the site must come from `load_model`, and this is a {type(site).__name__}.")
    return site


def _table(site: Model, given: Readings, *, totals: bool = False) -> pd.DataFrame:
    if isinstance(given, str | Path):
        return read_table(Path(given), _checked(site), totals=totals)
    table = table_of(given, _checked(site).site)
    return table if totals else with_flows(table, site.site)


def _flow(litres: float | None) -> float | None:
    if litres is not None and not 0 < litres < math.inf:
        raise InputError(f"the `size` is {litres:g}. Give a flow above zero, in L/s.")
    return litres and litres / 1000


def _with_times(rows: list[dict[str, Any]], columns: Iterable[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=list(columns))
    times = ("raised", "ended", "onset")
    return frame.assign(**{name: pd.to_datetime(frame[name], utc=True, format="ISO8601") for name in times})
