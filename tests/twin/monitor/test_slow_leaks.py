"""Leaks that grow, overlap and are mended in a town, and the changes of demand that are none."""

import copy

import numpy as np
import pytest

from tests.support.rig_runs import readings
from tests.support.town_runs import DAY, DISTRICT, district, leak, town_run
from tests.support.watching import Watched, variant
from twin.model import load_model
from twin.model.visibility import expected_smallest_leaks
from twin.monitor import Twin


@pytest.fixture(scope="module")
def growing():
    return Watched(*district(20, leak("B", 7.2, 4 * DAY) | {"ramp": 20 * DAY}))


@pytest.mark.xfail(strict=True, reason="both are 2.0 standard deviations too large")
@pytest.mark.slow
def test_a_growing_leaks_size_and_water_are_within_their_intervals(growing):
    [(size, sd, _, lost, _)] = growing.twin.leaks.values()
    assert abs(size - 0.002 * 16 / 20) < 2 * sd
    assert lost == pytest.approx(0.002 * 16 / 20 / 2 * 16 * DAY, abs=2 * sd * 16 * DAY)


def test_a_growing_leak_is_raised_and_placed(growing):
    run = growing
    (alert,) = run.alerts
    assert (alert.kind, alert.ended, run.causes()) == ("leak", None, [("leak", "B")])
    assert 4 * DAY < alert.raised - run.zero < 12 * DAY
    assert (alert.candidates[0].pipe, alert.candidates[0].zone) == ("AB", "B")
    size, sd, *_ = run.twin.leaks[alert.id]
    assert 2 * sd < size / 3


@pytest.mark.parametrize("demand_error", [0.03, 0.1], ids=["as it is", "by default"])
def test_overlapping_leaks_have_their_own_alerts_and_ends_and_a_restart_changes_nothing(demand_error):
    model, recorded = district(12, leak("B", 5.4, 7 * DAY) | {"end": 10 * DAY}, leak("C", 7.2, 8 * DAY), seed=1)
    model = variant(model, twin={"demand_error": demand_error})
    run = Watched(model, recorded)
    first, second = run.alerts
    assert [(alert.candidates[0].element, alert.kind) for alert in run.alerts] == [("B", "leak"), ("C", "leak")]
    assert [(time - run.zero) // DAY for time in (first.raised, second.raised, first.ended)] == [7, 8, 10]
    assert second.ended is None
    assert {model.network.nodes[k]: q for k, q in run.twin.faults.leaks.items()} == pytest.approx(
        {"C": 0.002}, rel=0.15
    )

    twin, half = Twin(model), 3 * (24 * 9 + 1)
    twin.feed(recorded[:half])
    twin = Twin(model, twin.save())
    twin.feed(recorded[half:])
    twin.finish()
    assert twin.alerts == run.twin.alerts


@pytest.mark.xfail(strict=True, reason="the first leak takes the second in, and its mending then goes unseen")
def test_a_leak_that_is_mended_a_day_after_its_neighbour_opened_ends():
    errors = {"roughness": 0.058, "demand_noise": 0.03, "demand_wander": 0.02, "offset": 4}
    leaks, model = (leak("B", 9, 3 * DAY) | {"end": 5 * DAY}, leak("C", 9, 4 * DAY)), load_model(DISTRICT)
    run = Watched(model, readings(model, town_run(7 * DAY, *leaks, errors=errors, interval=3600), 0))
    assert [alert.candidates[0].element for alert in run.twin.alerts] == ["C"]


@pytest.mark.xfail(strict=True, reason="they come out at 1.8 and 1.3 L/s, and the second is dated ten hours early")
def test_the_sizes_of_two_leaks_just_after_the_learning():
    errors = {"roughness": 0.058, "demand_noise": 0.03, "demand_wander": 0.02, "offset": 4}
    leaks, model = (leak("B", 9, 52 * 3600) | {"end": 3 * DAY}, leak("C", 9, 4 * DAY)), load_model(DISTRICT)
    run = Watched(model, readings(model, town_run(5 * DAY, *leaks, errors=errors, interval=3600), 0))
    assert [alert.candidates[0].size for alert in run.alerts] == pytest.approx([2.5, 2.5], rel=0.2)


@pytest.mark.slow
def test_a_season_is_no_leak():
    model = load_model(DISTRICT)
    summer = copy.deepcopy(model)
    pattern = summer.wn.get_pattern("DAY")
    pattern.multipliers = np.tile(pattern.multipliers, 16) * np.interp(np.arange(16 * 24), [96, 384], [1.0, 1.2])
    run = Watched(model, district(15, real=variant(summer))[1])
    assert [alert.message for alert in run.alerts] == []


@pytest.mark.slow
def test_a_meter_that_drifts_far_faster_than_its_prior_is_no_second_leak():
    drift = {"kind": "drift", "sensor": "Q", "gain": 1.15, "start": 6 * DAY, "ramp": 10 * DAY}
    run = Watched(*district(16, leak("B", 7.2, 3 * DAY), drift))
    assert [(alert.kind, alert.candidates[0].element, alert.ended) for alert in run.alerts] == [("leak", "B", None)]


UNLEARNED = pytest.mark.xfail(strict=True, reason="it takes 28 h, for the weekend's profile is still to be learned")


@pytest.mark.parametrize("day", [3, pytest.param(5, marks=UNLEARNED)], ids=["Thursday", "the first Saturday"])
@pytest.mark.slow
def test_what_the_twin_says_that_it_would_notice_holds(day):
    model, healthy = district(day + 1, seed=2)
    (stated,) = Watched(model, healthy[: 3 * 24 * day]).twin.smallest_leaks.values()
    (expected,) = expected_smallest_leaks(model).values()
    assert stated / 3 < expected < 3 * stated
    raised = [
        Watched(model, district(day + 1, leak("C", 3600 * stated * share, day * DAY), seed=2)[1]).kinds
        for share in (0.3, 1.5)
    ]
    assert raised == [[], ["leak"]]


@pytest.mark.slow
def test_a_meters_gain_does_not_grow_with_the_swings_of_its_zone():
    """Both multiply its reading, and only the heads tell them apart. The truth has no error in either."""
    model, recorded = district(12, wander=0.25)
    twin = Twin(model)
    twin.feed(recorded)
    assert twin.properties.demand_factor[model.network.node_index["C"]] == pytest.approx(1, abs=0.12)
