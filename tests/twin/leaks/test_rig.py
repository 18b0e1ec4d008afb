import numpy as np
import pandas as pd
import pytest

from simulator import Scenario, simulate
from simulator.examples import RIG
from twin.errors import InputError, InputWarning
from twin.faults.kinds import Leak
from twin.leaks import find_leaks
from twin.leaks.snapshot import BASELINE
from twin.leaks.spare import working_inputs
from twin.leaks.stretches import flush_times, steady_stretches
from twin.leaks.tables import snapshots_of
from twin.model.measurement import MeasurementModel
from twin.model.state_vector import StateVector
from twin.network.solver import Solver
from twin.readings.table import read_table


def snapshots(model, readings, baseline=None):
    states = StateVector(model)
    return snapshots_of(MeasurementModel(states), np.zeros(len(states)), readings, baseline)


def recording(rig, fault):
    """An uncalibrated rig with brine, in which something happens after 12 of 24 minutes."""
    scenario = Scenario(
        duration="24min",
        parameters={"k_short": 2.0, "k_long": 2.5},
        errors={"loss": 0.1, "offset": 0.5, "gain": 0.01},
        brine=[{"flow": 3.0, "unit": "L/min"}],
        faults=[{**fault, "start": "12min"}],
    )
    return simulate(rig, scenario, 4)


@pytest.mark.slow
def test_salt_narrows_down_a_leak_that_opens_during_a_recording(rig):
    table = recording(rig, {"kind": "leak", "node": "E3", "flow": 3.0, "unit": "L/min"})
    findings = find_leaks(rig, table, advise=False)
    without = find_leaks(rig, table.drop(columns=["TDS1", "TDS2"]), advise=False)
    (truth,) = (each for each in findings.hypotheses if list(each.leaks) == ["E3"])

    assert findings.count_probabilities[0] < 0.01
    assert findings.since - table.index[0].timestamp() == pytest.approx(720, abs=15)
    assert truth.leaks["E3"] * 60_000 == pytest.approx(3.0, rel=0.15)
    assert findings.node_probabilities["E3"] > 2 * without.node_probabilities["E3"]


def test_a_closed_pipe_is_not_passed_off_as_a_leak(rig):
    findings = find_leaks(rig, read_table(RIG / "runs" / "closed-D3-D4.csv", rig).iloc[320:900])

    assert findings.closed_pipe == "D3-D4"
    assert findings.ambiguous
    assert not findings.explained


def test_the_measured_experiments_show_no_leak(rig):
    readings, baseline = (read_table(RIG / f"table1-{part}.csv", rig) for part in ("validation", "calibration"))

    assert find_leaks(rig, readings, baseline, advise=False).hypotheses[0].leaks == {}


def test_signatures_with_salt_agree_with_finite_differences(rig):
    measurement = MeasurementModel(StateVector(rig))
    x, inputs = np.zeros(len(measurement.states)), working_inputs(measurement)
    nodes = [rig.network.node_index[name] for name in ("D2", "M3", "E5")]
    leaks = [Leak(node, 1e-5) for node in nodes]
    prediction = measurement.predict(x, inputs, leaks)
    moved = [[measurement.predict(x, inputs, [*leaks, Leak(node, step)]).z for step in (1e-7, -1e-7)] for node in nodes]
    slopes = np.array([(more - less) / 2e-7 for more, less in moved]).T

    assert measurement.by_leaks(prediction, nodes) == pytest.approx(slopes, rel=0.02, abs=1e-3)
    assert measurement.linearise(prediction).gradients.demand[:, nodes] == pytest.approx(slopes, rel=0.02, abs=1e-3)


def test_the_flush_time_behind_one_pipe_is_its_travel_time(rig):
    network = rig.network
    state, inlet = Solver(network).solve(), network.link_index["INLET"]
    volume = network.length[inlet] * np.pi * network.properties.diameter[inlet] ** 2 / 4

    assert flush_times(network, state)[network.end[inlet]] == pytest.approx(volume / state.flow[inlet], rel=1e-4)


def test_stretches_end_at_the_steps_and_nowhere_else():
    scores = np.random.default_rng(0).standard_normal((900, 3))
    scores[300:, 0] += 3
    scores[700:, 2] -= 4
    scores[::2, 1] = np.nan

    assert [rows.start for rows in steady_stretches(scores, [0, 900], 50)] == pytest.approx([0, 300, 700], abs=2)


def test_many_experiments_are_merged_without_losing_a_reading(rig):
    table = pd.concat([read_table(RIG / "table1-calibration.csv", rig)] * 10)
    baseline = [each for each in snapshots(rig, table.iloc[:1], table) if each.phase == BASELINE]

    assert [each.sigma[0] for each in baseline] == pytest.approx([0.001 / 10**0.5] * 6)
    assert sorted(each.values[2] * 60_000 for each in baseline) == pytest.approx(sorted(set(table["Q"])))


def test_salt_that_never_settles_is_left_out_with_a_warning(rig):
    with pytest.warns(InputWarning, match="salt readings are left out"):
        snapshots(rig, read_table(RIG / "runs" / "healthy.csv", rig).iloc[:10])


def test_readings_of_boundaries_alone_are_refused(rig):
    with pytest.raises(InputError, match="no usable value in the baseline"):
        find_leaks(rig, pd.DataFrame({"Q": [20.0]}), pd.DataFrame({"PZ1": [0.66]}))
