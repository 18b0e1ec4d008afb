"""Every sensor's readings against the model, which the boundary readings drive."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.comparison.causes import Cause, GrossDifference, Pairs, Scales, gross_difference
from twin.comparison.sample import Sample, predict, sample_of
from twin.errors import SolverError
from twin.model import Model
from twin.model.gauges import Gauge
from twin.network.solver import Solver

_MOST_SUSPECTS = 5  # each costs a run of the sample
_PER_PRESSURE = 4.0  # a head that is only just gross, at a quarter of the pressure, counts twice


@dataclass(frozen=True)
class SensorComparison:
    """Medians over the sampled moments, in the sensor's unit. NaN where there is no value."""

    reading: float
    modelled: float  # of a hydraulic boundary sensor, the `.inp`'s own value
    gross: GrossDifference | None


@dataclass(frozen=True)
class Comparison:
    moments: int  # in the sample
    sensors: dict[str, SensorComparison]
    warnings: list[str]


def compare(model: Model, table: pd.DataFrame) -> Comparison:
    """Solves the model at a sample of the table's moments, and names the sensors that are grossly off.

    A boundary reading may differ from the `.inp` for good reason. It is named only where the other sensors do not
    bear it out, and those are then compared with the model under the `.inp`'s value.
    """
    solver, gauges = Solver(model.network), model.gauges
    sample = sample_of(solver, model, table)
    runs = _Runs(solver, model, sample, table)
    own = runs.pairs(withheld=[gauge.name for gauge in gauges.boundaries if not gauge.is_salt])
    differing = {gauge.name: runs.gross(gauge, own) for gauge in gauges.boundaries if not gauge.is_salt}
    faulty, pairs = _isolate(runs, [gauges[name] for name, gross in differing.items() if gross])
    dead_inlets = _dead_inlet_probes(model, own)
    sensors, warnings = {}, []
    for name, gauge in gauges.items():
        if gauge.sensor.boundary:
            shown = own[name]
            gross = differing[name] if name in faulty else dead_inlets.get(name)
        else:
            shown = pairs[name]
            gross = None if gauge.is_salt and dead_inlets else runs.gross(gauge, pairs)
        is_imposed = gauge.is_salt and gauge.sensor.boundary
        modelled = math.nan if is_imposed else _median(shown.modelled)
        sensors[name] = SensorComparison(_median(shown.read), modelled, gross)
        if gross:
            warnings.append(_warning(gauge, sensors[name], gross))
    if _is_unsolved(model, pairs):
        warnings.append(
            "The model has no hydraulic solution with these boundary readings, so the other sensors are not compared "
            "with it. Check the boundary sensors' units and places."
        )
    return Comparison(len(sample.moments), sensors, warnings)


class _Runs:
    """Runs of one sample, with some boundary sensors withheld so that the `.inp`'s values stand."""

    def __init__(self, solver: Solver, model: Model, sample: Sample, table: pd.DataFrame) -> None:
        self.model = model
        self._solver = solver
        self._sample = sample
        self._repeats = {name: int(table[name].count()) for name in table if table[name].min() == table[name].max()}
        self._scales = _scales(solver, sample)
        self._done: dict[frozenset[str], dict[str, Pairs]] = {}

    def pairs(self, withheld: Collection[str] = ()) -> dict[str, Pairs]:
        key = frozenset(withheld)
        if key not in self._done:
            driving = [gauge.name for gauge in self.model.gauges.boundaries if gauge.name not in key]
            predicted = predict(self._solver, self.model, self._sample, driving)
            self._done[key] = {name: self._paired(name, values) for name, values in predicted.items()}
        return self._done[key]

    def gross(self, gauge: Gauge, pairs: dict[str, Pairs]) -> GrossDifference | None:
        return gross_difference(gauge, pairs[gauge.name], self.model.network, self._scales)

    def misfit(self, withheld: Collection[str] = ()) -> float:
        """The number of hydraulic sensors that are grossly off. An unexplained head counts by its size."""
        pairs, total = self.pairs(withheld), 0.0
        if _is_unsolved(self.model, pairs):
            return math.inf
        for gauge in self.model.gauges.hydraulic:
            if gross := self.gross(gauge, pairs):
                total += 1
                if gross.cause == Cause.HEIGHT:
                    difference = gauge.to_si(_median(pairs[gauge.name].read - pairs[gauge.name].modelled))
                    total += _PER_PRESSURE * abs(difference) / max(self._scales.pressure, 1e-3)
        return total

    def _paired(self, name: str, predicted: Floats) -> Pairs:
        read = self._sample.read[name]
        kept = ~np.isnan(read)
        if not kept.any():
            return Pairs(read[kept], predicted[~np.isnan(predicted)], 0)
        if not np.isnan(predicted[kept]).all():
            kept &= ~np.isnan(predicted)
        return Pairs(read[kept], predicted[kept], self._repeats.get(name, 0))


