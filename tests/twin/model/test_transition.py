from dataclasses import replace

import numpy as np
import pytest

from tests.support.town_runs import gauged
from twin.estimation.kalman import Gaussian
from twin.estimation.subspace import Subspace
from twin.model.measurement import Inputs, MeasurementModel
from twin.model.state_vector import Block, Clock, StateVector
from twin.model.transition import Interval, TransitionModel
from twin.network.state import Moment


@pytest.mark.parametrize(
    ("name", "seconds", "tolerance"), [("Net1", 900, 0.005), ("Net3", 900, 0.005), ("Net1", 7200, 0.03)]
)
def test_the_tanks_jacobian_matches_finite_differences_of_epanets_run(name, seconds, tolerance):
    model = gauged(name, 0, telemetry=False)
    network, states = model.network, StateVector(model, stream=True)
    measurement, subspace = (
        MeasurementModel(states),
        Subspace(states.sd, states.tracked, 0, np.zeros((0, 0), np.float32)),
    )
    inputs, tanks = Inputs(moment=Moment(7200), clock=Clock(7200.0, 7200)), states[Block.LEVELS]
    x = 0.1 * np.random.default_rng(0).normal(size=len(subspace))

    def levels_after(x):
        setup = measurement.predict(subspace.expand(x), inputs).setup
        *_, (_, moment) = measurement.solver.run(
            7200 + seconds, setup.conditions, setup.values.properties, setup.moment
        )
        return (
            np.array([moment.tank_heads[tank] - head for tank, head in states.initial_heads.items()]) / states.sd[tanks]
        )

    prediction = measurement.predict(subspace.expand(x), inputs)
    into_tanks = 1.0 * (network.end == network.tanks[:, None]) - (network.start == network.tanks[:, None])
    inflows = measurement.flow_jacobian(prediction, measurement.linearise(prediction).gradients.around, into_tanks).H
    transitions = TransitionModel(states, subspace)
    interval = Interval(
        seconds=seconds,
        usual=900,
        window=86400,
        is_fresh=np.zeros(len(states.supplies), dtype=bool),
        variance=np.zeros(states.tracked),
        noise_floor=np.zeros(len(states.rows)),
        learned=np.eye(len(transitions.adaptive)),
        inflows=subspace.reduce(inflows)[0],
        levels=levels_after(x),
    )
    transition = transitions.over(interval, Gaussian(x, np.eye(len(x))))
    exact = transition.backward(np.eye(len(x))[tanks]) - np.eye(len(x))[tanks]
    steps = 0.01 * np.eye(len(x))
    numerical = (
        np.array([levels_after(x + step) - levels_after(x - step) for step in steps]).T / 0.02 - np.eye(len(x))[tanks]
    )
    np.testing.assert_allclose(exact, numerical, atol=tolerance * np.abs(numerical).max())
    np.testing.assert_allclose(transition.forward(x)[tanks], interval.levels)
    later = transitions.over(replace(interval, seconds=2700), Gaussian(x, np.eye(len(x))))
    assert later.decay[states[Block.SWING]] == pytest.approx(np.exp(-1))
