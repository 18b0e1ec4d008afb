import numpy as np
import pandas as pd
import pytest

from twin.leaks import find_leaks
from twin.leaks.error_model import ErrorModel, Scale
from twin.model import load_model
from twin.model.state_vector import Block, StateVector

AS_STATED = Scale(local=1.0, shared=1.0, offset=1.0, passing=0.0)


def test_the_prior_is_the_state_vectors_with_its_correlation(rig):
    states = StateVector(rig)
    errors, parameters = ErrorModel(states, recording=False), states[Block.PARAMETERS]
    sd = errors.sd(AS_STATED)
    correlation = np.eye(len(states))
    correlation[parameters, parameters] = states.parameter_prior.correlation()
    P = correlation * np.outer(sd, sd)
    H = np.random.default_rng(0).standard_normal((4, len(states)))
    x = 1e-3 * P @ H[0]

    assert sd == pytest.approx(states.sd, rel=0.12)  # an offset has a floor on top
    assert np.tensordot(AS_STATED.variances, errors.prior_covariances(H), 1) == pytest.approx(H @ P @ H.T)
    assert errors.distance(x, AS_STATED) == pytest.approx(1e-6 * H[0] @ P @ H[0])


@pytest.mark.parametrize(("key", "is_leak"), [("", True), (", fit_offset = true", False), (", accuracy = 1.0", False)])
def test_a_gauge_of_unknown_height_cannot_show_a_leak_without_a_baseline(tmp_path, key, is_leak):
    """Hazen-Williams: 5 L/s lose 0.60 m in this pipe, and the gauge reads 0.8 m lower than that leaves."""
    inp = "[JUNCTIONS]\nA 0 5\n[RESERVOIRS]\nR 50\n[PIPES]\nRA R A 500 150 100\n[OPTIONS]\nUNITS LPS\n"
    (tmp_path / "line.inp").write_text(inp)
    (tmp_path / "site.toml").write_text(
        'name = "line"\nnetwork = "line.inp"\n[twin]\npipe_error = 0\ndemand_error = 0\n[sensors]\n'
        'R = { measures = "head", node = "R", unit = "m", sigma = 0.005, boundary = true, accuracy = 0.005 }\n'
        f'A = {{ measures = "head", node = "A", unit = "m", sigma = 0.005{key} }}'
    )
    readings = pd.DataFrame({"R": [50.0], "A": [48.6]})

    findings = find_leaks(load_model(tmp_path / "site.toml"), readings, typical=0.003, advise=False)

    assert (findings.count_probabilities[0] < 0.2) == is_leak
