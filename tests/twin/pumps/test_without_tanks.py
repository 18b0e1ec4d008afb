import re
import runpy

import numpy as np
import pytest

from simulator.examples import TOWN
from tests.support.pumping import grid_search, plain_day
from twin.errors import InputError
from twin.model import Model, load_model
from twin.pumps import Method, Swarm, scheduled_inp, study_pumps
from twin.pumps.stations import banks_of, ntpi


def test_the_town_is_what_its_script_writes():
    assert runpy.run_path(str(TOWN / "generate.py"))["town_inp"]() == (TOWN / "town.inp").read_text()


@pytest.mark.slow
def test_the_town_resembles_khomam_and_plain_epanet_confirms_its_schedule():
    model = load_model(TOWN / "site.toml")
    study = study_pumps(model)
    fixed, advised = study.scenarios["SSP"], study.advised
    assert (model.wn.num_nodes, model.wn.num_pipes) == (749, 786)
    pressures = fixed.pressure.mean(), fixed.pressure.max(), fixed.pressure.min()
    assert pressures == pytest.approx((39.58, 60.77, 19.25), abs=1)
    assert fixed.npri.mean() == pytest.approx(0.548, abs=0.03)
    assert fixed.leakage.mean() == pytest.approx(29.2, rel=1e-3)
    plain = plain_day(scheduled_inp(study))
    assert (plain.npri, plain.leakage) == pytest.approx((advised.npri.mean(), advised.leakage.mean()), rel=1e-3)
    assert (plain.problems, plain.npri > 0.9, advised.pump_hours < 144) == ([], True, True)


@pytest.mark.slow
def test_fast_reaches_a_grid_search_and_beats_the_swarm(village):
    model = village()
    fast, swarm = study_pumps(model), study_pumps(model, Method.MSPSO, Swarm(particles=12, iterations=20))
    stations = [["P1", "P2", "P3"], ["P4"]]
    all_on, any_number, _ = grid_search(fast.setting.problem.network, stations, (0.5, 1.0), 0.05, 0.01, every=3)
    assert fast.scenarios["BSRSP"].npri.mean() > all_on - 0.002 > fast.own.npri.mean()
    assert fast.advised.npri.mean() > any_number - 0.002 > fast.own.npri.mean()
    assert fast.advised.npri.mean() >= swarm.advised.npri.mean() > fast.own.npri.mean()
    assert swarm.solves == 2 * 12 * 20 * 24


def test_fast_finds_the_higher_peak_on_a_hill_with_a_booster(village):
    model = village()
    hill = {"A": (9.5, 9.0), "B": (23.3, 1.9), "C": (17.3, 5.8), "D": (6.4, 8.3), "E": (4.5, 4.9), "F": (20.7, 5.3)}
    for name, (elevation, demand) in hill.items():
        junction = model.wn.get_node(name)
        junction.elevation, junction.demand_timeseries_list[0].base_value = elevation, demand / 1000
    model.wn.remove_link("EF")
    model.wn.get_link("P4").start_node = model.wn.get_node("E")
    model.wn.remove_node("HIGH")
    study = study_pumps(Model(model.site, model.wn))
    best = grid_search(study.setting.problem.network, [["P1", "P2", "P3"], ["P4"]], (0.5, 1.0), 0.05, 0.01, every=3)[1]
    assert study.advised.npri.mean() > best - 0.002 > 0.3


def test_the_swarm_runs_ntpi_pumps_and_follows_its_seed(village):
    first, again, other = (study_pumps(village(), Method.MSPSO, Swarm(4, 3, seed)) for seed in (1, 1, 2))
    assert list(np.count_nonzero(first.advised.speeds[:, :3], axis=1)) == list(first.ntpi["foot"])
    assert (first.advised.speeds == again.advised.speeds).all()
    assert (first.advised.speeds != other.advised.speeds).any()


def test_ntpi_is_the_rounded_sum_of_speeds_over_the_days_highest():
    assert list(ntpi(np.array([[0.5, 0.5, 0.5], [1.0, 0.75, 1.25], [0.625, 1.25, 1.25], [0.25, 0.25, 0]]))) == [
        1,
        2,
        3,
        0,
    ]


