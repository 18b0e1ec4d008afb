import numpy as np
import pandas as pd
import pytest

from tests.support import synthetic
from tests.support.zoo import devices_inp, model_from
from twin.calibration import calibrate
from twin.errors import InputError, InputWarning

TRUTH = [0.01, 1.2, 1.5]
LOSS = {"property": "minor_loss", "pipes": "all", "bounds": (0, 11)}


@pytest.fixture
def random():
    return np.random.default_rng(3)


@pytest.fixture(scope="module")
def exact(rig):
    return synthetic.rig_experiments(rig, synthetic.true_properties(rig, TRUTH), count=10)


@pytest.fixture(scope="module")
def one_loss(rig):
    return synthetic.altered(rig, {"k": LOSS})


def readings_with(model, value, count=10):
    return synthetic.rig_experiments(model, synthetic.true_properties(model, [value]), count)


@pytest.mark.parametrize("law", ["H-W", "D-W", "C-M"])
def test_every_property_is_recovered_at_once(law):
    wn = model_from(devices_inp(law, pressure_driven=True))
    sensors = {name: {"measures": "head", "node": name, "unit": "m", "sigma": 1e-3} for name in "ABCEGHIM"}
    sensors |= {name: {"measures": "flow", "link": name, "unit": "L/s", "sigma": 1e-3} for name in ("AB", "BK", "PRV")}
    sensors["level"] = {"measures": "level", "node": "T", "unit": "m", "sigma": 1e-3, "boundary": True}
    parameters = {
        "wall": {"property": "roughness", "pipes": ["BK", "GE"], "relative": True, "bounds": (0.5, 2)},
        "bend": {"property": "minor_loss", "pipes": ["CT"], "bounds": (0, 100)},
        "bore": {"property": "diameter", "pipes": ["DE"], "bounds": (50, 150)},
        "use": {"property": "demand_factor", "nodes": "all", "bounds": (0.5, 2)},
        "leak": {"property": "leak_coefficient", "nodes": ["B"], "bounds": (0, 1)},
    }
    model, truth = synthetic.site_of(wn, sensors, parameters), [1.15, 30, 85, 0.8, 0.12]
    levels = [{"level": level} for level in (1.0, 3.0, 5.0)]
    result = calibrate(model, synthetic.experiments(model, synthetic.true_properties(model, truth), levels))
    np.testing.assert_allclose(result.values, truth, rtol=0.01)
    assert all(estimate.verdict == "identified" for estimate in result.estimates.values())


@pytest.mark.slow
def test_noisy_boundaries_are_not_taken_at_their_word(one_loss, random):
    """Heads that are read to 3 mm, across a drop of 12 to 36 mm, must not bias the fit."""
    model = synthetic.altered(one_loss, PZ1={"sigma": 0.003}, PZ4={"sigma": 0.003})
    result = calibrate(model, synthetic.noisy(model, readings_with(model, 1.5, count=400), random))
    assert result.values[0] == pytest.approx(1.5, abs=0.05)
    assert result.uncertainty.noise == 1  # the boundaries' noise explains the scatter


@pytest.mark.parametrize(
    ("sensor", "wrong", "named"),
    [("Q", 160.0, "Q in"), ("Q", 0.0, "all of"), ("PZ2", 0.066, "PZ2 in"), ("PZ1", 6.65, "all of")],
)
def test_a_typing_error_is_left_out_and_named(one_loss, random, sensor, wrong, named):
    readings = synthetic.noisy(one_loss, readings_with(one_loss, 1.5), random)
    without = calibrate(one_loss, readings.drop(index="4")).values[0]
    readings.loc["4", sensor] = wrong
    result = calibrate(one_loss, readings)
    assert result.values[0] == pytest.approx(without, abs=0.04)
    assert len(result.remarks) == 1
    assert result.remarks[0].endswith(f": {named} experiment 4.")


@pytest.mark.parametrize("sensor", ["PZ2", "PZ4"])
def test_an_offset_is_fitted_where_asked(one_loss, sensor):
    readings = readings_with(one_loss, 1.5)
    readings[sensor] += 0.008
    result = calibrate(synthetic.altered(one_loss, **{sensor: {"fit_offset": True}}), readings)
    assert result.estimates[f"offset.{sensor}"].value == pytest.approx(0.008, abs=1e-4)
    assert result.estimates["k"].value == pytest.approx(1.5, abs=0.02)
    assert result.fitted.errors["PZ2"].rmse < 1e-4


def test_an_offset_that_is_not_fitted_is_pointed_out(one_loss):
    readings = readings_with(one_loss, 1.5)
    readings["PZ3"] += 0.02
    result = calibrate(one_loss, readings)
    assert any("PZ3" in remark and "fit_offset" in remark for remark in result.remarks)
    assert result.estimates["k"].low < 1.5 < result.estimates["k"].high


@pytest.mark.parametrize("factor", [1 / 60, -1])
def test_a_wrong_unit_or_direction_is_pointed_out(rig, exact, factor):
    remarks = calibrate(rig, exact.assign(Q=exact["Q"] * factor)).remarks
    assert any("most readings of Q. Check the unit" in remark for remark in remarks)


def test_a_prior_weighs_against_the_readings(rig, one_loss):
    readings = readings_with(one_loss, 1.5)
    sure, vague = (
        calibrate(synthetic.altered(rig, {"k": LOSS | {"prior": (1.4, spread)}}), readings).estimates["k"]
        for spread in (0.002, 2.0)
    )
    assert (sure.value, vague.value) == pytest.approx((1.4, 1.5), abs=0.003)
    assert vague.identifiable
    assert not sure.identifiable  # what is known of it comes from the prior


def test_a_warm_start_gives_the_same_fit_sooner(rig, exact, random):
    readings = synthetic.noisy(rig, exact, random)
    cold = calibrate(rig, readings, start={"k_long": 9.0})
    warm = calibrate(rig, readings, start={name: estimate.value for name, estimate in cold.estimates.items()})
    assert warm.solves < cold.solves
    assert warm.estimates["k_long"].value == pytest.approx(cold.estimates["k_long"].value, abs=0.03)
    with pytest.warns(InputWarning, match='"k_lnog" is not used. Did you mean "k_long"'):
        calibrate(rig, readings, start={"k_lnog": 1.0})


def test_missing_readings_are_skipped(one_loss):
    readings = readings_with(one_loss, 1.5)
    readings.loc[["1", "2", "5"], "Q"] = readings.loc[["2", "3"], "PZ2"] = readings.loc["2", "PZ3"] = np.nan
    result = calibrate(one_loss, readings)
    assert result.values[0] == pytest.approx(1.5, abs=0.01)
    assert {name: errors.snapshots for name, errors in result.fitted.errors.items()} == {"PZ2": 8, "PZ3": 9, "Q": 7}


def test_there_must_be_something_to_fit_and_to_compare(rig, exact):
    with pytest.raises(InputError, match="nothing to fit"):
        calibrate(synthetic.altered(rig, {}), exact)
    with pytest.raises(InputError, match="at least one of: PZ2, PZ3, Q"):
        calibrate(rig, exact[["PZ1", "PZ4"]])
    with pytest.raises(InputError, match="in the held-out readings, there are no readings"):
        calibrate(rig, exact, pd.DataFrame({"PZ1": [0.66]}))
    with pytest.raises(InputError, match="no readings of a salt probe"):
        calibrate(rig, exact, salt=True)
