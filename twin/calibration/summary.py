"""A calibration in words and tables, for the terminal and the report, and as JSON."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from twin.calibration.agreement import Agreement
from twin.calibration.calibration import Calibration
from twin.calibration.laws import LAWS
from twin.calibration.sensitivity import CHANGES
from twin.model.gauges import Gauge
from twin.report import Block, Note, Table

_STRONG = 0.5


def as_json(result: Calibration) -> dict[str, Any]:
    fields = ("value", "low", "high", "identifiable", "verdict", "reason", "unit")
    return {
        "method": result.method,
        "parameters": {name: {key: getattr(e, key) for key in fields} for name, e in result.estimates.items()},
        "objective": result.objective,
        "solves": result.solves,
        "calibration": _errors_json(result.fitted),
        "validation": _errors_json(result.held_out),
        "demand_meters": {
            "calibration": result.fitted.demand_meters,
            "validation": result.held_out.demand_meters if result.held_out else [],
        },
        "remarks": result.remarks,
    }


def details_json(result: Calibration) -> dict[str, Any]:
    return {
        "correlations": result.correlations.round(4).to_dict("index"),
        "sensitivity": result.sensitivity.rename(columns=lambda change: f"{change:+d}%").to_dict("index"),
    }


def headline(result: Calibration) -> Note:
    fitted, known = result.fitted.snapshots, sum(estimate.identifiable for estimate in result.estimates.values())
    rows = _count(len(fitted), "snapshot" if fitted.is_recording else "experiment")
    objective = "" if result.objective is None or fitted.is_recording else f" Eq. 1 is {result.objective:.3g}."
    return Note(f"The readings of {rows} identify {known} of {_count(len(result.estimates), 'parameter')}.{objective}")


def parameter_table(result: Calibration, most: int) -> Table:
    """Of more than `most` parameters, the identifiable ones come first."""
    estimates = list(result.estimates.items())
    if len(estimates) > most:
        estimates.sort(key=lambda item: not item[1].identifiable)
    rows = []
    for name, e in estimates[:most]:
        # Enough digits to tell the interval's ends apart.
        digits = min(max(3, 2 + math.ceil(math.log10(abs(e.value) / (e.high - e.low or 1) or 1))), 8)
        initial, value, low, high = (_number(number, digits) for number in (e.initial, e.value, e.low, e.high))
        rows.append((f"{name} ({e.unit})" if e.unit else name, initial, value, f"{low} to {high}", e.reason))
    return Table(("Parameter", "Before", "Fitted", "95% interval", "Verdict"), rows, _left_out(len(estimates), most))


def error_table(result: Calibration, most: int) -> Table:
    """Of more than `most` sensors, those that agree least."""
    sets = [result.fitted, *([result.held_out] if result.held_out else [])]
    names = by_misfit(result)
    rows = []
    for gauge in (gauge for gauge in result.fitted.snapshots.compared if gauge.name in names[:most]):
        size, unit = residual_unit(gauge)
        row = [gauge.name, unit]
        for errors in (agreement.errors.get(gauge.name) for agreement in sets):
            row += ["-", "-"] if errors is None else [_number(errors.rmse * size), _percent(errors.mape)]
        rows.append(row)
    header = ("Sensor", "Unit", "RMSE", "Mean error", "Held-out RMSE", "Held-out mean error")
    return Table(header[: 2 + 2 * len(sets)], rows, _left_out(len(names), most))


def correlation_table(result: Calibration, most: int) -> Iterator[Block]:
    matrix, names = result.correlations.to_numpy(), result.correlations.index
    pairs = sorted(np.argwhere(np.triu(np.abs(matrix) >= _STRONG, 1)).tolist(), key=lambda p: -abs(matrix[p[0], p[1]]))
    if pairs:
        rows = [(names[first], names[second], f"{matrix[first, second]:+.2f}") for first, second in pairs[:most]]
        caption = f"Estimates that can stand in for each other. {_left_out(len(pairs), most)}"
        yield Table(("Parameter", "With", "Correlation"), rows, caption.strip())


def sensitivity_table(result: Calibration) -> Iterator[Block]:
    if len(result.sensitivity):
        rows = [(name, *map(_percent, changes)) for name, *changes in result.sensitivity.itertuples()]
        header = ("Changed by", *(f"{change:+d}%" for change in CHANGES))
        yield Table(header, rows, "Mean change of the pipes' flows when a parameter changes.")


def law_table(results: Mapping[str, Calibration]) -> Table:
    """Calibrations of the same readings, by head-loss law."""
    first = next(iter(results.values()))
    rows = [("Eq. 1", *(_number(result.objective) for result in results.values()))]
    for name in by_misfit(first)[:6]:
        size, unit = residual_unit(first.model.gauges[name])
        for label, kind in (("RMSE", "fitted"), ("held-out RMSE", "held_out")):
            sets = [getattr(result, kind) for result in results.values()]
            if all(agreement and name in agreement.errors for agreement in sets):
                rows.append((f"{name} {label}, {unit}", *(_number(a.errors[name].rmse * size) for a in sets)))
    for name in list(first.estimates)[:6]:
        rows.append((name, *(_number(result.estimates[name].value) for result in results.values())))
    return Table(("", *(LAWS[law] for law in results)), rows, "The same readings under each head-loss law.")


def by_misfit(result: Calibration) -> list[str]:
    """The sensors that have readings, those that are furthest from the model in their own sigmas first."""
    misfit: dict[str, float] = {}
    for agreement in filter(None, (result.fitted, result.held_out)):
        for name, errors in agreement.errors.items():
            own, fraction = result.model.gauges[name].noise
            sigma = math.hypot(own, fraction * agreement.measured[name].abs().mean())
            misfit[name] = max(misfit.get(name, 0.0), errors.rmse / sigma)
    return sorted(misfit, key=lambda name: -misfit[name])


def residual_unit(gauge: Gauge) -> tuple[float, str]:
    """The factor from a sensor's unit to the one that its residuals are shown in, and that unit's name."""
    unit = gauge.sensor.scale_unit
    return (1000 * unit.factor, "mm") if unit.name in ("m", "cm") else (1.0, gauge.sensor.unit)


def _errors_json(agreement: Agreement | None) -> dict[str, Any]:
    return {name: errors._asdict() for name, errors in agreement.errors.items()} if agreement else {}


def _number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _percent(value: float) -> str:
    return f"{value:.2f}%" if math.isfinite(value) else "-"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _left_out(total: int, most: int) -> str:
    return f"{most} of {total:,} are shown." if total > most else ""
