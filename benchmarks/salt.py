"""Salt transport against EPANET and against measurements, and the three-phase salt test."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.measure import cpu_seconds, table, third_party
from simulator import read_scenario, simulate
from simulator.examples import RIG
from tests.support import fluoride, quality
from tests.support.errors import rig_errors
from twin.calibration import calibrate
from twin.model import Model, load_model
from twin.monitor import Twin
from twin.readings.table import read_table, readings_of
from twin.salt_test import evaluate_salt_test

_RUNS = 40
_FIRST_SEED = 33000
_LPM = 1 / 60_000


def figures() -> dict[str, str]:
    rig = load_model(RIG / "site.toml")
    return {
        "salt-transport": _transport(),
        "salt-paper": _paper(rig),
        "salt-test-simulated": _simulated(rig),
        "salt-fluoride": _fluoride(),
    }


def _transport() -> str:
    rows = []
    for name, wn, every in (
        ("Rig, 1 h", quality.rig_with_fronts(), 3),
        ("Net3, 24 h", quality.net3_with_fronts(), 300),
    ):
        found, model = quality.agreement(wn, every), quality.model_of(wn)
        ours = cpu_seconds(lambda model=model, every=every: quality.by_transport(model, every))
        theirs = cpu_seconds(lambda wn=wn, every=every: quality.by_epanet(wn, every))
        shares = f"{found.share:.0%}", f"{found.worst:.2%}", f"{found.rms:.2%}"
        rows.append([name, f"{every} s", *shares, f"{ours / theirs:.2f}"])
    header = "Sampled every", "Samples away from fronts", "Worst difference there", "RMS, fronts included"
    return table(["Network", *header, "Processor time over EPANET's"], rows)


def _paper(rig: Model) -> str:
    calibration = calibrate(rig, read_table(RIG / "table1-calibration.csv", rig))
    rows = []
    for number in (1, 2):
        readings = read_table(RIG / f"salt-test-{number}.csv", rig)
        rise = (readings["Q"].iloc[1] - readings["Q"].iloc[0]) * _LPM
        for label, fitted in (("`rig.inp`", None), ("calibrated", calibration)):
            for origin, flow in (("brine alone", None), ("rise", rise)):
                test = evaluate_salt_test(rig, readings, calibration=fitted, brine_flow=flow)
                probes = (
                    f"{probe.measured:.3f} / {probe.modelled:.3f}, "
                    f"{probe.modelled / probe.measured - 1:+.1%}, {probe.verdict}"
                    for probe in test.probes.values()
                )
                rows.append(
                    [number, label, f"{test.brine_flow / _LPM:.2f}, {origin}", *probes, len(test.unchecked or ())]
                )
    probes_header = (f"{name}, measured / modelled, g/L" for name in ("TDS1", "TDS2"))
    return table(["Test", "Coefficients", "Brine, L/min", *probes_header, "Pipes unchecked, of 64"], rows)


def _simulated(rig: Model) -> str:
    scenario = read_scenario(RIG / "scenarios" / "salt-test.toml", rig)
    with warnings.catch_warnings(action="ignore"):
        seeds = range(_FIRST_SEED, _FIRST_SEED + _RUNS)
        plans = [scenario.model_copy(update={"errors": type(scenario.errors)(**rig_errors(seed))}) for seed in seeds]
        tests = [evaluate_salt_test(rig, simulate(rig, plan, seed)) for plan, seed in zip(plans, seeds, strict=True)]
    (brine,) = scenario.brine
    found = np.array([(test.background, test.strength, test.brine_flow / _LPM) for test in tests])
    errors = np.abs(found / [rig.site.tracer.background, brine.strength, brine.flow] - 1)
    agreeing = sum(probe.verdict == "agrees" for test in tests for probe in test.probes.values())
    rows = [
        [name, *(f"{error:.1%}" for error in row)]
        for name, row in (("Median", np.median(errors, 0)), ("Worst", errors.max(0)))
    ]
    return (
        table([f"Error in {_RUNS} runs", "Background", "Brine strength", "Brine flow"], rows)
        + f"\n\n{agreeing} of the {2 * _RUNS} probes were found to agree."
    )


def _fluoride() -> str:
    with tempfile.TemporaryDirectory() as folder:
        site, recording = fluoride.write_study(Path(folder), third_party)
        model = load_model(site)
        twin, readings = Twin(model), readings_of(read_table(recording, model))
    comparisons = [comparison for step in twin.feed(readings) + twin.finish() for comparison in step.comparisons]
    hourly, exact = fluoride.epanet_errors(third_party), fluoride.epanet_errors(third_party, 60)
    rows = []
    for node, plain in hourly.items():
        ours = np.sqrt(np.mean([(c.value - c.predicted) ** 2 for c in comparisons if c.sensor == f"F{node}"]))
        rows.append([node, f"{exact[node]:.3f}", f"{plain:.3f}", f"{ours:.3f}", f"{ours / plain:.2f}"])
    return table(
        [
            "Node",
            "EPANET, at each sample's minute",
            "EPANET, between hourly reports",
            "`replay`",
            "Ratio of the last two",
        ],
        rows,
    )
