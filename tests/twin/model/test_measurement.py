import numpy as np
import pytest

from tests.support.town_runs import gauged
from tests.support.watching import variant
from tests.support.wheel import wheel
from twin.model.measurement import Inputs, MeasurementModel
from twin.model.state_vector import Block, Clock, StateVector
from twin.network.state import Moment


def case(name, rig, folder, stream):
    if name == "rig":
        return variant(rig, tracer={"mixing": "fit"}), Inputs({"PZ1": 0.68, "PZ4": 0.64, "QB": 6e-5}, stale=("QB",))
    if name == "wheel":
        return wheel(folder), Inputs({"supply": 1.5, "dose": 3e-5})
    demand = {"d": {"property": "demand_factor", "nodes": "all", "bounds": (0.5, 2)}}
    return variant(gauged("Net1", 0, telemetry=True), parameters=demand), Inputs(
        moment=Moment(9000), clock=Clock(5.3 * 86400, 9000) if stream else None
    )


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("name", ["rig", "wheel", "town"])
def test_the_jacobian_of_every_state_matches_finite_differences(rig, tmp_path, name, stream):
    model, inputs = case(name, rig, tmp_path, stream)
    states = StateVector(model, stream=stream)
    measurement = MeasurementModel(states)
    x = 0.3 * states.sd * np.random.default_rng(0).normal(size=len(states))

    def outputs(x):
        prediction = measurement.predict(x, inputs)
        return np.concatenate([prediction.z, prediction.state.flow])

    numerical = np.array([outputs(x + step) - outputs(x - step) for step in np.diag(1e-3 * states.sd)]).T / 2e-3
    prediction = measurement.predict(x, inputs)
    jacobian = measurement.linearise(prediction)
    flows = measurement.flow_jacobian(prediction, jacobian.gradients.around, np.eye(len(model.network.links))).H
    exact = np.vstack([jacobian.H, flows]) * states.sd
    scale = np.abs(numerical).max(axis=1, keepdims=True)
    np.testing.assert_allclose(exact / scale, numerical / scale, atol=5e-3)
    assert np.abs(numerical[:, states[Block.SUPPLY]]).max() > 0
