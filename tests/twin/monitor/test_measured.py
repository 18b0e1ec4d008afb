"""What real towns do to a twin: measured data, and small cases that each hold one of its lessons."""

import copy
from pathlib import Path

import numpy as np
import pytest

from tests.support.networks import third_party
from tests.support.rig_runs import readings
from tests.support.town_runs import town_run
from tests.support.watching import Watched, variant
from twin.model import load_model
from twin.readings.reading import Reading
from twin.readings.table import read_table, readings_of

CASE = Path(__file__).parents[2] / "cases" / "late-weekend-peak"
HOUR, DAY = 3600, 86400


def recording(site, path):
    model = load_model(site)
    return model, list(readings_of(read_table(path, model)))


def errors(run, sensors, after=0):
    late = [step for step in run.steps if step.time >= run.zero + after]
    return np.array([c.predicted - c.value for step in late for c in step.comparisons if c.sensor in sensors])


@pytest.mark.slow
def test_stoke_lane_is_followed():
    model, recorded = recording(third_party("districts/stkl.toml"), third_party("districts/stkl.csv"))
    run = Watched(model, recorded)
    late = [step for step in run.steps if step.time >= run.zero + 2 * DAY]
    heads = [c for step in late for c in step.comparisons if model.gauges[c.sensor].is_head]
    assert np.sqrt(np.mean([(c.predicted - c.value) ** 2 for c in heads])) < 1.25 * 0.30  # the regression's
    assert 0.90 < np.mean([c.low <= c.value <= c.high for c in heads]) < 0.99
    assert np.mean([step.status.verdict == "agrees" for step in late]) > 0.85
    assert run.alerts == []


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_bristols_first_weekend_leaves_no_alert_standing():
    run = Watched(*recording(third_party("bristol/26.toml"), third_party("bristol/26.csv")))
    assert np.mean([step.status.verdict == "agrees" for step in run.steps if step.time >= run.zero + 4 * DAY]) > 0.85


def test_a_late_weekend_peak_is_demand():
    run = Watched(*recording(CASE / "site.toml", CASE / "log.csv"))
    assert run.alerts == []
    assert np.sqrt(np.mean(errors(run, ("PB", "PC")) ** 2)) < 0.15  # the meter's noise alone causes about 0.1 m


def test_a_head_is_predicted_without_its_own_reading():
    model, recorded = recording(CASE / "site.toml", CASE / "log.csv")
    last = [k for k, reading in enumerate(recorded) if reading.sensor == "PB"][-1]
    changed = [*recorded[:last], recorded[last]._replace(value=recorded[last].value + 0.3), *recorded[last + 1 :]]
    first, second = ([c.predicted for c in Watched(model, each).steps[-1].comparisons] for each in (recorded, changed))
    assert first == pytest.approx(second, abs=1e-4)


@pytest.fixture(scope="module")
def district():
    """Ten simulated days of that district, whose weekends run two hours late."""
    model = load_model(CASE / "site.toml")
    recorded = readings(
        model,
        town_run(10 * DAY, errors={"roughness": 0.058, "demand_noise": 0.02}).model_copy(update={"interval": 1800}),
        0,
    )
    zero = recorded[0].time
    value = {(reading.sensor, reading.time): reading.value for reading in recorded}
    delay = {time: 2 * HOUR * ((time - zero) // DAY % 7 >= 5) for _, time in value}
    return model, [r._replace(value=value[r.sensor, r.time - delay[r.time]]) for r in recorded]


def test_the_learning_ends_by_itself(district):
    model, recorded = district
    run = Watched(model, recorded[: 3 * 48 * 3])
    during, after = run.status(DAY), run.status(2 * DAY + HOUR)
    assert (during.verdict, during.phase, after.verdict, after.phase) == ("unknown", "learning", "agrees", "watching")
    assert "50% done" in during.reason


def test_a_daily_profile_is_learned_where_the_model_has_none(district):
    model, recorded = district
    flat = copy.deepcopy(model)
    flat.wn.get_pattern("DAY").multipliers = np.ones(24)
    run = Watched(variant(flat), [reading for reading in recorded[: 3 * 48 * 5] if reading.time % HOUR == 0])
    first, fifth = (np.sqrt(np.mean(errors(run, ("Q",), after)[:24] ** 2)) for after in (0, 4 * DAY))
    assert fifth < 0.7 * first
    assert run.alerts == []


@pytest.mark.slow
def test_a_weekends_profile_is_learned(district):
    run = Watched(*district)
    saturday, sunday = (np.sqrt(np.mean(errors(run, ("Q",), day * DAY)[:48] ** 2)) for day in (5, 6))
    assert sunday < 0.8 * saturday
    assert run.alerts == []


@pytest.mark.parametrize(("metres", "raised"), [(1.1, [3]), (5, [3, 27])])
def test_a_slight_misfit_that_passes_goes_on_record_and_a_gross_one_does_not(district, metres, raised):
    model, recorded = district
    start = recorded[0].time + 3 * DAY

    def is_off(reading):
        return reading.sensor == "PB" and reading.time >= start and 2 * HOUR <= (reading.time - start) % DAY < 4 * HOUR

    run = Watched(
        model, [r._replace(value=r.value + metres * is_off(r)) for r in recorded if r.time < start + 1.3 * DAY]
    )
    assert [(alert.raised - start) / HOUR for alert in run.alerts] == raised


def test_a_loggers_height_may_be_far_off(district):
    model, recorded = district
    right, run = (
        Watched(model, [r._replace(value=r.value + offset * (r.sensor == "PB")) for r in recorded[: 3 * 48 * 3]])
        for offset in (0, 40)
    )
    assert run.alerts == []
    assert np.abs(errors(run, ("PB",), DAY)).mean() < 1.2 * np.abs(errors(right, ("PB",), DAY)).mean()


def test_probes_gains_and_the_first_water_are_learned_and_a_dead_probe_is_set_aside(district):
    model, recorded = district
    probe = {"measures": "conductivity", "unit": "uS/cm"}
    probes = {"IN": probe | {"node": "R", "boundary": True}} | {f"E{node}": probe | {"node": node} for node in "ABC"}
    gains = {"IN": 1.0, "EA": 0.7, "EB": 1.1, "EC": 0.0}
    times = sorted({reading.time for reading in recorded})[: 3 * 48]
    salt = [Reading(t, name, round(gain * (480 + 5 * np.sin(t / 3e4)))) for t in times for name, gain in gains.items()]
    run = Watched(variant(model, sensors=probes), sorted([r for r in recorded if r.time <= times[-1]] + salt))
    assert np.abs(errors(run, ("EA", "EB"), 12 * HOUR)).max() < 10
    assert (run.kinds, run.twin.status.set_aside, run.twin.status.verdict) == (["sensor_fault"], ("EC",), "agrees")
