"""What a user should know about a fit before trusting it."""

from collections.abc import Mapping

import numpy as np

from twin.calibration.agreement import Agreement
from twin.calibration.fast import Solution
from twin.calibration.problem import Problem
from twin.calibration.uncertainty import Uncertainty

_NAMED = 5
_NOISY = 2.0  # times `sigma`
_BIASED = 3.0  # standard deviations of one reading


def remarks_on(fitted: Agreement, solution: Solution, uncertainty: Uncertainty) -> list[str]:
    remarks, trial, snapshots = [], solution.trial, fitted.snapshots
    if not solution.converged:
        remarks.append("The search stopped before it had settled, so a better fit may exist.")
    count, named = len(snapshots.compared), []
    for row in np.flatnonzero(solution.outliers.any(axis=1)).tolist():
        wrong = [gauge.name for gauge, out in zip(snapshots.gauges, solution.outliers[row], strict=True) if out]
        if solution.outliers[row, count:].any():
            named.append(f"all of {snapshots.label(row)}")
        else:
            named.append(f"{wrong[0] if len(wrong) == 1 else f'{len(wrong)} readings'} in {snapshots.label(row)}")
    if named:
        remarks.append(f"Left out of the fit, as far from both the model and the other readings: {_some(named)}.")
    silent = [gauge.name for gauge, column in zip(snapshots.gauges, snapshots.values.T, strict=True)
              if gauge.sensor.boundary and gauge.is_head and np.isnan(column).all()]  # fmt: skip
    if silent:
        remarks.append(f"No readings of the boundary {_some(silent)}: the .inp's own value is used.")
    measured, sigma = snapshots.values[:, :count], snapshots.sigma[:, :count]
    far = np.abs(fitted.predicted - measured) > np.maximum(np.abs(measured) / 2, 10 * sigma)
    if missed := np.flatnonzero(2 * far.sum(axis=0) > np.isfinite(measured).sum(axis=0)).tolist():
        remarks.append(
            f"The fitted model is over 50% off most readings of {_some([snapshots.gauges[c].name for c in missed])}. "
            "Check the unit, and that flow counts from a link's start node to its end node."
            + (" Check the model's demands too." if fitted.demand_meters else "")
        )
    biased = []
    for column, gauge in enumerate(snapshots.compared):
        used = np.isfinite(trial.sigma[:, column])
        if used.sum() >= 3 and not gauge.sensor.fit_offset and gauge.name not in fitted.demand_meters:
            single = [gauge.sigma(reading) for reading in snapshots.readings[used, column]]
            sizes = (measured - fitted.predicted)[used, column] / single
            if abs(np.median(sizes)) > _BIASED and np.mean(np.sign(sizes) == np.sign(np.median(sizes))) > 0.9:
                biased.append(gauge.name)
    if biased:
        remarks.append(
            f"Always on one side of the model, by more than {_BIASED:g} sigma: {_some(biased)}. Check the datum, "
            "the unit and the model nearby, or set `fit_offset = true`."
        )
    suspects = [
        gauge.name
        for gauge, shift, readings in zip(
            snapshots.boundaries, solution.wanted_shifts, snapshots.readings.T[count:], strict=True
        )
        if shift and abs(shift) > _BIASED * gauge.sigma(float(np.nanmedian(readings)))
    ]
    if suspects:
        remarks.append(
            f"The model would fit better with a constant error in the boundary {_some(suspects)}, which is taken as "
            "it was read. If its zero is in doubt, set `fit_offset = true`."
        )
    if uncertainty.noise > _NOISY:
        remarks.append(
            f"The readings scatter about {uncertainty.noise:,.0f} times as much as their `sigma` says. The intervals "
            "allow for that, but the model may lack something that no parameter stands for."
        )
    return remarks


def remarks_on_inputs(problems: Mapping[str, Problem]) -> list[str]:
    """What the predictions take from the compared readings. `problems` are by the name of their set of readings."""
    remarks = []
    if following := {name: problem for name, problem in problems.items() if problem.demand}:
        problem = next(iter(following.values()))
        meters = [problem.snapshots.compared[column].name for column in problem.meters]
        remarks.append(
            f"Demand departs from its patterns, and follows {_some(meters)} in the {' and '.join(following)} readings. "
            "These meters are no independent check of that demand: their errors are those of the patterns alone."
        )
    for name, problem in problems.items():
        switched = [mode.status.keys() & set(problem.network.controlled) for mode in problem.modes]
        if links := [problem.network.links[link] for link in sorted(set().union(*switched))]:
            remarks.append(
                f"In {sum(map(bool, switched))} of the {name} snapshots, {_some(links)} is taken as the readings show "
                "it, and not as the model's controls have it. A `status` sensor would tell."
            )
    return remarks


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
