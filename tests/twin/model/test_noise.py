import numpy as np
import pytest

from tests.support.quality import model_of
from tests.support.sketch import sketch
from twin.model.measurement import Inputs, MeasurementModel
from twin.model.noise import reading_noise
from twin.model.state_vector import StateVector


def test_each_term_is_what_a_branched_network_gives_by_hand():
    sensors = {
        "R": {"measures": "head", "node": "R", "unit": "m", "boundary": True},
        "Q": {"measures": "flow", "link": "R-A", "unit": "L/s"},
        "H": {"measures": "head", "node": "A", "unit": "m"},
    }
    states = StateVector(model_of(sketch({"R": 10}, {"A": 0.003, "B": 0.004}, "R-A A-B"), sensors=sensors))
    measurement = MeasurementModel(states)
    jacobian = measurement.linearise(measurement.predict(np.zeros(len(states)), Inputs({"R": 10.0})))
    table = reading_noise(states, jacobian, np.array([1e-4, 0.01]), np.full(2, 0.5), np.array([0.02**2])).table(states)
    assert table["sensor"].tolist() == pytest.approx([0.5e-4, 0.005])
    assert table["boundaries"].tolist() == pytest.approx([0, 0.02], abs=1e-9)
    assert table.loc["Q", "demand"] == pytest.approx(0.5 * 0.1 * np.hypot(0.005, 0.2 * 0.007), rel=1e-3)
