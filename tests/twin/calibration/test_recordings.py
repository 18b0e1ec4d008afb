from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simulator.examples import RIG
from tests.support import synthetic
from tests.support.zoo import path_of, plain_epanet
from twin.calibration import calibrate
from twin.errors import InputError
from twin.model import Model
from twin.network.export import calibrated_model
from twin.network.inp import read_inp
from twin.network.solver import Solver
from twin.network.state import Moment
from twin.readings.table import read_table

TRUTH = [0.9, 1.1, 0.85, 1.08]


def net3(**options):
    return synthetic.town(read_inp(path_of("Net3")), groups=3, pressures=8, **options)


def recorded_by_plain_epanet(model, hours):
    wn = calibrated_model(model, synthetic.true_properties(model, TRUTH))
    wn.options.time.duration = hours * 3600
    results, columns = plain_epanet(wn), {}
    for name, sensor in model.site.sensors.items():
        if sensor.node:
            columns[name] = results.node["pressure"][sensor.node]
        else:
            is_flow = sensor.measures == "flow"
            columns[name] = (
                results.link["flowrate"][sensor.link] * 1000 if is_flow else results.link["status"][sensor.link]
            )
    table = pd.DataFrame(columns).astype(float)
    return table.set_axis((synthetic.MIDNIGHT + pd.to_timedelta(table.index, "s")).rename("time"))


@pytest.mark.parametrize(
    "options", [{"statuses": True}, {}, {"levels": "compared"}, {"levels": None}], ids=lambda options: str(options)
)
@pytest.mark.slow
def test_a_day_of_plain_epanet_gives_back_its_parameters(options):
    model = net3(**options)
    readings = recorded_by_plain_epanet(model, 36)
    result = calibrate(model, readings[:24], readings[24:])
    np.testing.assert_allclose(result.values, TRUTH, atol=0.004)
    assert max(errors.rmse for name, errors in result.held_out.errors.items() if name.startswith("P")) < 0.02


def test_a_tanks_level_alone_gives_the_demand():
    wn = read_inp(path_of("Net1"))
    level = {"measures": "level", "node": "2", "unit": "m", "sigma": 0.01}
    demand = {"property": "demand_factor", "nodes": "all", "bounds": (0.5, 1.5)}
    model = synthetic.site_of(wn, {"level": level}, {"demand": demand})
    readings = synthetic.recording(model, synthetic.true_properties(model, [1.12]))[5:]
    assert calibrate(model, readings).values[0] == pytest.approx(1.12, abs=0.002)


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_derivatives_through_tanks_and_controls_match_finite_differences(name):
    """Each pump is switched by a tank's level, at a time that depends on the parameters."""
    model = synthetic.town(read_inp(path_of(name)), groups=2, pressures=4, levels="compared")
    values = np.array([1.02, 0.97, 1.05])
    readings = synthetic.recording(model, synthetic.true_properties(model, values))
    assert readings.filter(regex="^Q").iloc[:, -1].eq(0).diff().sum() >= 1
    problem = calibrate(model, readings).problem
    exact = problem.linearise(values, np.zeros((24, 0))).by_variable
    ahead, behind = (np.dstack([problem.predict(values + step) for step in size * np.eye(3)]) for size in (5e-4, -5e-4))
    difference = (ahead - behind) / 1e-3
    # EPANET rounds the time of a switch to the second, which limits the differences.
    assert np.all(np.abs(exact - difference).max(axis=(0, 2)) <= 0.01 * np.abs(difference).max(axis=(0, 2)) + 1e-6)


def test_sensors_may_report_at_different_moments():
    model = net3()
    readings = synthetic.recording(model, synthetic.true_properties(model, TRUTH), count=72, seconds=300)
    apart = [readings[[name]][turn % 3 :: 3] for turn, name in enumerate(readings)]
    result = calibrate(model, pd.concat(apart, axis=1, sort=True))
    np.testing.assert_allclose(result.values, TRUTH, atol=0.01)
    assert all(errors.snapshots == 24 for errors in result.fitted.errors.values())


def test_a_long_recording_is_sampled_across_its_whole_length():
    model = net3(statuses=True)
    readings = synthetic.recording(model, synthetic.true_properties(model, TRUTH), count=96)
    times = calibrate(model, readings, snapshots=12).fitted.measured.index
    assert ((times - readings.index[0]) // pd.Timedelta(hours=8)).tolist() == list(range(12))
    assert times.hour.nunique() > 3


def test_the_rigs_recording_with_salt_gives_the_losses_that_made_it(rig):
    readings = read_table(RIG / "runs" / "healthy.csv", rig)
    plain, salted = (calibrate(rig, readings, salt=salt, snapshots=60) for salt in (None, True))
    assert not plain.estimates["k_short"].identifiable
    assert salted.estimates["k_short"].identifiable
    for result in plain, salted:
        assert result.estimates["k_short"].low < 1.2 < result.estimates["k_short"].high
        assert result.estimates["k_long"].low < 1.5 < result.estimates["k_long"].high
        assert result.fitted.errors["Q"].mape < 2
    passing = salted.fitted.measured["TDS1"].between_time("09:16:00", "09:16:50")  # the brine's front
    assert len(passing)
    assert passing.isna().all()


def test_readings_before_the_models_start_are_refused(rig):
    late = Model(rig.site.model_copy(update={"start": pd.Timestamp("2026-03-03", tz="UTC")}), rig.wn)
    with pytest.raises(InputError, match="before the site's `start`"):
        calibrate(late, read_table(RIG / "runs" / "healthy.csv", rig))


def test_a_pump_that_is_switched_by_hand_is_taken_as_the_readings_show_it():
    model = synthetic.town(read_inp(path_of("Net1")), groups=1, pressures=4)
    truth = synthetic.true_properties(model, [0.9, 1.1])
    readings = synthetic.recording(model, truth)
    conditions = model.gauges.conditions({"L2": readings["L2"].iloc[3]})
    stopped = replace(conditions, status={model.network.link_index["9"]: False})
    state = Solver(model.network).solve(stopped, truth, Moment(3 * 3600))
    readings.iloc[3, :-1] = [
        gauge.from_si(value) for gauge, value in zip(model.gauges.hydraulic, model.gauges.observe(state), strict=True)
    ]
    result = calibrate(model, readings)
    assert max(errors.rmse for errors in result.fitted.errors.values()) < 0.05
    assert any("In 1 of the fitted snapshots, 9 is taken as" in remark for remark in result.remarks)
