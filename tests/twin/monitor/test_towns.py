"""Simulated towns, with daily demand, tanks and pumps."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from simulator import Scenario
from simulator.examples import TOWN
from tests.support.errors import town_errors
from tests.support.ltown import ltown
from tests.support.networks import library
from tests.support.rig_runs import readings
from tests.support.town_runs import gauged, leak, pipe_distance, town_run
from tests.support.watching import Watched
from twin.model import Model, load_model
from twin.monitor import Twin
from twin.network.inp import read_inp
from twin.site.file import Site

HOUR = 3600
PRESSURES = {
    f"P{node}": {"measures": "pressure", "node": node, "unit": "m", "sigma": 0.05}
    for node in ("15", "101", "123", "153", "185", "203", "219", "253")
}
LEVELS = {
    f"L{tank}": {"measures": "level", "node": tank, "unit": "m", "sigma": 0.03, "boundary": True} for tank in "123"
}


def net3(sensors, **keys):
    path = library("Net3")
    return Model(Site.model_validate({"name": "net3", "network": path, "sensors": sensors, **keys}), read_inp(path))


@pytest.mark.parametrize("sensors", [PRESSURES, PRESSURES | LEVELS], ids=["no levels", "levels"])
@pytest.mark.slow
def test_pumps_and_tanks_that_no_sensor_watches_are_followed(sensors):
    model = net3(sensors)
    run = Watched(model, readings(model, town_run(96 * HOUR), 1))
    assert [alert.message for alert in run.alerts] == []
    assert run.twin.status.verdict == "agrees"


ON_THE_EDGE = {
    "the model's tank is full before the real one": ("Net3", 18, False),
    "a full tank stays shut while the model's drains": ("Net3", 0, True),
    "a pump stops in the middle of a block": ("Net1", 19, False),
}


@pytest.mark.parametrize("case", ON_THE_EDGE)
@pytest.mark.slow
def test_tanks_near_a_limit_or_a_controls_level(case):
    name, seed, telemetry = ON_THE_EDGE[case]
    model = gauged(name, seed, telemetry=telemetry)
    assert [alert.message for alert in Watched(model, readings(model, town_run(40 * HOUR), seed)).alerts] == []


@pytest.mark.slow
def test_a_pump_whose_state_is_guessed_wrong_from_pressures_is_no_leak():
    model = gauged("Net3", 50, telemetry=False)
    assert Watched(model, readings(model, town_run(30 * HOUR, errors=town_errors(50)), 50)).kinds == []


@pytest.mark.slow
def test_a_tank_that_begins_to_drain_unseen_is_no_leak():
    model, run = gauged("Net3", 31006, telemetry=False), town_run(240 * HOUR, errors=town_errors(31006))
    assert Watched(model, readings(model, run, 31006)).kinds == []


def test_a_twin_that_starts_in_mid_week_finds_the_tank_levels():
    model = net3(PRESSURES, start=datetime(2026, 3, 2, tzinfo=ZoneInfo("UTC")))
    run = Watched(model, readings(model, town_run(80 * HOUR), 2)[len(PRESSURES) * 12 * 55 :])
    assert [alert.message for alert in run.alerts] == []


def test_demand_follows_the_clocks_into_summer_time():
    model = net3(PRESSURES | LEVELS, timezone="Europe/Berlin")
    start = datetime(2026, 3, 29, tzinfo=ZoneInfo("Europe/Berlin"))
    recorded = readings(model, Scenario(start=start, duration=12 * HOUR), 0)
    change = start.timestamp() + 2 * HOUR  # the hour that follows is skipped
    local = [r._replace(time=r.time - HOUR * (r.time >= change)) for r in recorded if not 0 <= r.time - change < HOUR]
    scores = [abs(c.score) for step in Watched(model, local).steps[36:] for c in step.comparisons]
    assert sum(score > 3 for score in scores) < 0.02 * len(scores)


@pytest.mark.slow
def test_a_leak_in_l_town_is_raised_placed_and_sized():
    model = ltown()
    recorded = readings(model, town_run(41 * HOUR, leak("n400", 12, 38 * HOUR)), 3)
    twin, half = Twin(model), len(recorded) // 2
    assert not any(step.events for step in twin.feed(recorded[:half]))
    twin = Twin(model, twin.save())
    twin.feed(recorded[half:])
    (alert,) = twin.alerts
    assert alert.kind == "leak"
    assert 0 < alert.raised - recorded[0].time - 38 * HOUR <= 2 * HOUR
    assert pipe_distance(model.network, alert.candidates[0].element, "n400") <= 300
    assert alert.candidates[0].size == pytest.approx(12 / 3.6, rel=0.3)


def test_a_leak_that_drains_a_tank_is_named_although_the_only_meter_hardly_sees_it():
    model = gauged("Net1", 7, telemetry=True)
    run = Watched(model, readings(model, town_run(35 * HOUR, leak("22", 150, 30 * HOUR)), 7))
    assert run.kinds == ["leak"]
    assert ("leak", "22") in run.causes(3)
    healthy = [step for step in run.steps if 24 * HOUR < step.time - run.zero < 30 * HOUR]
    assert max(abs(c.value - c.predicted) for step in healthy for c in step.comparisons if c.sensor == "P0") < 2


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a town's first day raises nothing")
@pytest.mark.slow
def test_a_leak_on_l_towns_first_day_is_raised():
    model = ltown()
    assert Watched(model, readings(model, town_run(17 * HOUR, leak("n400", 12, 14 * HOUR)), 3)).kinds == ["leak"]


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the twin's leaks do not follow the pressure")
def test_leaks_that_follow_a_widely_swinging_pressure_get_one_alert_each():
    model = load_model(TOWN / "metered.toml")
    errors = {"roughness": 0.05, "demand": 0.1, "demand_noise": 0.1, "demand_wander": 0.03, "offset": 1.0, "gain": 0.01}
    faults = [
        {"kind": "leak", "node": "J271", "flow": 3.0, "emitter": True, "start": "62h", "end": "110h"},
        {"kind": "leak", "node": "J446", "flow": 2.0, "emitter": True, "start": "78h"},
    ]
    scenario = Scenario(duration="122h", interval="15min", errors=errors, faults=faults)
    assert Watched(model, readings(model, scenario, 0)).kinds == ["leak", "leak"]
