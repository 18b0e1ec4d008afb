"""The filter against closed forms, and its consistency over seeded runs."""

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are
from scipy.stats import chi2

from twin.estimation.adaptation import LearnedNoise, adapt, sample_noise
from twin.estimation.detection import detect
from twin.estimation.heavy_tails import added_variances
from twin.estimation.kalman import Gaussian, Transition, constrain, kalman_gain, mahalanobis, predict, update
from twin.estimation.subspace import Subspace
from twin.estimation.window import Curvature, Step, Window

# A level that two states feed, a decaying state and two random walks, with correlated process noise.
TRANSITION = Transition(
    decay=np.array([1.0, 0.8, 1.0, 1.0]),
    shift=np.array([0.3, 0.0, 0.0, 0.0]),
    variance=np.array([0.01, 0.2, 0.001, 0.001]),
    rows=np.array([0]),
    slopes=np.array([[-0.1, 0.5, 0.2, 0.0]]),
    coupled=np.array([2, 3]),
    covariance=np.array([[0.004, 0.003], [0.003, 0.004]]),
)
F = np.array([[0.9, 0.5, 0.2, 0], [0, 0.8, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
Q = np.diag(TRANSITION.variance) + block_diag(np.zeros((2, 2)), TRANSITION.covariance)
H = np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0.5, 0, 0, 2]])
R = np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, 0.01]])
PRIOR = Gaussian(np.zeros(4), np.eye(4))


def simulate(seed, steps, noise=R):
    random = np.random.default_rng(seed)
    x = random.normal(size=4)
    for _ in range(steps):
        x = F @ x + TRANSITION.shift + random.multivariate_normal(np.zeros(4), Q)
        yield x, H @ x + random.multivariate_normal(np.zeros(3), noise)


def step_of(z):
    return Step(TRANSITION, z, np.zeros(4), np.zeros(3), H, R, np.zeros((3, 3)), np.zeros(3), False)


def new_window():
    return Window(
        PRIOR, [], np.ones(4, dtype=bool), lambda estimate, _: estimate.x, Curvature(0.0, np.zeros(3, dtype=bool))
    )


def test_the_filter_gives_the_batch_least_squares_estimate():
    readings, estimate = [z for _, z in simulate(0, 6)], PRIOR
    for z in readings:
        prior = predict(estimate, TRANSITION)
        estimate = update(prior, z - H @ prior.x, kalman_gain(prior, H, R))
    # Every state is linear in the first state and the six process noises.
    by_noise, means, stacked = np.eye(4, 28), np.zeros(4), []
    for k in range(6):
        by_noise, means = F @ by_noise + np.eye(4, 28, 4 * (k + 1)), F @ means + TRANSITION.shift
        stacked.append((H @ by_noise, readings[k] - H @ means))
    A, y = np.vstack([a for a, _ in stacked]), np.concatenate([y for _, y in stacked])
    weights = np.linalg.inv(block_diag(*[R] * 6))
    P = np.linalg.inv(np.linalg.inv(block_diag(np.eye(4), *[Q] * 6)) + A.T @ weights @ A)
    np.testing.assert_allclose(estimate.x, means + by_noise @ P @ A.T @ weights @ y, atol=1e-10)
    np.testing.assert_allclose(estimate.P, by_noise @ P @ by_noise.T, atol=1e-10)


def test_the_covariance_settles_at_the_riccati_equations_solution():
    estimate = PRIOR
    for _ in range(400):
        prior = predict(estimate, TRANSITION)
        estimate = update(prior, np.zeros(3), kalman_gain(prior, H, R))
    np.testing.assert_allclose(prior.P, solve_discrete_are(F.T, H.T, Q, R), atol=1e-8)


def test_a_considered_state_keeps_its_value_and_the_covariance_is_josephs():
    free = np.array([True, True, False, True])
    after = update(PRIOR, np.ones(3), kalman_gain(PRIOR, H, R, free))
    K = H.T @ np.linalg.inv(H @ H.T + R) * free[:, None]
    A = np.eye(4) - K @ H
    assert after.x[2] == 0
    np.testing.assert_allclose(after.P, A @ A.T + K @ R @ K.T, atol=1e-12)


def test_nis_and_nees_keep_their_chi_square_bounds():
    runs, steps = 60, 25
    nis, nees = np.zeros((2, runs, steps))
    for run in range(runs):
        estimate = PRIOR
        for k, (x, z) in enumerate(simulate(run, steps)):
            prior = predict(estimate, TRANSITION)
            nis[run, k] = mahalanobis(z - H @ prior.x, H @ prior.P @ H.T + R)
            estimate = update(prior, z - H @ prior.x, kalman_gain(prior, H, R))
            nees[run, k] = mahalanobis(x - estimate.x, estimate.P)
    for values, freedom in ((nis, 3), (nees, 4)):
        low, high = chi2.interval(0.999, runs * freedom)
        assert low < values.sum(axis=0).min() and values.sum(axis=0).max() < high


