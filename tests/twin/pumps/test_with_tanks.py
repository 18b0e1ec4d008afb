from dataclasses import replace

import numpy as np
import pytest

from tests.support.networks import library
from tests.support.pumping import model_of, plain_day
from twin.network.solver import Solver
from twin.network.state import Moment
from twin.pumps import Method, Swarm, scheduled_inp, study_pumps
from twin.pumps.hour import run_day, run_hour
from twin.pumps.jacobians import jacobians_of
from twin.pumps.setting import set_up
from twin.pumps.tanks import with_deep_tanks

TANK = "[TANKS]\nT 33 {start} 0.5 6 16 0 {curve}\n[PIPES]\nCT C T 200 200 120 0 Open\n"
CONE = "[CURVES]\ncone 0 0\ncone 2 250\ncone 4 650\ncone 6 1200\n"


def confirmed(study):
    plain = plain_day(scheduled_inp(study))
    assert plain.npri == pytest.approx(study.advised.npri.mean(), abs=0.001)
    assert plain.leakage == pytest.approx(study.advised.leakage.mean(), rel=0.002)
    return plain


@pytest.mark.parametrize("speed", [(0.5, 1), (1, 1)])
@pytest.mark.slow
def test_net3_is_feasible_in_plain_epanet_and_better_than_its_controls(speed):
    stations = {pump: {"pumps": [pump], "speed": speed} for pump in ("10", "335")}
    study = study_pumps(model_of(library("Net3"), stations=stations, leakage={"loss": 50}))
    plain = confirmed(study)
    assert (study.is_feasible, plain.problems) == (True, [])
    assert plain.npri > study.own.npri.mean() + 0.02
    assert study.own.leakage.mean() == pytest.approx(50, rel=1e-3)
    status = plain.results.link["status"]
    assert set(zip(status["335"], status["330"], strict=True)) == {(0, 1), (1, 0)}  # the bypass follows its pump
    assert "Pipe 330 Open IF Tank 1 above 19.1" in study.setting.replaced


def test_a_tank_with_a_volume_curve(village):
    study = study_pumps(village(TANK.format(start=3, curve="cone") + CONE))
    assert (study.is_feasible, confirmed(study).problems) == (True, [])
    assert study.advised.pump_hours < 0.7 * study.scenarios["BSRSP"].pump_hours


def test_a_pump_that_feeds_a_tank_directly_stops_when_it_is_full(village):
    more = (
        "[TANKS]\nT 78 2 0 3 5 0\n[JUNCTIONS]\nG 48 1 day\n[PIPES]\nTG T G 100 100 120 0\n[PUMPS]\nUP C T HEAD small\n"
    )
    controls = "[CONTROLS]\nLINK UP CLOSED IF NODE T ABOVE 2.8\nLINK UP OPEN IF NODE T BELOW 1\n"
    study = study_pumps(village(more + controls, stations={"booster": {"pumps": ["UP"], "speed": [1, 1]}}))
    assert 2.9 < study.scenarios["SSP"].levels.max() <= 3
    assert study.scenarios["SSP"].violations[0].startswith("tank T is full")
    assert (study.is_feasible, confirmed(study).problems) == (True, [])


@pytest.mark.slow
def test_a_tank_that_fills_whatever_the_pumps_do_is_allowed_to(village):
    study = study_pumps(village("[TANKS]\nT 0 2 0 3 3 0\n[PIPES]\nIN HIGH T 100 80 120 0\n"))
    assert study.is_feasible
    assert study.setting.notes[-1].startswith("These tanks may fill up")
    assert confirmed(study).problems == ["tank T reaches a limit"]


def test_a_tank_that_starts_full_ends_full(village):
    study = study_pumps(village(TANK.format(start=6, curve="")))
    assert study.is_feasible
    assert confirmed(study).results.node["pressure"]["T"].iloc[-1] == pytest.approx(6, abs=1e-3)


def test_pumps_that_cannot_refill_the_tank_have_no_feasible_schedule(village):
    study = study_pumps(
        village(
            TANK.format(start=3, curve=""), stations={"all": {"pumps": ["P1", "P2", "P3", "P4"], "speed": [0.5, 0.7]}}
        )
    )
    assert not study.is_feasible
    assert any(violation.startswith("tank T ends the day") for violation in study.advised.violations)
    assert "tank T ends lower" in plain_day(scheduled_inp(study)).problems


@pytest.mark.slow
def test_with_a_tank_the_swarm_improves_whole_days():
    model = model_of(library("Net1"), stations={"main": {"pumps": ["9"], "speed": [0.84, 0.92]}})
    first, later = (study_pumps(model, Method.MSPSO, Swarm(8, iterations)) for iterations in (1, 12))
    assert later.advised.pressure.mean() < first.advised.pressure.mean()  # all of Net1 is above 60 m
    assert (later.is_feasible, plain_day(scheduled_inp(later)).problems) == (True, [])


def test_deep_tanks_change_nothing_within_the_limits(village):
    rule = "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 3.3 AND SYSTEM TIME > 0\nTHEN PIPE DC STATUS IS CLOSED\n".replace(
        " AND", "\nAND"
    )
    control = "[CONTROLS]\nLINK DC OPEN IF NODE T BELOW 3.1\n"
    setting = set_up(village(TANK.format(start=3, curve="cone") + CONE + rule + control))
    problem, schedule = setting.problem, np.full((24, 4), 0.88)
    deep = with_deep_tanks(setting.wn, problem.network, np.array([False]))
    days = [run_day(problem, Solver(network), schedule)[:8] for network in (problem.network, deep)]
    assert {hour.state.status[problem.network.link_index["DC"]] for hour in days[0]} == {2, 3}
    assert [hour.state.head for hour in days[1]] == [pytest.approx(hour.state.head, abs=1e-3) for hour in days[0]]


@pytest.mark.parametrize(("step", "error"), [("1:00", 0.005), ("0:15", 0.25)])  # later steps borrow the first one's
def test_slopes_agree_with_finite_differences(village, step, error):
    problem = set_up(village(TANK.format(start=3, curve="") + f"[TIMES]\nHydraulic Timestep {step}")).problem
    solver, tank = Solver(problem.network), int(problem.network.tanks[0])

    def hour(foot, top, head):
        return run_hour(problem, solver, np.array([foot, foot, 0, top]), replace(Moment(), tank_heads={tank: head}))

    here = np.array([0.9, 0.85, 36.0])
    jacobians = jacobians_of(hour(*here))
    for cause, change in enumerate(1e-3 * np.eye(3)):
        up, down = hour(*here + change), hour(*here - change)
        assert jacobians.pressure[cause] == pytest.approx((up.pressure - down.pressure) / 2e-3, rel=0.01, abs=1e-3)
        assert jacobians.tank_heads[cause] == pytest.approx((up.tank_heads - down.tank_heads)[-1] / 2e-3, rel=0.02)
        assert jacobians.slack[cause, :4] == pytest.approx((up.duties - down.duties)[0] / 2e-3, rel=error, abs=1e-3)
