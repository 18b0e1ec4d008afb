"""Offsets are those of the model as it is reported."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support import synthetic
from twin.calibration import calibrate
from twin.model import load_model
from twin.readings.table import read_table

CASE = Path(__file__).parents[2] / "cases" / "wrong-offsets"


@pytest.fixture(scope="module")
def model():
    return load_model(CASE / "site.toml")


@pytest.fixture(scope="module")
def readings(model):
    return read_table(CASE / "log.csv", model)


@pytest.mark.parametrize("offset", [7.0, 48.0, -30.0])
def test_a_gross_offset_stays_with_its_own_logger(model, readings, offset):
    result = calibrate(model, readings.assign(PD=readings["PD"] - 7 + offset))
    for name, true in ("PB", 0.0), ("PC", 0.0), ("PD", offset):
        estimate = result.estimates[f"offset.{name}"]
        assert estimate.value == pytest.approx(true, abs=0.05)
        assert estimate.low < true < estimate.high
        assert estimate.identifiable
        assert result.fitted.errors[name].rmse < 0.06


@pytest.mark.parametrize("offset", [0.5, 7.0])
def test_an_offset_that_is_not_fitted_does_not_pass_to_others_through_a_boundary(model, readings, offset):
    readings = readings.assign(PD=readings["PD"] - 7 + offset)
    result = calibrate(synthetic.altered(model, PD={"fit_offset": False}), readings)
    for name in "PB", "PC":
        assert result.estimates[f"offset.{name}"].value == pytest.approx(0, abs=0.05)
        assert result.fitted.errors[name].rmse < 0.06
    assert any("one side" in remark and "PD" in remark for remark in result.remarks)


def test_a_boundary_with_a_constant_error_is_named(model, readings):
    plain = synthetic.altered(model, **{name: {"fit_offset": False} for name in ("PB", "PC", "PD")})
    result = calibrate(plain, readings.assign(PD=readings["PD"] - 7, SET=readings["SET"] + 5))
    assert any("constant error in the boundary SET" in remark for remark in result.remarks)


@pytest.mark.parametrize("seed", range(3))
def test_pipes_unlike_their_group_leave_no_bias_at_a_logger_with_an_offset(seed):
    model, random = synthetic.district(["wall"], fit_offset=True), np.random.default_rng(seed)
    losses = 1 + 0.05 * random.standard_normal(len(model.network.links))
    exact = synthetic.recording(model, replace(synthetic.true_properties(model, [0.85]), loss_factor=losses))
    errors = calibrate(model, synthetic.noisy(model, exact, random)).fitted.errors
    assert max(abs(errors[f"P{node}"].bias) for node in "BDEF") < 0.05
