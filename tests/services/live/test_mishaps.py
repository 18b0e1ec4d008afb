"""Wrong clocks, batches, silence and edits on a served rig. `benchmarks/mishaps.py` plays many more sequences."""

import pytest

from tests.support.mishaps import DAY, INTERVAL, YEAR_2062, play, served
from twin.readings.reading import Reading


@pytest.fixture(params=[0, 1], ids=["live", "replayed"])
def rig(request, tmp_path):
    with served(tmp_path, request.param) as rig:
        yield rig


@pytest.mark.parametrize("seed", [*range(10), 19, 24, 41, 73, 74, 126, 35688])
def test_after_any_mishaps_nothing_is_lost_no_verdict_is_stale_and_a_closure_is_flagged(seed):
    play(seed)


@pytest.mark.parametrize("sensors", [("Q",), None], ids=["one message", "a whole round"])
def test_a_time_a_day_ahead_and_then_silence_does_not_move_the_twin(rig, sensors):
    rig.deliver([reading for reading in rig.measure(DAY) if sensors is None or reading.sensor in sensors])
    rig.now += 36
    rig.runner.finish()
    assert rig.site.step.time < rig.now - rig.behind
    assert rig.flags_a_closure()


def test_an_import_from_2062_is_only_history(rig):
    rig.deliver([Reading(YEAR_2062 + k, "Q", 1.0) for k in range(5)], None)
    rig.runner.finish()
    assert rig.flags_a_closure()
    assert len(list(rig.journal.readings.between(YEAR_2062))) == 5


def test_a_twin_that_has_followed_a_clock_into_the_future_comes_back_after_a_restart(tmp_path):
    with served(tmp_path, 1) as rig:
        rig.rounds(15, 300 * DAY)
        assert rig.site.step.time > rig.now + 200 * DAY
        rig.restart()
        rig.rounds(6)
        assert (rig.site.status.verdict, "clocks" in rig.site.status.reason) == ("unknown", True)
        rig.rounds(24)
        assert rig.site.status.verdict == "agrees" and rig.site.step.time >= rig.now - rig.behind - INTERVAL
        assert rig.flags_a_closure()


def test_a_slow_logger_is_judged_and_holds_up_no_alert(rig):
    for _ in range(3):
        held = []
        for _ in range(30):
            readings = rig.measure()
            held += [reading for reading in readings if reading.sensor == "HC"]
            rig.deliver([reading for reading in readings if reading.sensor != "HC"])
        rig.deliver(held)
    rig.is_closed = True
    for _ in range(15):
        rig.deliver([reading for reading in rig.measure() if reading.sensor != "HC"])
    assert [alert.kind for alert in rig.journal.alerts.open()] == ["hydraulic_mismatch"]
    assert {each[:2] for each in held} <= {each[:2] for each in rig.journal.results.comparisons()}


@pytest.mark.parametrize("edit", [{"bound": 190}, {"extra": True}, {"unit": "cm"}, {"name": "middle"}], ids=str)
def test_an_edit_keeps_the_calibration_the_open_alert_and_the_history(tmp_path, edit):
    with served(tmp_path, 0) as rig:
        assert rig.flags_a_closure()
        rig.rounds(50)
        [alert], learned = rig.journal.alerts.all(), rig.site.parameters["c"]
        rig.edit(**edit)
        assert rig.site.parameters["c"].value == pytest.approx(learned.value, rel=1e-3)
        rig.rounds(40)
        assert [(each.id, each.ended) for each in rig.journal.alerts.all()] == [(alert.id, None)]
        assert rig.site.status.verdict == "diverges"
        rig.check_nothing_is_lost()
