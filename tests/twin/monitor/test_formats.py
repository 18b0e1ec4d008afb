"""A twin's state of every released format resumes. Each fixture was written by the release of its format."""

import json
import lzma

import numpy as np
import pytest

from tests.support.watching import variant
from tests.twin.monitor.formats import write
from twin import InputError, Twin
from twin.monitor.checkpoint import FORMAT

NUMBERS = range(1, FORMAT + 1)


def fixture(number, site):
    folder = write.FORMATS / str(number)
    state = lzma.decompress((folder / f"{site.__name__}.state.xz").read_bytes())
    return state, json.loads((folder / f"{site.__name__}.json").read_text())


@pytest.mark.parametrize("site", [write.rig, write.town])
@pytest.mark.parametrize("number", NUMBERS)
def test_it_resumes_with_its_time_parameters_faults_and_alerts(number, site):
    (state, expected), (model, recorded, _, saved) = fixture(number, site), site()
    twin, zero = Twin(model, Twin(model, state).save()), recorded[0].time
    assert expected["alerts"] and len(twin.alerts) == len(expected["alerts"])
    assert all(
        alert.to_json().items() >= told.items() for alert, told in zip(twin.alerts, expected["alerts"], strict=True)
    )
    assert {name: pytest.approx(list(estimate)) for name, estimate in twin.parameters.items()} == expected["parameters"]

    assert twin.feed(recorded[:1]) == [] and twin.late == 1
    steps = twin.feed(reading for reading in recorded if reading.time >= zero + saved)
    assert [step.time for step in steps] == sorted({r.time for r in recorded if r.time > expected["time"]})[:-1]
    events = [(change, alert.id) for step in steps for change, alert in step.events if change != "refined"]
    (leak,) = (alert["id"] for alert in expected["alerts"] if alert["kind"] == "leak")
    assert events == ([("ended", leak)] if site is write.rig else [])
    assert np.mean([abs(c.score) < 3 for step in steps[-20:] for c in step.comparisons if c.sensor != "PZ2"]) > 0.9
    if site is write.rig:
        assert steps[-1].flow[model.network.link_index["D3-D4"]] == 0  # the accepted closure


@pytest.mark.parametrize("number", NUMBERS)
def test_it_is_refused_for_another_site(rig, number):
    with pytest.raises(InputError, match="other sensors"):
        Twin(variant(rig, sensors={"TDS1": {"node": "D4"}}), fixture(number, write.rig)[0])


@pytest.mark.parametrize("site", [write.rig, write.town])
def test_no_key_of_the_current_format_has_been_renamed(site):
    """A renamed field that has a default would be read as that default, without a word."""

    def keys(value, path=""):
        if isinstance(value, dict):
            return {found for key, item in value.items() for found in keys(item, f"{path}/{key}")} | {path}
        return {found for item in value for found in keys(item, path)} if isinstance(value, list) else {path}

    state = fixture(FORMAT, site)[0]
    stored, written = (json.loads(each.partition(b"\n")[2]) for each in (state, Twin(site()[0], state).save()))
    assert keys(stored) <= keys(written)