def test_a_spans_mean_residual_has_the_covariance_that_is_claimed():
    distances = []
    for run in range(300):
        window = new_window()
        *earlier, latest = (step_of(z) for _, z in simulate(run, 10))
        for step in earlier:
            window.push(step, predict(window.estimate, TRANSITION))
        distances.append(
            [mahalanobis(pooled.residual, pooled.covariance) for *_, pooled in window.spans(latest, (1, 8))]
        )
    low, high = chi2.interval(0.999, 3 * len(distances))
    assert all(low < total < high for total in np.sum(distances, axis=0))


def test_a_step_is_found_with_its_onset():
    window, steps = (
        new_window(),
        [step_of(z + np.array([0, 0, 3.0]) * (k >= 17)) for k, (_, z) in enumerate(simulate(1, 20))],
    )
    scores = []
    for step in steps:
        finding, shown = detect(window, step, 1e-5)
        scores.append(finding.score)
        window.push(step, predict(window.estimate, TRANSITION))
        window.keep(7)
    assert max(scores[:17]) < 1 < min(scores[17:])
    assert (shown, finding.culprits[0]) == (3, 2)


def test_an_outlier_gets_the_variance_that_brings_it_to_its_reach():
    added = added_variances(np.eye(3), np.array([0.5, 12.0, -1.0]), np.eye(3), np.full(3, 3.0), np.full(3, np.inf))
    np.testing.assert_allclose(added, [0, (12 / 3) ** 2 - 1, 0])


def test_a_jump_that_explains_all_readings_goes_before_outliers():
    D = np.hstack([np.ones((3, 1)), np.eye(3)])
    added = added_variances(np.eye(3), np.full(3, 10.0), D, np.full(4, 3.0), np.full(4, np.inf))
    assert added[0] > 10 and not added[1:].any()


def test_noise_and_its_correlation_are_learned():
    truth, random = np.array([[9.0, 6, 0], [6, 9, 0], [0, 0, 1]]), np.random.default_rng(0)
    noise = LearnedNoise.first_guess(np.full(3, 36.0), 0.5, 0.0)
    for innovation in random.multivariate_normal(np.zeros(3), truth, 1500):
        noise = adapt(
            noise, sample_noise(noise, np.eye(3) + noise.excess, innovation, np.eye(3)), np.ones((3, 3), dtype=bool)
        )
    np.testing.assert_allclose(np.eye(3) + noise.excess, truth, atol=1.2)


@pytest.mark.parametrize(("memory", "persistent"), [(0.0, 0.05), (0.8, 0.95)])
def test_the_memory_of_noise_is_learned(memory, persistent):
    random, noise, value = np.random.default_rng(0), LearnedNoise.first_guess(np.array([4.0]), 0.5, 0.0), 0.0
    for _ in range(1500):
        before, value = value, memory * value + random.normal()
        innovation = 2 * np.array([value - noise.persistent[0] * before])
        noise = adapt(
            noise, sample_noise(noise, np.eye(1) + noise.excess, innovation, np.eye(1)), np.ones((1, 1), dtype=bool)
        )
    assert noise.persistent[0] == pytest.approx(min(max(memory, 0.05), persistent), abs=0.1)


def test_a_bound_moves_a_correlated_state_along():
    estimate = Gaussian(np.array([2.0, 0.0]), np.array([[1.0, 0.5], [0.5, 1.0]]))
    np.testing.assert_allclose(
        constrain(estimate, np.eye(1, 2), np.array([-1.0]), np.array([1.0])), [1, -0.5], atol=1e-9
    )


def test_the_subspace_loses_nothing_that_the_sensors_see():
    random = np.random.default_rng(0)
    sd, wide, z = random.uniform(0.5, 2, 500), random.normal(size=(3, 500)), np.array([1.0, -2.0, 0.5])
    subspace = Subspace(sd, 4, 100, np.zeros((496, 0), np.float32))
    subspace.grow(wide, R)
    reduced, outside = subspace.reduce(wide)
    few, every = Gaussian(np.zeros(len(subspace)), np.eye(len(subspace))), Gaussian(np.zeros(500), np.diag(sd**2))
    small, full = update(few, z, kalman_gain(few, reduced, R + outside)), update(every, z, kalman_gain(every, wide, R))
    np.testing.assert_allclose(subspace.expand(small.x), full.x, atol=1e-5)
    np.testing.assert_allclose(
        subspace.variances(small.P, slice(4, 500)) * sd[4:] ** 2, full.P.diagonal()[4:], atol=1e-4
    )
