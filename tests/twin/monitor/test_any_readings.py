"""No readings, however wrong, stop the twin."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.rig_runs import RIG_BENCH, readings, scenario
from tests.support.watching import Watched, variant
from twin.monitor import Twin
from twin.readings.reading import Reading

NAMES = ("PZ1", "PZ2", "PZ3", "PZ4", "Q", "QB", "TDS1", "TDS2")
SPELLS = st.tuples(
    st.sampled_from(NAMES), st.integers(0, 200), st.sampled_from([0, -1, 0.5, 0.99, 3, 15, 1e3, 1e29, float("nan")])
)


@pytest.fixture(scope="module")
def recorded(rig):
    return readings(rig, scenario(rig, RIG_BENCH, 0, 240, [], [(20, None)]), 0)


@settings(max_examples=12)
@given(spells=st.lists(SPELLS, min_size=1, max_size=4), accepted=st.integers(0, 640))
@pytest.mark.slow
def test_scaled_sensors(rig, recorded, spells, accepted):
    for name, start, factor in spells:
        start += recorded[0].time
        recorded = [r._replace(value=r.value * factor) if r.sensor == name and r.time >= start else r for r in recorded]
    twin = Twin(rig)
    steps = twin.feed(recorded[:accepted])
    twin.accept()
    twin = Twin(rig, twin.save())
    steps += twin.feed(recorded[accepted:]) + twin.finish()
    assert len(steps) == 81
    assert all(np.isfinite(c.predicted) and c.low <= c.high for step in steps for c in step.comparisons)
    json.dumps([alert.to_json() for alert in twin.alerts] + [twin.status.divergence], allow_nan=False)


TOO_EARLY = pytest.mark.xfail(strict=True, reason="brine starts at 20 s, when the meter's noise is not yet learned")


@pytest.mark.parametrize("kept", [(), ("PZ1",), pytest.param(("Q",), marks=TOO_EARLY), ("TDS1",)])
def test_a_site_with_hardly_any_sensors(rig, recorded, kept):
    run = Watched(variant(rig, sensors=dict.fromkeys(set(NAMES) - set(kept))), [*recorded, Reading(0, "other", 1)])
    assert len(run.steps) == 81 * len(kept)
    sees_unmetered_brine = "Q" in kept or "TDS1" in kept
    assert run.twin.status.verdict == ("diverges" if sees_unmetered_brine else "unknown")
