"""Correlated noise and wandering demand, against the moments of an AR(1) process."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest

from simulator import Scenario, VirtualRig, simulate
from tests.support.errors import rig_errors, town_errors
from twin.model import load_model

DISTRICT = Path(__file__).parents[1] / "cases" / "pattern-closing-step"


def run(model, errors, readings=6000, seed=0, **more):
    return simulate(model, Scenario(duration=10 * readings, interval=10, errors=errors, **more), seed)


def test_correlated_noise_has_its_size_and_time_constant_and_leaves_the_white_noise(line):
    slow = run(line, {"correlated_noise": 2, "correlated_noise_time": "40s"}) - run(line, {})
    assert list(slow[["P", "Q"]].std()) == pytest.approx([2 * 0.1, 2 * 0.2], rel=0.08)
    assert [slow["P"].autocorr(lag) for lag in (1, 4)] == pytest.approx([math.exp(-1 / 4), math.exp(-1)], abs=0.06)
    assert abs(slow["P"].corr(slow["Q"])) < 0.1


def test_a_sensor_s_own_interval_and_noise_hold_for_it(line):
    own = {"P": {"interval": 50}, "Q": {"noise": 0}}
    table = run(line, {"noise": 0, "correlated_noise": 1}, sensors=own)
    assert table["P"].dropna().autocorr() == pytest.approx(math.exp(-50 / 100), abs=0.08)
    assert table["Q"].std() < 1e-6


def test_both_processes_start_stationary(line):
    scenario = Scenario(errors={"noise": 0, "correlated_noise": 1, "demand_wander": 0.1})
    noise, flow = [], []
    for seed in range(150):
        rig = VirtualRig(line, scenario, seed)
        read = {reading.sensor: reading.value for reading in rig.step()}
        noise.append(read["P"] - rig.truth["P"])
        flow.append(rig.truth["Q"])
    assert (np.std(noise), np.std(flow)) == pytest.approx((0.1, 1.0), rel=0.2)


def test_wandering_demand_has_its_mean_size_and_time_constant(line):
    flow = run(line, {"noise": 0, "demand_wander": 0.1, "demand_wander_time": 40})["Q"]
    assert flow.mean() == pytest.approx(10, rel=0.015)
    assert flow.std() == pytest.approx(1, rel=0.08)
    assert flow.autocorr(4) == pytest.approx(math.exp(-1), abs=0.06)


def test_the_wander_is_a_fraction_of_the_true_demand(line):
    def flow(**errors):
        return run(line, {"noise": 0, **errors}, readings=50)["Q"].to_numpy()

    assert flow(demand=0.5, demand_wander=0.2) / flow(demand=0.5) == pytest.approx(flow(demand_wander=0.2) / 10, 1e-5)


def test_all_junctions_wander_together_on_top_of_their_own_noise():
    model = load_model(DISTRICT / "site.toml")
    branches = [model.network.link_index[name] for name in ("AB", "AC")]

    def demands(**errors):
        rig = VirtualRig(model, Scenario(errors={"demand_noise": 0.1, **errors}))
        return np.array([rig.flows[branches] for _ in rig.run()])

    factors = demands(demand_wander=0.5) / demands()
    assert factors[:, 0] == pytest.approx(factors[:, 1], rel=1e-4)
    assert factors.min() > 0 and factors.std() > 0.2


def test_a_seed_keeps_its_released_readings_while_both_are_off():
    scenario = Scenario(duration=600, errors={"demand_noise": 0.1, "offset": 1, "gain": 0.02})
    last = simulate(load_model(DISTRICT / "site.toml"), scenario, 7).iloc[-1]
    assert list(last) == pytest.approx([3.4108275, 47.2487227, 51.5584152], abs=1e-5)


@pytest.mark.parametrize(("draw", "offset", "interval"), [(rig_errors, 1.5, 3), (town_errors, 0.2 / 0.05, 300)])
def test_the_benchmarks_errors_are_log_uniform_around_the_priors(draw, offset, interval):
    drawn = [Scenario(errors=draw(seed)).errors for seed in range(300)]
    priors = {"loss": 0.1, "demand": 0.1, "demand_noise": 0.1, "gain": 0.025, "noise": 1, "offset": offset}
    for name, prior in priors.items():
        powers = [math.log(getattr(errors, name) / prior, 3) for errors in drawn]
        assert max(map(abs, powers)) <= 1 and kstest(powers, "uniform", (-1, 2)).pvalue > 0.001
    for errors in drawn:
        assert 1 / 3 <= errors.correlated_noise / errors.noise <= 1
        assert 3 <= errors.correlated_noise_time / interval <= 30
        assert bool(errors.demand_wander) == (draw is town_errors)
    assert draw(1) == draw(1)


def test_the_largest_errors_leave_flows_and_salt_positive(line):
    largest = {name: max(town_errors(seed)[name] for seed in range(300)) for name in town_errors(0)}
    for seed in range(5):
        table = run(line, largest, readings=500, seed=seed)
        assert table[["P", "Q", "C"]].min().min() > -1e-3
