"""A twin that is dropped without warning and resumed from its journal, against one that never stopped."""

import random
from itertools import pairwise

import numpy as np
import pytest

from services.journal import Journal
from services.journal.readings import as_arrivals
from services.live.runner import Runner
from tests.support.recordings import CLOSURE, offline_steps, recording


def run(model, journal, readings=()):
    """A new runner that has judged everything, and what it last announced."""
    views = []
    journal.readings.add(as_arrivals(readings, 0.0, 0, 0))
    runner = Runner(model, journal, lambda view, *_: views.append(view))
    while runner.advance():
        pass
    return runner, views[-1]


@pytest.fixture
def alerted(rig, tmp_path):
    with Journal(tmp_path, "rig") as journal:
        run(rig, journal, recording(CLOSURE)[:5600])
        assert len(journal.alerts.open()) == 1
        yield journal


def test_crashes_change_no_result(rig, tmp_path):
    readings, steps = recording(CLOSURE), offline_steps(CLOSURE)
    cuts = [0, *sorted(random.Random(2).sample(range(len(readings)), 12)), len(readings)]
    with Journal(tmp_path, "rig") as journal:
        for first, last in pairwise(cuts):
            _, view = run(rig, journal, readings[first:last])
        found, expected = list(journal.results.comparisons()), [each for step in steps for each in step.comparisons]
        assert [each[:3] for each in found] == [each[:3] for each in expected]
        assert np.allclose([each[3:6] for each in found], [each[3:6] for each in expected], rtol=1e-6)
        assert [each.time for each in journal.results.calibrations()] == [s.time for s in steps if s.recalibration]
        events = [event for step in steps for event in step.events]
        assert [change for (change,) in journal.database.rows("SELECT change FROM alert_events")] == [
            e[0] for e in events
        ]
        assert journal.alerts.all() == [events[-1].alert]
    assert np.allclose(view.step.salt, steps[-1].salt, rtol=1e-6)


def test_after_a_clean_stop_the_latest_state_shows_before_any_reading(rig, alerted):
    runner, before = run(rig, alerted)
    runner.save()
    _, after = run(rig, alerted)
    assert (after.step.time, after.step.status) == (before.step.time, before.step.status)
    assert (after.comparisons, after.parameters) == (before.comparisons, before.parameters)
    assert np.array_equal(after.step.flow, before.step.flow)


def test_an_accepted_state_survives_a_crash(rig, alerted):
    _, [(change, alert)] = run(rig, alerted)[0].tell("accept", "", None)
    _, view = run(rig, alerted)
    assert (change, alerted.alerts.all()) == ("ended", [alert])
    assert view.step.status.verdict != "diverges"