def _isolate(runs: _Runs, suspects: list[Gauge]) -> tuple[list[str], dict[str, Pairs]]:
    """Which of the boundary sensors that are far from the `.inp` are wrong, and the run without them."""
    heads = [gauge.name for gauge in suspects if gauge.is_head]
    pairs = runs.pairs()
    has_other_head = any(gauge.is_head and len(pairs[gauge.name].read) for gauge in runs.model.gauges.hydraulic)
    tanks = [gauge.name for gauge in suspects if gauge.is_head and gauge.element in runs.model.network.level_limits]
    faulty = tanks if has_other_head else heads  # a level outside its tank needs no second gauge
    if runs.misfit(faulty):
        # A tie goes against a head. Flows and settings are often placeholders in an .inp, so they must do better.
        singly = [[*faulty, gauge.name] for gauge in suspects if gauge.name not in faulty][:_MOST_SUSPECTS]
        faulty = min([*singly, heads, faulty], key=lambda names: runs.misfit(names) + 0.9 * len({*names} - {*heads}))
    return faulty, runs.pairs(faulty)


def _dead_inlet_probes(model: Model, pairs: dict[str, Pairs]) -> dict[str, GrossDifference]:
    """Boundary probes that read nothing but zero, where they are the only source and most other probes see salt."""
    if model.site.tracer.background or model.site.tracer.sources or model.wn.num_sources:
        return {}
    others = [pairs[gauge.name].read for gauge in model.gauges.salt if len(pairs[gauge.name].read)]
    if not others or np.median([np.median(read) for read in others]) <= 0:
        return {}
    advice = "It never changes, and the other probes see salt: it is likely dead or unplugged."
    probes = [gauge.name for gauge in model.gauges.boundaries if gauge.is_salt]
    return {name: GrossDifference(Cause.DEAD, advice) for name in probes if pairs[name].is_all_zero}


def _scales(solver: Solver, sample: Sample) -> Scales:
    """Under the `.inp`'s own boundaries, so that a wrong reading does not widen its own limits."""
    network, pressures, supplies = solver.network, [], []
    for moment in sample.moments[:: max(len(sample.moments) // 5, 1)]:
        with suppress(SolverError):
            state = solver.solve(moment=moment)
            pressures.append(np.median(np.abs(state.head - network.elevation)[network.junctions]))
            supplies.append(np.maximum(state.demand, 0).sum())
    if not pressures:
        return Scales(float(np.ptp(network.elevation)), 0.0)
    return Scales(float(np.median(pressures)), float(np.median(supplies)))


def _is_unsolved(model: Model, pairs: dict[str, Pairs]) -> bool:
    modelled = [pairs[gauge.name].modelled for gauge in (*model.gauges.hydraulic, *model.gauges.salt)]
    return bool(modelled) and all(np.isnan(values).all() for values in modelled)


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else math.nan


def _warning(gauge: Gauge, compared: SensorComparison, gross: GrossDifference) -> str:
    reading, modelled = (
        f"{round(value, 7) + 0.0:.4g} {gauge.sensor.unit}".strip() for value in (compared.reading, compared.modelled)
    )
    if gauge.sensor.boundary and gauge.is_salt:
        return f"Sensor {gauge.name} reads {reading}. {gross.advice}"
    source = "the .inp has" if gauge.sensor.boundary else "the model gives"
    return f"Sensor {gauge.name} reads {reading} where {source} {modelled}. {gross.advice}"
