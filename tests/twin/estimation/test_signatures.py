"""Signatures that are carried through the filter, against one regression on all readings at once."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from tests.twin.estimation.test_kalman import TRANSITION, F, H, Q, R, new_window, simulate, step_of
from twin.estimation.kalman import predict
from twin.estimation.regression import Regression, Scan
from twin.estimation.signatures import MOST_PERIODS, Effect, Signatures

EFFECT = Effect(on_readings=np.array([[0.0, 0.3], [1.0, 0.0], [0.5, -1.0]]), on_states=np.array([[-0.2, 0.1]]))
STEPS = 20
READINGS = np.array([z for _, z in simulate(0, STEPS)])


def filtered(readings):
    """The window and the signatures after these readings, with a period for each."""
    window, signatures = new_window(), Signatures.starting(0.0, 4, 2)
    for time, z in enumerate(readings):
        signatures.begin_period(3.0)
        window.on_leaving = lambda steps, end=time + 1.0: signatures.carry([(steps[0], EFFECT)], np.eye(3)[1] > 0, end)
        window.push(step_of(z), predict(window.estimate, TRANSITION))
        window.keep(0)
    return window, signatures


def batch(edges):
    """All readings' mean, their covariance, and their response to each input in each period; and the last state's."""
    mean, noises, response = np.zeros(4), np.eye(4, 4 * (STEPS + 1)), np.zeros((4, 2 * (len(edges) - 1)))
    rows = []
    for time in range(STEPS):
        active = np.kron(np.eye(len(edges) - 1)[np.searchsorted(edges, time, side="right") - 1], np.eye(2))
        mean, noises, response = F @ mean + TRANSITION.shift, F @ noises, F @ response
        noises[:, 4 * time + 4 : 4 * time + 8] = np.linalg.cholesky(Q)
        response[:1] += EFFECT.on_states @ active
        rows.append((H @ mean, H @ noises, H @ response + EFFECT.on_readings @ active))
    means, factors, G = (np.concatenate(each) for each in zip(*rows, strict=True))
    return means, factors @ factors.T + np.kron(np.eye(STEPS), R), G, response


def test_the_evidence_is_that_of_generalised_least_squares_also_after_periods_are_merged():
    _, signatures = filtered(READINGS)
    mean, covariance, G, _ = batch(signatures.edges)
    assert signatures.periods == MOST_PERIODS < STEPS
    assert np.diff(signatures.edges)[[0, 1, -1]].tolist() == [3, 2, 1]
    np.testing.assert_allclose(signatures.C[0], G.T @ np.linalg.solve(covariance, G), atol=1e-8)
    np.testing.assert_allclose(signatures.d[0], G.T @ np.linalg.solve(covariance, READINGS.ravel() - mean), atol=1e-8)


def test_the_trusted_readings_hold_a_part_of_the_evidence():
    every, trusted = filtered(READINGS)[1].C
    assert np.linalg.eigvalsh(every - trusted).min() > -1e-9
    assert 0 < np.trace(trusted) < np.trace(every) / 2


def test_taking_an_input_in_undoes_what_the_filter_learned_from_it():
    healthy, signatures = filtered(READINGS)
    _, _, G, on_last_state = batch(signatures.edges)
    inputs = np.random.default_rng(1).normal(size=(MOST_PERIODS, 2))
    misled, found = filtered(READINGS + (G @ inputs.ravel()).reshape(STEPS, 3))
    corrected = misled.estimate.x + found.take_in(inputs)
    np.testing.assert_allclose(corrected, healthy.estimate.x + on_last_state @ inputs.ravel(), atol=1e-9)
    np.testing.assert_allclose(found.d, signatures.d, atol=1e-7)


def test_a_bayes_factor_is_the_ratio_of_two_normal_densities():
    random = np.random.default_rng(2)
    G, z, Z = random.normal(size=(30, 6)), random.normal(size=30), random.normal(size=(6, 2))
    shape, candidate = np.array([[0.0], [0.5], [1.0]]), np.array([[0.8, -0.3]])
    scan = Scan(*Regression(G.T @ G, G.T @ z, lambda A: A @ Z).along(shape, np.ones(2, dtype=bool)), candidate)
    without, effect = np.eye(30) + G @ Z @ Z.T @ G.T, G @ np.kron(shape, candidate.T)
    ratio = multivariate_normal(cov=without + effect @ effect.T).logpdf(z) - multivariate_normal(cov=without).logpdf(z)
    assert scan.log_factor_either_way(0) == pytest.approx([ratio])