def test_energy_and_cost_are_those_of_epanets_report(village):
    study = study_pumps(village())
    report = plain_day(scheduled_inp(study)).report
    rows = np.array([row.split() for row in re.findall(r"^\s+P\d\s+([\d. ]+)$", report, re.MULTILINE)], dtype=float)
    usage, mean_power = rows[:, 0], rows[:, 3]
    assert study.advised.energy.sum() == pytest.approx(usage / 100 * 24 @ mean_power, rel=0.003)
    assert study.advised.cost == pytest.approx(float(re.search(r"Total Cost:\s+(\S+)", report)[1]), rel=0.001)


@pytest.mark.slow
def test_a_minimum_pressure_is_kept_and_an_impossible_one_is_reported(village):
    free = plain_day(scheduled_inp(study_pumps(village())))
    held = study_pumps(village(pumping={"min_pressure": 33}))
    assert held.is_feasible
    assert free.lowest_pressure < 33 <= plain_day(scheduled_inp(held)).lowest_pressure < 33.2
    assert "pressure is below 60 m" in study_pumps(village(pumping={"min_pressure": 60})).advised.violations[0]


def test_the_utility_is_a_setting(village):
    study = study_pumps(village(pumping={"utility": [[0, 0], [20, 1], [40, 0]]}))
    assert study.advised.pressure == pytest.approx(20, abs=2)


def test_pumps_of_one_speed_are_only_switched(village):
    stations = {"all": {"pumps": ["P1", "P2", "P3", "P4"], "speed": [1, 1]}}
    study = study_pumps(village(stations=stations))
    best = grid_search(study.setting.problem.network, [["P1", "P2", "P3"], ["P4"]], (1, 1), 1, 1, every=3)[1]
    assert set(study.advised.speeds.flat) == {0, 1}
    assert study.advised.npri.mean() == pytest.approx(best, abs=0.002)


def test_leakage_is_the_published_formula(village):
    plain = plain_day(scheduled_inp(study_pumps(village())))
    pressure, outflow = (plain.results.node[name].loc[0, "C"] for name in ("pressure", "demand"))
    assert 1000 * outflow - 0.3 * 7 == pytest.approx(2e-5 * (500 + 400 + 700) / 2 * pressure**1.18, rel=1e-3)


def test_a_measured_loss_includes_the_models_own_emitters(village):
    alone = study_pumps(village("[EMITTERS]\nD 0.5", leakage={}))
    fitted = study_pumps(village("[EMITTERS]\nD 0.5", leakage={"loss": 10}))
    assert alone.own.leakage.mean() == pytest.approx(0.5 * 48**0.5, rel=0.1)
    assert fitted.own.leakage.mean() == pytest.approx(10, rel=1e-3)
    assert plain_day(scheduled_inp(fitted)).leakage == pytest.approx(fitted.advised.leakage.mean(), rel=1e-3)
    with pytest.raises(InputError, match="more than the measured loss of 1 L/s"):
        study_pumps(village("[EMITTERS]\nD 0.5", leakage={"loss": 1}))
    with pytest.raises(InputError, match="cannot lose 5000 L/s"):
        study_pumps(village(leakage={"loss": 5000}))


def test_only_what_commands_the_scheduled_pumps_is_replaced(village):
    more = """
    [CONTROLS]
    LINK P2 CLOSED AT TIME 2
    LINK DC CLOSED AT TIME 5
    LINK P4 CLOSED AT TIME 20
    [RULES]
    RULE evening
    IF SYSTEM TIME >= 12
    THEN PUMP P3 STATUS IS CLOSED
    AND PIPE DC STATUS IS OPEN
    RULE spare
    IF SYSTEM TIME >= 18
    THEN PUMP P2 STATUS IS OPEN
    """
    study = study_pumps(village(more, stations={"foot": {"pumps": ["P1", "P2", "P3"]}}))
    assert study.setting.replaced == ("Pump P2 Closed AT TIME 2", "RULE evening, where it acts on P3", "RULE spare")
    plain = plain_day(scheduled_inp(study))
    status = plain.results.link["status"]
    assert list(status["DC"][[4 * 3600, 6 * 3600, 13 * 3600]]) == [1, 0, 1]
    assert status["P4"][21 * 3600] == 0
    assert plain.npri == pytest.approx(study.advised.npri.mean(), abs=1e-3)


def test_without_stations_equal_pumps_in_parallel_form_one(village):
    assert [(bank.station, bank.size) for bank in banks_of(village(stations={}))] == [("P1", 3), ("P4", 1)]
