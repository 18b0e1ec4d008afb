from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from simulator import Scenario, simulate
from tests.support.ltown import as_built, ltown
from twin.leaks import find_leaks
from twin.leaks.dimensions import pipe_distances
from twin.leaks.trials import Trial, draw_trials, run_trials, scored
from twin.model import load_model


@pytest.mark.slow
def test_ltown_leaks_are_placed_on_a_network_that_differs_from_its_model():
    model, random = ltown(), np.random.default_rng(11)
    network = model.network
    leaks = [{int(random.choice(network.junctions)): random.uniform(5, 25) / 3600} for _ in range(4)]
    trials = [Trial(as_built(network, random), each, seed) for seed, each in enumerate([*leaks, {}, {}])]

    outcomes = run_trials(model, trials)

    for outcome in outcomes[:4]:
        assert outcome.distance <= 300
        assert sum(outcome.found.values()) == pytest.approx(sum(outcome.leaks.values()), rel=0.25)
    assert [outcome.found for outcome in outcomes[4:]] == [{}, {}]


@pytest.mark.slow
def test_trials_do_not_depend_on_their_executor(net3):
    trials = draw_trials(net3, 3, seed=1, typical=0.03)
    alone = run_trials(net3, trials)
    with ThreadPoolExecutor(2) as executor:
        assert run_trials(net3, trials, executor=executor) == alone
    assert (scored(alone).leaks, scored(alone).leak_free, scored(alone).false_alarms) == (3, 3, 0)


@pytest.fixture(scope="module")
def two_days(net3):
    leak = {"kind": "leak", "node": "207", "flow": 30, "unit": "L/s", "start": "30h"}
    errors = {"loss": 0.1, "demand": 0.1, "demand_noise": 0.03}
    return simulate(net3, Scenario(duration="48h", interval="15min", errors=errors, faults=[leak]), 2)


@pytest.mark.slow
def test_a_recording_with_unmeasured_tanks_and_pumps_gives_place_size_and_onset(net3, two_days):
    findings = find_leaks(net3, two_days, advise=False)
    ((node, flow),) = findings.hypotheses[0].leaks.items()
    index = net3.network.node_index

    assert pipe_distances(net3.network, [index["207"]])[index[node]] < 700
    assert flow == pytest.approx(0.030, rel=0.25)
    assert findings.since - two_days.index[0].timestamp() == pytest.approx(30 * 3600, abs=3600)


@pytest.mark.slow
def test_the_same_recording_shows_no_leak_before_it_opens(net3, two_days):
    findings = find_leaks(net3, two_days.iloc[:116], advise=False)

    assert findings.hypotheses[0].leaks == {}
    assert findings.explained


def test_of_nodes_that_no_sensor_tells_apart_the_middle_one_comes_first(tmp_path):
    nodes = ["R", "A", "B", "C", "D", "E"]
    junctions = "".join(f"{node} 0 1\n" for node in nodes[1:])
    pipes = "".join(f"{a}{b} {a} {b} 500 150 100\n" for a, b in pairwise(nodes))
    (tmp_path / "line.inp").write_text(
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS\n"
    )
    meter = 'Q = { measures = "flow", link = "RA", unit = "L/s", sigma = 0.01 }'
    (tmp_path / "site.toml").write_text(f'name = "line"\nnetwork = "line.inp"\n[sensors]\n{meter}')

    findings = find_leaks(load_model(tmp_path / "site.toml"), pd.DataFrame({"Q": [5.6]}), pd.DataFrame({"Q": [5.0]}))
    tied = [each for each in findings.hypotheses if len(each.leaks) == 1]

    assert tied[0].leaks == pytest.approx({"C": 0.0006}, rel=0.03)
    assert [each.probability for each in tied] == [tied[0].probability] * 5


@pytest.mark.xfail(strict=True, reason="with unmeasured tanks and pumps, a false leak appears beside pump 335")
@pytest.mark.slow
def test_another_leak_free_recording_shows_no_leak(net3):
    errors = {"loss": 0.1, "demand": 0.1, "demand_noise": 0.03}
    table = simulate(net3, Scenario(duration="48h", interval="15min", errors=errors), 54)

    assert find_leaks(net3, table, advise=False).hypotheses[0].leaks == {}
