import numpy as np
import pytest

from tests.support.rig_runs import RIG_BENCH, faulty_run, readings
from tests.support.watching import Watched, variant
from twin.errors import InputError
from twin.monitor import Twin
from twin.monitor.checkpoint import FORMAT
from twin.readings.reading import Reading


@pytest.fixture(scope="module")
def recorded(rig):
    """With a pause of an hour, a frozen gauge, and a pipe that closes and opens again."""
    faults = [{"kind": "blockage", "pipe": "D3-D4", "end": 750}, {"kind": "stuck", "sensor": "PZ2", "start": 400}]
    recorded = readings(rig, faulty_run(rig, RIG_BENCH, 0, *faults, after=500)[0], 0)
    return [reading._replace(time=reading.time + 3600 * (index >= 800)) for index, reading in enumerate(recorded)]


@pytest.fixture(scope="module")
def unbroken(rig, recorded):
    return Watched(rig, recorded)


def test_a_restored_twin_goes_on_as_if_nothing_had_happened(rig, recorded, unbroken):
    saved, steps = None, []
    for start in range(0, len(recorded), 131):
        twin = Twin(rig, saved)
        steps += twin.feed(recorded[max(start - 5, 0) : start + 131])  # a broker sends some again
        saved = twin.save()
    steps += twin.finish()
    assert [event for step in steps for event in step.events] == unbroken.events
    assert {event.change for event in unbroken.events} == {"opened", "refined", "ended"}
    predicted = [[c.predicted for step in each for c in step.comparisons] for each in (steps, unbroken.steps)]
    np.testing.assert_allclose(*predicted, rtol=1e-6)


def test_sensors_may_interleave_in_any_way(rig, recorded, unbroken):
    delays = dict(zip(rig.gauges, np.random.default_rng(0).uniform(0, 29, len(rig.gauges)), strict=True))
    shuffled = Watched(rig, sorted(recorded, key=lambda reading: reading.time + delays[reading.sensor]))
    assert shuffled.events == unbroken.events
    assert [step.comparisons for step in shuffled.steps] == [step.comparisons for step in unbroken.steps]


@pytest.mark.parametrize("is_judged", [True, False])
@pytest.mark.slow
def test_a_trial_reading_does_not_make_an_older_recording_late(rig, recorded, unbroken, is_judged):
    twin = Twin(rig)
    twin.feed([Reading(recorded[0].time + 86400, "Q", 19.5)])
    assert len(twin.finish() if is_judged else []) == is_judged
    assert [event for step in twin.feed(recorded) for event in step.events] == unbroken.events
    assert twin.late == 0


def test_a_twin_that_is_under_way_never_goes_back(rig, recorded):
    twin = Twin(rig)
    twin.feed(recorded[-80:])
    assert twin.feed(recorded[:80]) == []
    assert twin.late == 80


def test_a_changed_range_keeps_the_state(rig, unbroken):
    edited = variant(rig, sensors={"PZ2": {"range": (0, 2)}}, twin={"lateness": 5})
    assert Twin(edited, unbroken.twin.save()).parameters == unbroken.twin.parameters


def test_a_state_that_cannot_be_used_is_refused_with_the_reason(rig, unbroken):
    saved = unbroken.twin.save()
    with pytest.raises(InputError, match="other sensors"):
        Twin(variant(rig, sensors={"TDS1": {"node": "D4"}}), saved)
    with pytest.raises(InputError, match="newer pipetwin"):
        Twin(rig, saved.replace(b"state %d" % FORMAT, b"state %d" % (FORMAT + 1), 1))
    with pytest.raises(InputError, match="damaged"):
        Twin(rig, saved[: len(saved) // 2])
    with pytest.raises(InputError, match="not a twin's saved state"):
        Twin(rig, b"\x80\x04")
