"""Calibration on the measured rig beside the paper, and on synthetic truths."""

from functools import partial

import numpy as np

from benchmarks.measure import table
from simulator.examples import RIG
from tests.support import synthetic
from tests.support.trials import coverage_over_errors, flow_errors
from tests.support.zoo import path_of
from twin.calibration import Calibration, calibrate
from twin.calibration.laws import under_law
from twin.calibration.summary import sensitivity_table
from twin.model import Model, load_model
from twin.network.inp import read_inp
from twin.readings.table import read_table
from twin.report import Table

_FIRST_SEED = 71_000  # no test uses these seeds, and nothing was tuned on them
_TRIALS, _TOWN_TRIALS = 60, 40


def figures() -> dict[str, str]:
    rig = load_model(RIG / "site.toml")
    return {**_measured(rig), "calibration-coverage": _coverage(rig), "calibration-salt": _salt(rig)}


def _measured(rig: Model) -> dict[str, str]:
    readings = [read_table(RIG / f"table1-{part}.csv", rig) for part in ("calibration", "validation")]
    results = {
        f"`{method}`, {name}": calibrate(model, *readings, method=method)
        for name, model in (("Darcy-Weisbach", rig), ("Hazen-Williams", under_law(rig, "H-W")))
        for method in ("de", "fast")
    }
    header = ("", "Eq. 1", "Flow error", "Head RMSE, mm", "Roughness", "`k_short`", "`k_long`")
    paper = ("The paper, on its own layout", "0.106", "3.0% / 5.9%", "", "0.008", "1.20", "0.89")
    (sensitivity,) = sensitivity_table(results["`de`, Darcy-Weisbach"])
    assert isinstance(sensitivity, Table)
    return {
        "calibration-measured": table(header, [paper, *((name, *_row(result)) for name, result in results.items())]),
        "calibration-sensitivity": table(sensitivity.header, sensitivity.rows),
    }


def _row(result: Calibration) -> list[str]:
    sets = [agreement.errors for agreement in (result.fitted, result.held_out) if agreement]
    return [
        f"{result.objective:.4f}",
        " / ".join(f"{errors['Q'].mape:.1f}%" for errors in sets),
        " / ".join(f"{1000 * np.hypot(errors['PZ2'].rmse, errors['PZ3'].rmse) / 2**0.5:.1f}" for errors in sets),
        *(
            f"{e.value:.3g}" + (f" ({e.low:.2f} to {e.high:.2f})" if e.identifiable else "*")
            for e in result.estimates.values()
        ),
    ]


def _coverage(rig: Model) -> str:
    net3 = synthetic.town(read_inp(path_of("Net3")), groups=4, pressures=10)
    usual = [0.001, 0.5, 0.5], [0.3, 3.0, 3.0]
    salted = partial(synthetic.rig_experiments, brine=True)
    anywhere = rig.unknowns.low, rig.unknowns.high
    cases = {
        "Rig, truth anywhere in the bounds": (rig, synthetic.rig_experiments, anywhere, _TRIALS),
        "Rig with salt, truth near the `.inp`": (rig, salted, usual, _TRIALS),
        "Two metered zones, 24 hours": (synthetic.district(), synthetic.recording, (0.85, 1.15), _TOWN_TRIALS),
        "Net3, 24 hours": (net3, synthetic.recording, (0.85, 1.15), _TOWN_TRIALS),
    }
    rows = []
    for name, (model, readings_of, between, trials) in cases.items():
        seeds = range(_FIRST_SEED, _FIRST_SEED + trials)
        held, identified = coverage_over_errors(model, readings_of, between, seeds)
        rows.append((name, trials, f"{identified.sum():.1f} of {len(held)}", f"{held.mean():.0%}", f"{held.min():.0%}"))
    return table(("Case", "Trials", "Identifiable", "Held", "Held, worst parameter"), rows)


def _salt(rig: Model) -> str:
    errors = flow_errors(rig, _TRIALS // 2, _FIRST_SEED, ranged=True)
    better = f"{(errors[:, 2] < errors[:, 1]).sum()} of {len(errors)}"
    header = ("Uncalibrated", "Heads and outlet flow", "With two salt probes", "Trials in which salt helps")
    return table(header, [[*(f"{mean:.2f}%" for mean in errors.mean(axis=0)), better]])
