from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from tests.support.anytown import CASES, true_readings, with_noise, write_site
from twin.leaks import find_leaks, run_colony
from twin.model import load_model


def in_litres(hypothesis):
    return {node: 1000 * flow for node, flow in hypothesis.leaks.items()}


@pytest.mark.parametrize("number", [1, 2, 4])
def test_exact_cases_name_the_true_nodes_and_sizes(anytown, number):
    findings = find_leaks(*anytown(number), advise=False)
    best = findings.hypotheses[0]

    assert in_litres(best) == pytest.approx(CASES[number].leaks, rel=0.01)
    assert best.probability > 0.8
    assert findings.explained
    for node, (low, high) in best.intervals.items():
        assert 1000 * low < CASES[number].leaks[node] < 1000 * high


def test_case_3_is_ambiguous_and_its_set_is_the_smallest_that_holds_95_percent(anytown):
    findings = find_leaks(*anytown(3), advise=False)
    probabilities = [each.probability for each in findings.hypotheses]

    assert findings.ambiguous
    assert {"70", "140"} in [set(each.leaks) for each in findings.hypotheses]
    assert probabilities == sorted(probabilities, reverse=True)
    assert sum(probabilities[:-1]) < 0.95 <= sum(probabilities)
    expected_leaks = sum(count * chance for count, chance in enumerate(findings.count_probabilities))
    assert sum(findings.node_probabilities.values()) == pytest.approx(expected_leaks)


@pytest.mark.parametrize("number", [5, 6, 7, 8])
@pytest.mark.slow
def test_noisy_cases_keep_the_truth_in_the_set(anytown, number):
    model, exact = anytown(number)
    found = [find_leaks(model, with_noise(exact, seed), advise=False) for seed in range(3)]

    assert all(set(CASES[number].leaks) in [set(each.leaks) for each in own.hypotheses] for own in found)


def test_the_suggested_gauge_settles_case_1(anytown, tmp_path):
    findings = find_leaks(*anytown(1))
    gauge = next(each for each in findings.suggestions if each.measures == "pressure")
    wider = CASES[1]._replace(heads=("90", gauge.element))
    model = load_model(write_site(tmp_path, wider))

    assert findings.ambiguous
    assert gauge.chance > findings.hypotheses[0].probability
    assert not find_leaks(model, true_readings(model, wider)).ambiguous


def test_a_baseline_cancels_gauges_that_read_too_high(anytown):
    model, readings = anytown(4)
    baseline = true_readings(model, CASES[4]._replace(leaks={}))
    offsets = [0.03, -0.02, 0.04, 0.0]

    findings = find_leaks(model, readings + offsets, baseline + offsets, advise=False)

    assert findings.count_probabilities[0] < 0.05
    assert {"70", "140"} in [set(each.leaks) for each in findings.hypotheses]
    assert find_leaks(model, baseline + offsets, baseline + offsets).hypotheses[0].leaks == {}


def test_the_colony_finds_case_2_and_checks_it_against_its_ten_best(anytown):
    findings = run_colony(*anytown(2))

    assert in_litres(findings.hypotheses[0]) == pytest.approx({"70": 30})
    assert findings.explained
    assert 1 <= findings.check["70"].solutions <= 10
    assert findings.check["70"].mean_flow >= 0.030 / 10


def test_the_colony_depends_on_its_seed_and_not_on_its_executor(anytown):
    model, readings = anytown(6)
    alone = run_colony(model, readings, runs=2, seed=5)
    with ThreadPoolExecutor(2) as executor:
        shared = run_colony(model, readings, runs=2, seed=5, executor=executor)

    assert shared == alone
    assert replace(run_colony(model, readings, runs=2, seed=6), solves=alone.solves) != alone
