"""What an operator tells the twin on the example bench. The change itself is at second 500."""

import pytest

from simulator import Scenario
from simulator.examples import BENCH
from tests.support.rig_runs import readings
from tests.support.watching import variant
from twin.errors import InputError
from twin.model import load_model
from twin.monitor import Twin
from twin.monitor.events import Event
from twin.monitor.replay import replay

CLOSURE = {"kind": "blockage", "pipe": "B2-B3", "start": 500}
TURN = {"kind": "throttle", "pipe": "TAP2", "factor": 4, "start": 500}
LATER = {"kind": "blockage", "pipe": "C2-C3", "start": 800}


@pytest.fixture(scope="module")
def bench():
    return load_model(BENCH / "site.toml")


def recorded(bench, *faults, duration=950):
    brine, errors = [{"start": 60, "flow": 0.25, "unit": "L/min"}], {"loss": 0.1, "gain": 0.01, "pump": 0.05}
    return readings(bench, Scenario(duration=duration, brine=brine, errors=errors, faults=faults), 3)


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        (CLOSURE, [(470, "closed", "B2-B3")]),
        (TURN, [(510, "turned", "TAP2", 1.5)]),
        ({"kind": "brine_strength", "factor": 0.6, "start": 500}, [(505, "brine")]),
        (
            {"kind": "drift", "sensor": "TDS2", "gain": 0.01, "start": 500, "end": 600},
            [(502, "probe_out", "TDS2"), (610, "probe_in", "TDS2")],
        ),
    ],
    ids=["a closure, told early", "a turn by a wrong guess", "new brine", "a probe that is lifted out"],
)
def test_a_told_change_raises_nothing_and_a_later_fault_is_caught(bench, fault, told):
    log = recorded(bench, fault, LATER)
    events = [Event(k, log[0].time + second, *rest) for k, (second, *rest) in enumerate(told, start=1)]
    [alert] = replay(bench, log, events=events).alerts
    assert alert.raised > log[0].time + 800 and "C2-C3" in [each.element for each in alert.candidates[:3]]


def test_a_change_that_is_told_a_minute_late_leaves_no_alert_open(bench):
    log = recorded(bench, CLOSURE, duration=800)
    result = replay(bench, log, events=[Event(1, log[0].time + 560, "closed", "B2-B3")])
    assert all(alert.ended == log[0].time + 560 and "explained" in alert.message for alert in result.alerts)
    assert result.status.verdict == "agrees"


def accepted_then_closed(bench):
    log, twin = recorded(bench, TURN, LATER | {"start": 620}, duration=800), Twin(bench)
    twin.feed(each for each in log if each.time < log[0].time + 615)
    [first] = twin.alerts
    twin.tell(Event(1, twin.time, "accept", first.id))
    twin.feed(each for each in log if each.time >= log[0].time + 615)
    [second] = twin.alerts
    return twin, first, second


def test_a_closure_seconds_after_an_acceptance_is_in_the_top_three(bench):
    *_, second = accepted_then_closed(bench)
    assert "C2-C3" in [each.element for each in second.candidates[:3]]


def test_one_alert_is_accepted_a_fault_just_after_is_caught_and_undoing_brings_it_back(bench):
    twin, first, second = accepted_then_closed(bench)
    assert second.id != first.id and second.raised - first.onset < 240
    twin.tell(Event(2, twin.time, "undo", "1"))
    assert [alert.candidates[0] for alert in twin.alerts] == [second.candidates[0], first.candidates[0]]
    assert first.candidates[0].element == "TAP2"


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (("closed", "B2B3"), 'Did you mean "B2-B3"'),
        (("probe_out",), "needs an `element`"),
        (("pause", "", 2), "`size`"),
    ],
)
def test_an_event_that_does_not_fit_the_site_is_refused(bench, event, cause):
    with pytest.raises(InputError, match=cause):
        Twin(bench).tell(Event(1, 0, *event))


def test_a_worn_pump_is_named_with_its_head(bench):
    log = recorded(bench, {"kind": "pump_wear", "pump": "PUMP", "factor": 0.85, "start": 500}, duration=750)
    [first] = [alert.candidates[0] for alert in replay(bench, log).alerts]
    at_its_flow = (0.85 * 6 - 1.8) / (6 - 1.8)  # the simulator slows it; at 30 L/min its curve has fallen by 1.8 m of 6
    assert (first.cause, first.element, first.size) == ("pump_wear", "PUMP", pytest.approx(at_its_flow, abs=0.02))


def test_a_gauge_that_reports_on_change_is_not_missed(bench):
    log = [each for k, each in enumerate(recorded(bench, duration=400)) if each.sensor != "P2" or k < 100]
    assert [alert.candidates[0].cause for alert in replay(bench, log).alerts] == ["silent"]
    assert replay(variant(bench, sensors={"P2": {"reports": "on_change"}}), log).alerts == []
