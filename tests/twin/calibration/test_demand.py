"""Demand that follows the meters."""

import numpy as np
import pytest

from tests.support import synthetic
from twin.calibration import calibrate


def readings_of(model, truth, swing, count=24):
    """Each of the district's two zones departs from its pattern by `swing`, with a mean of zero."""
    random = np.random.default_rng(1)
    swings = swing * random.uniform(-1.7, 1.7, (count, 2))
    in_second = np.isin(model.network.nodes, ["E", "F"]).astype(int)
    demand = 1 + (swings - swings.mean(axis=0))[:, in_second]
    exact = synthetic.recording(model, synthetic.true_properties(model, truth), count, demand=demand)
    return exact, synthetic.noisy(model, exact, random)


def worst_logger(agreement):
    return max(errors.rmse for name, errors in agreement.errors.items() if name.startswith("P"))


def test_heads_follow_the_metered_demand_in_fitted_and_held_out_readings():
    model = synthetic.district(["wall"], fit_offset=True)
    exact, _ = readings_of(model, [0.85], 0.3, count=48)
    readings = exact.assign(PD=exact["PD"] + 3.0)
    result = calibrate(model, readings[:24], readings[24:])
    np.testing.assert_allclose(result.values, [0.85, 0, 3, 0, 0], atol=0.02)
    assert max(worst_logger(result.fitted), worst_logger(result.held_out)) < 0.05
    assert result.fitted.demand_meters == result.held_out.demand_meters == ["INLET", "LINK"]
    assert any("INLET, LINK" in remark and "no independent check" in remark for remark in result.remarks)
    by_patterns, _ = readings_of(model, [0.85], 0.0)
    np.testing.assert_allclose(result.fitted.modelled["LINK"], by_patterns["LINK"], rtol=1e-3)


def test_held_out_demand_is_followed_though_the_fitted_kept_its_patterns():
    model = synthetic.district(["wall"])
    result = calibrate(model, readings_of(model, [0.85], 0.0)[1], readings_of(model, [0.85], 0.3)[0])
    assert not result.fitted.demand_meters
    assert worst_logger(result.fitted) < 0.07  # the loggers' noise, without the meters'
    assert worst_logger(result.held_out) < 0.1


def test_a_demand_factor_is_the_meters_mean():
    model = synthetic.district()
    result = calibrate(model, readings_of(model, [0.85, 1.25], 0.2)[1])
    assert result.fitted.demand_meters
    np.testing.assert_allclose(result.values, [0.85, 1.25], atol=0.03)
    assert all(estimate.identifiable for estimate in result.estimates.values())


def test_a_meter_with_gaps_still_sets_the_demand():
    model = synthetic.district(["wall"])
    readings, _ = readings_of(model, [0.85], 0.3)
    readings.iloc[3:6, -1] = readings.iloc[5:7, -2] = np.nan
    assert calibrate(model, readings).values[0] == pytest.approx(0.85, abs=0.01)


def test_derivatives_through_the_meters_match_finite_differences():
    model = synthetic.district()
    values = np.array([0.85, 1.25])
    problem = calibrate(model, readings_of(model, values, 0.2)[0]).problem
    problem.settle(values, is_fitted=True)
    ahead, behind = (np.dstack([problem.predict(values + step) for step in size * np.eye(2)]) for size in (1e-3, -1e-3))
    difference, exact = (ahead - behind) / 2e-3, problem.linearise(values).by_variable
    assert np.all(np.abs(exact - difference).max(axis=(0, 2)) <= 0.02 * np.abs(difference).max(axis=(0, 2)))


def test_a_flow_valve_that_is_set_to_zero_parts_two_zones():
    inp = synthetic.DISTRICT.replace("[PATTERNS]", "[VALVES]\nV B F 100 FCV 0\n[PATTERNS]")
    plain = synthetic.district(["wall"])
    setting = {"measures": "setting", "link": "V", "unit": "L/s", "boundary": True}
    model = synthetic.site_of(synthetic.model_from(inp), plain.site.sensors | {"V": setting}, plain.site.parameters)
    result = calibrate(model, readings_of(plain, [0.85], 0.3)[0].assign(V=0.0))
    assert worst_logger(result.fitted) < 0.05
