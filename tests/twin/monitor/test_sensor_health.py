import numpy as np
import pytest

from tests.support.rig_runs import RIG_BENCH, faulty_run, readings
from tests.support.watching import Watched, watch_fault


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "stuck", "sensor": "TDS1"}, "stuck"),
        ({"kind": "stuck", "sensor": "Q"}, "stuck"),
        ({"kind": "silent", "sensor": "PZ2"}, "silent"),
        ({"kind": "out_of_range", "sensor": "TDS2", "value": 65535}, "out_of_range"),
        ({"kind": "spike", "sensor": "TDS1", "size": 500, "chance": 0.15}, "spiking"),
        ({"kind": "spike", "sensor": "PZ1", "size": 0.05, "chance": 0.15}, "spiking"),
    ],
)
@pytest.mark.slow
def test_a_faulty_sensor_is_set_aside_until_it_recovers(rig, fault, cause):
    run = watch_fault(rig, fault | {"end": 750}, after=480)
    assert run.kinds == ["sensor_fault"]
    assert run.causes() == [(cause, fault["sensor"])]
    assert run.status(740).set_aside == (fault["sensor"],)
    assert run.alerts[0].ended - run.zero >= 750
    assert (run.twin.status.verdict, run.twin.status.set_aside) == ("agrees", ())


def test_probes_that_never_report_observe_nothing(rig):
    recorded = readings(rig, faulty_run(rig, RIG_BENCH, 0, after=0)[0], 0)
    status = Watched(rig, [reading for reading in recorded if not rig.gauges[reading.sensor].is_salt]).twin.status
    assert (status.verdict, status.splits_observed) == ("unknown", False)


def test_one_spike_raises_nothing(rig):
    spikes = [
        {"kind": "spike", "sensor": "TDS1", "size": 900},
        {"kind": "spike", "sensor": "PZ1", "size": 0.1, "start": 700},
    ]
    assert watch_fault(rig, *spikes).alerts == []


def test_the_other_sensors_go_on_without_a_faulty_one(rig):
    run = watch_fault(rig, {"kind": "stuck", "sensor": "TDS2", "start": 400}, {"kind": "blockage", "pipe": "M3-D3"})
    assert run.kinds == ["sensor_fault", "flow_split"]
    assert "TDS2" not in run.alerts[1].sensors


@pytest.mark.parametrize("kind", ["silent", "stuck"])
def test_a_lost_boundary_is_estimated(rig, kind):
    plan = faulty_run(rig, RIG_BENCH, 0, {"kind": kind, "sensor": "PZ1"})[0]
    turned = plan.changes[-1].model_copy(update={"value": 0.70, "start": 560, "ramp": 0})
    run = Watched(rig, readings(rig, plan.model_copy(update={"changes": (*plan.changes, turned)}), 0))
    assert run.kinds == ["sensor_fault"]
    assert run.twin.status.verdict == "agrees"
    assert "Without PZ1" in run.twin.status.reason
    assert run.steps[-1].head[rig.network.node_index["IN"]] == pytest.approx(0.70, abs=0.005)


@pytest.mark.parametrize("noise", [0.0, 0.0002, 0.0005])
@pytest.mark.slow
def test_a_quiet_coarse_piezometer_is_not_stuck(rig, noise):
    coarse = {name: {"noise": noise, "resolution": 0.001} for name in ("PZ1", "PZ2", "PZ3", "PZ4")}
    assert watch_fault(rig, sensors=coarse, after=900).alerts == []


def test_a_clock_far_ahead_is_reported_and_starves_nobody(rig):
    recorded = readings(rig, faulty_run(rig, RIG_BENCH, 0, {"kind": "blockage", "pipe": "D3-D4"})[0], 0)
    zero = recorded[0].time
    broken = [r._replace(time=r.time + 4e9) if r.sensor == "PZ3" and r.time > zero + 200 else r for r in recorded]
    run = Watched(rig, broken)
    assert run.kinds == ["sensor_fault", "flow_split"]
    assert run.alerts[0].candidates[0].cause == "clock"
    assert run.twin.late == sum(r.time > zero + 1e9 for r in broken) - 3  # the last three may yet be confirmed
    np.testing.assert_array_equal([step.time for step in run.steps], np.unique([r.time for r in recorded]))
