"""Faults that EPANET simulates on rigs whose pipes and sensors differ from their description."""

import re

import pytest

from tests.support.errors import rig_errors
from tests.support.grids import grid
from tests.support.rig_runs import RIG_BENCH, WHEEL_BENCH, faulty_run, readings, scenario
from tests.support.watching import Watched, variant, watch_fault
from tests.support.wheel import wheel
from twin.monitor import Twin

CLOSURE = {"kind": "blockage", "pipe": "D3-D4"}
STRONGER = {"kind": "brine_strength", "factor": 1.4}
THIRD = pytest.mark.xfail(strict=True, reason="with the mixing at crosses unknown, two probes fit a closure as well")


@pytest.mark.parametrize(
    ("fault", "kind", "cause"),
    [
        ({"kind": "blockage", "pipe": "A2-B2"}, "flow_split", ("blockage", "A2-B2")),
        ({"kind": "blockage", "pipe": "INLET"}, "flow_split", ("blockage", "INLET")),
        ({"kind": "throttle", "pipe": "OUTLET", "factor": 4}, "flow_split", ("throttle", "OUTLET")),
        pytest.param(STRONGER, "flow_split", ("source_strength", "M3"), marks=THIRD),
        ({"kind": "drift", "sensor": "TDS2", "gain": 0.6}, "sensor_fault", ("sensor_drift", "TDS2")),
        ({"kind": "drift", "sensor": "PZ3", "offset": 0.008}, "sensor_fault", ("sensor_drift", "PZ3")),
    ],
)
def test_the_cause_is_ranked_first(rig, fault, kind, cause):
    run = watch_fault(rig, fault)
    assert run.kinds == [kind]
    assert 0 < run.alerts[0].raised - run.zero - 540 <= 120
    assert run.causes() == [cause]
    assert 0.9 < sum(candidate.probability for candidate in run.alerts[0].candidates) <= 1


@pytest.mark.parametrize(("seed", "pipe"), [(30030, "C4-D4"), (30044, "D4-E4"), (30057, "E5-F5")])
def test_a_small_closure_is_flagged_although_the_brine_meter_is_noisy(rig, seed, pipe):
    plan, start = faulty_run(
        rig, RIG_BENCH, seed, {"kind": "blockage", "pipe": pipe}, after=120, errors=rig_errors(seed)
    )
    run = Watched(rig, readings(rig, plan, seed))
    assert [alert.raised - run.zero > start for alert in run.alerts] == [True]


@pytest.mark.parametrize(
    ("seed", "first", "pipe"),
    [
        (33001, {"kind": "blockage", "pipe": "n23-n33"}, "n01-n02"),  # just as the first joins the model
        (33026, {"kind": "leak", "node": "n21", "flow": 3.86, "unit": "L/min"}, "n02-n03"),  # far larger than the first
    ],
)
def test_a_second_fault_is_not_kept_waiting_by_the_first(tmp_path, seed, first, pipe):
    model, bench = grid(tmp_path, seed)
    second = {"kind": "blockage", "pipe": pipe, "start": faulty_run(model, bench, seed)[1] + 300}
    plan, _ = faulty_run(model, bench, seed, first, second, after=420, errors=rig_errors(seed))
    run = Watched(model, readings(model, plan, seed))
    assert [alert.raised - run.zero > second["start"] for alert in run.alerts] == [False, True]


UNSEEN = [pytest.mark.slow, pytest.mark.xfail(strict=True, reason="two probes miss it beside the first fault")]
MISSED = [
    (33004, "D3-M4", "D2-D3"),
    (33005, "F4-F5", "D2-E2"),
    (33007, "D2-D3", "D3-D4"),
    (33011, {"kind": "leak", "node": "B2", "flow": 3.91, "unit": "L/min"}, "F4-F5"),
    (33016, "E5-F5", "D3-M4"),
    (33020, "M4-E3", "D3-M4"),
]


@pytest.mark.parametrize(
    ("seed", "first", "second"),
    [(33012, "D4-E4", "M3-D3"), (33019, "F4-F5", "C4-D4"), *(pytest.param(*case, marks=UNSEEN) for case in MISSED)],
)
def test_a_second_closure_that_only_the_probes_show_gets_its_own_alert(rig, seed, first, second):
    start = faulty_run(rig, RIG_BENCH, seed)[1] + 300
    first = first if isinstance(first, dict) else {"kind": "blockage", "pipe": first}
    faults = first, {"kind": "blockage", "pipe": second, "start": start}
    plan, _ = faulty_run(rig, RIG_BENCH, seed, *faults, after=480, errors=rig_errors(seed))
    run = Watched(rig, readings(rig, plan, seed))
    assert [alert.raised - run.zero > start for alert in run.alerts] == [False, True]


def test_stronger_brine_is_among_the_first_three_with_its_size(rig):
    [alert] = watch_fault(rig, STRONGER).alerts
    assert [c.size for c in alert.candidates[:3] if c.cause == "source_strength"] == [pytest.approx(1.4, rel=0.05)]


