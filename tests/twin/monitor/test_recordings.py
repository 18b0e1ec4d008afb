"""The example's five synthetic recordings, which plain EPANET made."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from simulator.examples import RIG
from tests.support.watching import Watched
from twin.readings.table import read_table, readings_of

FAULT = datetime(2026, 3, 2, 9, 32, 30, tzinfo=UTC).timestamp()


def watch(rig, name):
    return Watched(rig, list(readings_of(read_table(RIG / "runs" / f"{name}.csv", rig))))


@pytest.fixture(scope="module")
def healthy(rig):
    return watch(rig, "healthy")


def test_a_healthy_run_raises_nothing(healthy):
    assert healthy.events == []
    assert sum(step.recalibration is not None for step in healthy.steps) >= 30


def test_without_brine_the_splits_are_unobserved(healthy):
    before, during = healthy.status(600), healthy.status(1800)
    assert (before.verdict, before.splits_observed) == ("unknown", False)
    assert "unobserved" in before.reason
    assert (during.verdict, during.splits_observed) == ("agrees", True)


def test_the_bands_hold_about_95_percent(healthy):
    for sensor in ("PZ2", "PZ3", "Q", "TDS1", "TDS2"):
        inside = [c.low <= c.value <= c.high for step in healthy.steps for c in step.comparisons if c.sensor == sensor]
        assert 0.93 < sum(inside) / len(inside) < 0.998, sensor


def test_a_closed_pipe_is_named(rig):
    run = watch(rig, "closed-D3-D4")
    (alert,) = run.alerts
    assert {event.alert.kind for event in run.events} == {"flow_split"}
    assert 0 < alert.raised - FAULT <= 60
    assert alert.ended is None  # the brine stops, and the pipe is still closed
    assert run.causes() == [("blockage", "D3-D4")]
    assert alert.message.startswith("TDS1 reads 9")
    assert "since 09:32:30. " in alert.message
    assert "Heads and flows are normal. Most likely: pipe D3-D4 blocked (9" in alert.message
    assert alert.onset == FAULT
    assert run.status(alert.raised - run.zero + 30).calibration_held
    joined = [step for step in run.steps if step.time > alert.raised + 300]  # the twin goes on with the pipe closed
    assert sum(step.recalibration is not None for step in joined) >= 10
    assert np.mean([c.low <= c.value <= c.high for step in joined for c in step.comparisons]) > 0.93
    assert {step.status.verdict for step in joined} == {"diverges"}


@pytest.mark.slow
def test_a_leak_is_placed_and_sized(rig):
    run = watch(rig, "leak-D2")
    assert run.kinds == ["leak"]
    assert run.causes() == [("leak", "D2")]
    assert run.alerts[0].candidates[0].size == pytest.approx(4 / 60, rel=0.2)


@pytest.mark.slow
def test_a_frozen_probe_is_a_sensor_fault(rig):
    run = watch(rig, "stuck-TDS2")
    assert run.kinds == ["sensor_fault"]
    assert run.causes() == [("stuck", "TDS2")]
    assert run.twin.status.set_aside == ("TDS2",)


@pytest.mark.slow
def test_fouling_is_followed_and_reported(rig):
    run = watch(rig, "fouling")
    assert run.kinds == ["parameter_drift"]
    assert "Head losses have slowly grown" in run.alerts[0].message
    late = [c.value / c.predicted - 1 for step in run.steps[-200:] for c in step.comparisons if c.sensor == "Q"]
    assert abs(sum(late) / len(late)) < 0.01


def test_a_twin_of_five_minutes_sees_a_closure_that_moves_a_probe_by_a_fifth(rig):
    """A synthetic run from the demo, at one operating point. D4-E4 closes after five minutes."""
    recording = Path(__file__).parents[2] / "cases" / "young-twin" / "readings.csv"
    assert Watched(rig, list(readings_of(read_table(recording, rig)))).kinds == ["flow_split"]
