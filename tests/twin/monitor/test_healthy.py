"""Healthy rigs that are awkward in the ways that real ones are. None may raise an alert."""

import numpy as np
import pytest

from simulator.examples import RIG
from tests.support.errors import rig_errors
from tests.support.grids import grid
from tests.support.rig_runs import RIG_BENCH, healthy_hour, readings, scenario
from tests.support.watching import Watched, variant, watch_fault
from twin.network.solver import Solver
from twin.readings.reading import Reading
from twin.readings.table import read_table

NAMES = ("PZ1", "PZ2", "PZ3", "PZ4", "Q", "QB", "TDS1", "TDS2")


def busy(rig, seed=0, bench=RIG_BENCH, **more):
    """Twenty minutes with five valve changes and two spells of brine."""
    return readings(
        rig, scenario(rig, bench, seed, 1200, [100, 330, 560, 850, 1000], [(200, 700), (900, None)], **more), seed
    )


AWKWARD = {
    "slow boundaries": {"sensors": {"PZ1": {"interval": 31, "phase": 7}, "QB": {"interval": 45, "phase": 2}}},
    "every sensor at its own pace": {
        "sensors": {n: {"interval": 2 + k * 5 % 9, "phase": k} for k, n in enumerate(NAMES)}
    },
    "sluggish probes": {"sensors": {"TDS1": {"lag": 30}, "TDS2": {"lag": 30}}},
    "smeared fronts": {"quality_step": 3, "errors": {"diameter": 0.03, "loss": 0.05}},
    "four times the stated noise": {"errors": {"noise": 4, "loss": 0.1}},
    "no noise at all": {"errors": {"noise": 0}, "sensors": {}},
    "losses far from the file's": {"parameters": {"k_short": 3.0, "k_long": 7.0}},
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.slow
def test_awkward_sensors_and_pipes(rig, name):
    assert [alert.message for alert in Watched(rig, busy(rig, **AWKWARD[name])).alerts] == []


SITES = {
    "no parameters": {"parameters": dict.fromkeys(("roughness", "k_short", "k_long"))},
    "no background": {"tracer": {"background": None}},
    "default noise": {"sensors": {name: {"sigma": None} for name in NAMES}},
    "probes alone": {"sensors": dict.fromkeys(("PZ2", "PZ3", "Q"))},
    "fitted mixing": {"tracer": {"mixing": "fit"}},
}


@pytest.mark.parametrize("name", SITES)
@pytest.mark.slow
def test_sparse_site_files(rig, name):
    run = Watched(variant(rig, **SITES[name]), busy(rig, 1))
    assert [alert.message for alert in run.alerts] == []
    assert run.twin.status.verdict == "agrees"


SLACK = {
    "brine seeps through a pipe that runs the other way in the model": 117,
    "a probe's little brine comes after the first readings": 338,
    "brine comes out of a slow pipe minutes after it was shut off": 42,
    "such brine is taken for a drifting probe": 52,
    "a valve change turns a slow pipe round": 1064,
    "a probe's only pipe all but stands still": 216,
    "a probe stands in a loop that only the brine flows through": 310,
}


@pytest.mark.parametrize("name", SLACK)
@pytest.mark.slow
def test_pipes_with_hardly_any_flow(tmp_path, name):
    seed = SLACK[name]
    model, bench = grid(tmp_path, seed)
    run = Watched(model, readings(model, healthy_hour(model, bench, seed), seed))
    assert [alert.message for alert in run.alerts] == []


@pytest.mark.parametrize("seed", [504, 536])
@pytest.mark.slow
def test_gauges_that_are_noisier_than_stated_are_no_wear(rig, seed):
    run = Watched(rig, readings(rig, healthy_hour(rig, RIG_BENCH, seed, errors=rig_errors(seed)), seed))
    assert [alert.message for alert in run.alerts] == []


def test_a_rig_that_starts_at_rest_and_pauses_overnight(rig):
    plan = scenario(rig, RIG_BENCH, 2, 900, [200], [(400, None)])
    at_rest = plan.changes[0].model_copy(update={"value": 0.640})
    day = readings(rig, plan.model_copy(update={"changes": (at_rest, *plan.changes[1:])}), 2)
    run = Watched(rig, day + [reading._replace(time=reading.time + 86400) for reading in day])
    assert [alert.message for alert in run.alerts] == []
    assert run.twin.status.verdict == "agrees"


def test_the_measured_experiments_typed_in_by_hand(rig):
    """The ten published experiments, two minutes apart, six times over. They miss the model by 3 stated sigmas."""
    table = read_table([RIG / "table1-calibration.csv", RIG / "table1-validation.csv"], rig)
    order = np.concatenate([np.random.default_rng(seed).permutation(len(table)) for seed in range(6)])
    recorded = [
        Reading(1.8e9 + 120 * tick, name, value)
        for tick, row in enumerate(order)
        for name, value in table.iloc[row].items()
    ]
    run = Watched(rig, recorded)
    assert [alert.message for alert in run.alerts] == []
    late = [abs(c.predicted / c.value - 1) for step in run.steps[20:] for c in step.comparisons if c.sensor == "Q"]
    solver, gauges = Solver(rig.network), rig.gauges
    flows = [gauges.observe(solver.solve(gauges.conditions(dict(row))))[-1] for _, row in table.iterrows()]
    uncalibrated = np.abs(np.array(flows) * 60_000 / table["Q"] - 1)
    assert np.mean(late) < np.mean(uncalibrated) / 2


def test_the_intervals_hold_the_truth(rig):
    estimates = Watched(rig, busy(rig, 4)).twin.parameters
    for name in ("k_short", "k_long"):
        assert estimates[name].low < RIG_BENCH.parameters[name] < estimates[name].high
    assert estimates["k_long"].identifiable
    assert estimates["k_long"].high < 2.5 * estimates["k_long"].low
    assert not estimates["roughness"].identifiable


@pytest.mark.slow
def test_an_hour_at_one_flow_loses_nothing(rig):
    run = watch_fault(rig, after=3500)
    early, late = (
        next(step.recalibration for step in run.steps if step.recalibration and step.time > run.zero + seconds)
        for seconds in (500, 3900)
    )
    width = [np.log(c.parameters["k_long"].high / c.parameters["k_long"].low) for c in (early, late)]
    assert width[1] < 1.25 * width[0]


def test_a_valve_change_is_not_blurred(rig):
    plan = scenario(rig, RIG_BENCH, 5, 400, [300], [])
    changes = [
        change.model_copy(update={"value": value, "ramp": 0})
        for change, value in zip(plan.changes, (0.66, 0.68), strict=True)
    ]
    run = Watched(rig, readings(rig, plan.model_copy(update={"changes": tuple(changes)}), 5))
    flow = {step.time - run.zero: c.predicted for step in run.steps for c in step.comparisons if c.sensor == "Q"}
    assert flow[300] == pytest.approx(flow[399], rel=0.05)
    assert np.std([flow[time] for time in range(210, 300, 3)]) < 0.01 * flow[297]  # raw heads would give 3.5%