@pytest.mark.parametrize("pipe", ["in12", "hub4"])
def test_another_network_needs_no_tuning(tmp_path, pipe):
    model = wheel(tmp_path)
    run = Watched(model, readings(model, faulty_run(model, WHEEL_BENCH, 1, {"kind": "blockage", "pipe": pipe})[0], 1))
    assert run.kinds == ["flow_split"]
    assert run.causes() == [("blockage", pipe)]
    assert " uS/cm, expected " in run.alerts[0].message


@pytest.mark.slow
def test_probes_that_report_far_less_often_than_the_gauges(rig):
    slow = {name: {"interval": 200} for name in ("TDS1", "TDS2")}
    run = watch_fault(rig, CLOSURE | {"start": 1010, "end": 1800}, sensors=slow, after=1800)
    assert run.kinds == ["flow_split"]
    assert 1400 <= run.alerts[0].raised - run.zero <= 1420  # the second reading that shows it
    assert ("blockage", "D3-D4") in run.causes(3)
    assert run.alerts[0].ended - run.zero >= 2000


@pytest.mark.parametrize("fault", [CLOSURE, {"kind": "leak", "node": "D2", "flow": 4, "unit": "L/min"}])
def test_no_quoted_reading_is_inside_its_quoted_band(rig, fault):
    messages = " ".join(event.alert.message for event in watch_fault(rig, fault, seed=2, after=150).events)
    quoted = re.findall(r"reads ([\d.]+) \S+, expected ([\d.]+) \+- (\d+(?:\.\d+)?)", messages)
    assert quoted
    assert all(abs(float(reading) - float(expected)) > float(reach) for reading, expected, reach in quoted)


def test_pipes_in_series_are_reported_as_alike(rig):
    (alert,) = watch_fault(rig, {"kind": "blockage", "pipe": "M4-E3"}).alerts
    first = alert.candidates[0]
    assert {first.element, *first.alike} == {"D3-M4", "M4-E3"}
    assert first.probability < 0.6
    assert "cannot tell it from" in alert.message


@pytest.mark.parametrize("end", [760, 960])
@pytest.mark.slow
def test_an_alert_ends_when_the_pipe_opens_and_keeps_its_diagnosis(rig, end):
    run = watch_fault(rig, CLOSURE | {"end": end}, after=end - 200)
    (alert,) = run.alerts
    assert [event.change for event in run.events if event.change != "refined"] == ["opened", "ended"]
    assert end < alert.ended - run.zero < end + 300
    assert run.causes() == [("blockage", "D3-D4")]
    assert run.twin.status.verdict == "agrees"


def test_a_second_fault_gets_an_alert_of_its_own(rig):
    leak = {"kind": "leak", "node": "B5", "flow": 5, "unit": "L/min", "start": 800}
    run = watch_fault(rig, CLOSURE, leak, after=600)
    closure, leak = run.alerts
    assert (closure.candidates[0].cause, closure.candidates[0].element) == ("blockage", "D3-D4")
    assert leak.kind == "leak"
    assert 800 < leak.raised - run.zero < 920
    assert closure.ended is leak.ended is None


@pytest.mark.parametrize("pipe", ["M3-D3", "D3-D4"])
def test_a_fault_that_is_older_than_the_brine_is_flagged(rig, pipe):
    known = {"k_short": {"prior": (1.2, 0.2)}, "k_long": {"prior": (1.5, 0.2)}}
    run = watch_fault(
        rig, {"kind": "blockage", "pipe": pipe, "start": 0}, believed=variant(rig, parameters=known), after=0
    )
    assert run.kinds == ["flow_split"]
    assert run.alerts[0].raised - run.zero > 120
    assert ("blockage", pipe) in run.causes(3)


@pytest.mark.slow
def test_an_accepted_fault_is_the_new_normal_until_it_is_undone(rig):
    plan = scenario(rig, RIG_BENCH, 3, 1900, [60, 1000], [(120, None)], [CLOSURE | {"start": 500, "end": 1600}])
    recorded, twin = readings(rig, plan, 3), Twin(rig)
    zero = recorded[0].time
    twin.feed(reading for reading in recorded if reading.time < zero + 750)
    (alert,) = twin.alerts
    assert [(change, ended.id) for change, ended in twin.accept()] == [("ended", alert.id)]
    quiet = twin.feed(reading for reading in recorded if zero + 750 <= reading.time < zero + 1600)
    assert not any(step.events for step in quiet)
    assert twin.status.verdict == "agrees"
    assert sum(step.recalibration is not None for step in quiet) >= 6
    twin.feed(reading for reading in recorded if reading.time >= zero + 1600)
    assert (twin.alerts[0].candidates[0].cause, twin.alerts[0].candidates[0].element) == ("restored", "D3-D4")


@pytest.mark.slow
def test_a_slowly_drifting_probe_is_reported(rig):
    run = watch_fault(rig, {"kind": "drift", "sensor": "TDS1", "gain": 1.25, "ramp": 3000}, after=3000)
    assert run.alerts
    assert "TDS1" in run.alerts[0].sensors
    assert ("sensor_drift", "TDS1") in run.causes(3)
