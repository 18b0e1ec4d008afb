import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize

from tests.support import synthetic
from tests.support.trials import coverage
from tests.support.zoo import model_from
from twin.calibration import calibrate
from twin.estimation.least_squares import bounded_intervals, bounded_ridge

CHAIN = """
[JUNCTIONS]
A 0 0
B 0 10
END 0 0
[RESERVOIRS]
R 50
[PIPES]
first R A 100 100 130 0
second A B 100 100 130 0
idle B END 100 100 130 0
[OPTIONS]
Units LPS
"""
VELOCITY_HEAD = (0.01 / (np.pi * 0.05**2)) ** 2 / (2 * 9.81)


def chain(parameters, truth, count=25, noise=1.0, accuracy=None, **twin):
    """One logger at the end of two pipes in series, where each unit of minor loss costs one velocity head."""
    sensors = {"H": {"measures": "head", "node": "B", "unit": "m", "sigma": 0.05, "accuracy": accuracy}}
    tables = {name: {"property": "minor_loss", "pipes": [name], "bounds": (0, 20)} for name in parameters}
    model = synthetic.site_of(model_from(CHAIN), sensors, tables, twin={"pipe_error": 0, "demand_error": 0} | twin)
    readings = synthetic.experiments(model, synthetic.true_properties(model, truth), [{}] * count)
    errors = np.random.default_rng(0).standard_normal(count)
    readings["H"] += 0.05 * noise * (errors - errors.mean()) / errors.std(ddof=1)
    return calibrate(model, readings)


def test_an_interval_matches_the_closed_form():
    estimate = chain(["first"], [8.0], accuracy=0.02).estimates["first"]
    reach = 1.96 * np.hypot(0.05 / 25**0.5, 0.02) / VELOCITY_HEAD
    assert (estimate.low, estimate.value, estimate.high) == pytest.approx((8 - reach, 8, 8 + reach), abs=0.05 * reach)
    assert estimate.verdict == "identified"


def test_understated_noise_widens_the_interval_and_is_named():
    honest, understated = (chain(["first"], [8.0], noise=noise, accuracy=1e-6) for noise in (1.0, 6.0))
    widths = [result.estimates["first"].high - result.estimates["first"].low for result in (honest, understated)]
    assert widths[1] / widths[0] == pytest.approx(6, rel=0.2)
    assert not honest.remarks
    assert "times as much as their `sigma`" in understated.remarks[0]


LOGGERS = [
    0.02,
    pytest.param(None, marks=pytest.mark.xfail(strict=True, reason="a lone logger's height is known to 0.2 m only")),
]


@pytest.mark.parametrize("accuracy", LOGGERS)
def test_pipes_that_differ_from_the_model_widen_the_interval(accuracy):
    results = (chain(["first"], [8.0], accuracy=accuracy, pipe_error=error) for error in (0.0, 0.1))
    alike, different = (result.estimates["first"] for result in results)
    assert different.high - different.low > 4 * (alike.high - alike.low)


@pytest.mark.parametrize("accuracy", LOGGERS)
def test_pipes_in_series_are_known_only_in_combination(accuracy):
    result = chain(["first", "second", "idle"], [3.0, 13.0, 5.0], accuracy=accuracy)
    first, second, idle = result.estimates.values()
    assert first.value + second.value == pytest.approx(16, abs=0.1)
    assert (first.verdict, second.verdict, idle.verdict) == ("in_combination", "in_combination", "not_identifiable")
    assert "in combination with second" in first.reason
    assert not any(estimate.identifiable for estimate in (first, second, idle))
    assert result.correlations.loc["first", "second"] < -0.99
    assert (idle.low, idle.value, idle.high) == pytest.approx((0, 0, 20))  # it stays as the .inp has it


def test_a_bound_in_the_way_is_reported():
    estimate = chain(["first"], [30.0]).estimates["first"]
    assert (estimate.value, estimate.verdict, estimate.identifiable) == (20, "at_bound", False)
    assert "upper bound" in estimate.reason


def test_a_true_zero_is_identified_at_its_bound():
    estimate = chain(["first"], [0.0]).estimates["first"]
    assert (estimate.verdict, estimate.identifiable, estimate.low) == ("at_bound", True, 0)


@pytest.fixture(scope="module")
def held(rig):
    return coverage(rig, synthetic.rig_experiments, (rig.unknowns.low, rig.unknowns.high), scatter=0.1, trials=200)[0]


@pytest.mark.slow
def test_intervals_hold_the_truth_in_200_trials(held):
    assert held.mean() >= 0.90
    assert 0.90 <= held[-1] <= 0.99  # k_long, the one that the rig identifies


@pytest.mark.xfail(strict=True, reason="the trials' meter errs by 0.6%, and the prior allows it a gain of 2.5%")
@pytest.mark.slow
def test_intervals_are_no_wider_than_need_be_in_200_trials(held):
    assert held.mean() <= 0.99


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12))
def test_the_bounded_step_is_scipys(seed, rows, columns):
    random = np.random.default_rng(seed)
    matrix, target, centre = (
        random.normal(size=(rows, columns)),
        3 * random.normal(size=rows),
        random.normal(size=columns),
    )
    low, high = -random.random(columns) * (random.random(columns) < 0.7), random.random(columns)
    expected = lsq_linear(np.vstack([matrix, np.eye(columns)]), [*target, *centre], (low, high), method="bvls").x
    np.testing.assert_allclose(bounded_ridge(matrix, target, 1.0, centre, low, high), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_interval_ends_are_those_of_a_constrained_search(seed):
    random = np.random.default_rng(seed)
    correlation = np.corrcoef(random.normal(size=(4, 7)))
    root = np.linalg.cholesky(np.linalg.inv(correlation)).T
    optimum, low, high = random.normal(size=4), -random.uniform(0.2, 1.5, 4), random.uniform(0.2, 1.5, 4)
    best = np.clip(lsq_linear(root, root @ optimum, (low, high), method="bvls").x, low, high)

    def rise(point):
        return ((root @ (point - optimum)) ** 2).sum() - ((root @ (best - optimum)) ** 2).sum()

    room = np.round([best - low, high - best], 12)
    within = {
        "bounds": list(zip(low, high, strict=True)),
        "constraints": {"type": "ineq", "fun": lambda x: 1 - rise(x)},
    }
    ends = [[minimize(lambda x, k=k, s=s: s * x[k], best, tol=1e-10, **within).x[k] for k in range(4)] for s in (1, -1)]
    np.testing.assert_allclose(bounded_intervals(correlation, *room, optimum - best), np.abs(ends - best), atol=1e-4)
