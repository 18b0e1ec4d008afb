"""Readings against the model. The readings are plain EPANET's, with one mistake at a time."""

import numpy as np
import pandas as pd
import pytest

from simulator import Scenario, simulate
from simulator.examples import RIG
from tests.support.errors import rig_errors, town_errors
from tests.support.networks import library, third_party
from tests.support.zoo import plain_epanet
from twin.comparison import compare
from twin.model import load_model
from twin.network.inp import read_inp
from twin.readings.table import read_table

INP = """\
[JUNCTIONS]
A 70 0
B 80 4 DAY
C 75 6 DAY
[RESERVOIRS]
R 125
[PIPES]
IN R A 800 200 110 0 Open
AB A B 900 100 110 0 Open
AC A C 700 125 110 0 Open
[PATTERNS]
DAY 0.4 0.6 1.8 1.3 1.1 1.2 1.5 0.7
[TIMES]
Duration 96:00
Pattern Timestep 3:00
[OPTIONS]
Units LPS
[END]
"""
SITE = """\
name = "district"
network = "net.inp"
[sensors]
HR = { measures = "head", node = "R", unit = "m", boundary = true }
HB = { measures = "head", node = "B", unit = "m" }
PC = { measures = "pressure", node = "C", unit = "m" }
Q = { measures = "flow", link = "IN", unit = "L/s" }
ER = { measures = "conductivity", node = "R", unit = "uS/cm", boundary = true }
EB = { measures = "conductivity", node = "B", unit = "uS/cm" }
EC = { measures = "conductivity", node = "C", unit = "uS/cm" }
"""


@pytest.fixture
def readings(tmp_path, monkeypatch):
    """Four days in which the reservoir stands 3 m higher than in the `.inp`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.inp").write_text(INP)
    (tmp_path / "site.toml").write_text(SITE)
    wn = read_inp(tmp_path / "net.inp")
    wn.get_node("R").base_head = 128
    results = plain_epanet(wn)
    head, flow = results.node["head"], results.link["flowrate"]
    salt = 450 + np.random.default_rng(0).normal(0, 3, len(head))
    columns = {"HR": head["R"], "HB": head["B"], "PC": head["C"] - 75, "Q": flow["IN"] * 1000}
    table = pd.DataFrame(columns | {"ER": salt, "EB": 0.7 * salt, "EC": salt}, dtype=float)
    return table.set_axis(pd.Timestamp("2026-03-02", tz="UTC") + pd.to_timedelta(table.index, "s")).rename_axis("time")


@pytest.fixture
def check(pipetwin):
    def run(table, *options):
        table.to_csv("log.csv")
        return pipetwin("check", "site.toml", "log.csv", *options)

    return run


def causes(result):
    return {name: sensor["cause"] for name, sensor in result["sensors"].items() if sensor["cause"]}


def test_the_model_follows_the_boundary_readings_and_the_clock(check, readings):
    result = check(readings.iloc[7:], "--json").json
    sensors = result["sensors"]
    for name in ("HB", "PC", "Q", "EC"):
        assert sensors[name]["model"] == pytest.approx(sensors[name]["reading"], rel=1e-4)
    assert (sensors["HR"]["reading"], sensors["HR"]["model"]) == pytest.approx((128, 125))
    assert sensors["Q"]["readings"] == 90 and sensors["Q"]["time_zero"] == pytest.approx(4)
    assert result["warnings"] == []


MISTAKES = {
    "inlet pressure as head": (lambda t: {"HR": t.HR - 63}, {"HR": "pressure_as_head"}, "reads 65 m where the .inp"),
    "pressure as head": (lambda t: {"HB": t.HB - 80}, {"HB": "pressure_as_head"}, 'measures = "pressure"'),
    "both": (lambda t: {"HR": t.HR - 63, "HB": t.HB - 80}, dict.fromkeys(("HR", "HB"), "pressure_as_head"), "about 60"),
    "head as pressure": (lambda t: {"PC": t.PC + 75}, {"PC": "head_as_pressure"}, 'measures = "head"'),
    "height": (lambda t: {"PC": t.PC - 25}, {"PC": "height"}, "`height` (about 100 m would fit)"),
    "bar": (lambda t: {"PC": t.PC * 0.0980665}, {"PC": "unit"}, "fit in bar"),
    "psi": (lambda t: {"PC": t.PC * 1.422}, {"PC": "unit"}, "fit in psi"),
    "m3/h": (lambda t: {"Q": t.Q * 3.6}, {"Q": "unit"}, "fit in m3/h"),
    "m3/s": (lambda t: {"Q": t.Q / 1000}, {"Q": "unit"}, "fit in m3/s"),
    "mS/cm": (lambda t: {"EB": t.EB / 1000}, {"EB": "unit"}, "fit in mS/cm"),
    "reversed": (lambda t: {"Q": -t.Q}, {"Q": "reversed"}, "swap the link's two nodes"),
    "dead probe": (lambda t: {"EB": 0.0}, {"EB": "dead"}, "reads 0 uS/cm"),
    "dead inlet probe": (lambda t: {"ER": 0.0}, {"ER": "dead"}, "the other probes see salt"),
    "dead logger": (lambda t: {"PC": 0.0}, {"PC": "dead"}, "never changes"),
    "dead meter": (lambda t: {"Q": 0.0}, {"Q": "dead"}, "never changes"),
}


@pytest.mark.parametrize(("spoil", "expected", "words"), MISTAKES.values(), ids=MISTAKES)
def test_a_gross_difference_is_named_with_its_cause(check, readings, spoil, expected, words):
    spoilt = readings.assign(**spoil(readings))
    assert causes(check(spoilt, "--json").json) == expected
    checked = check(spoilt)
    assert checked.status == 0 and words in checked.err and "Difference" in checked.out


def test_a_boundary_far_from_the_inp_passes_where_the_loggers_bear_it_out(check, readings):
    readings[["HR", "HB", "PC"]] += 40
    assert causes(check(readings, "--json").json) == {}
    assert list(causes(check(readings.drop(columns=["HB", "PC"]), "--json").json)) == ["HR"]


def test_spikes_gaps_and_absent_sensors_are_no_gross_difference(check, readings):
    readings.iloc[::9, 2] = 0.0
    readings.iloc[:40, 0] = np.nan
    result = check(readings.drop(columns="EB"), "--json").json
    assert causes(result) == {}
    assert (result["sensors"]["EB"]["readings"], result["sensors"]["EB"]["reading"]) == (0, None)


def test_a_sensor_that_seldom_reports_is_compared(check, readings):
    readings["PC"] = np.nan
    readings.loc[readings.index[1], "PC"] = 500.0
    assert list(causes(check(readings, "--json").json)) == ["PC"]


def test_json_needs_no_readings(pipetwin):
    assert pipetwin("check", RIG / "site.toml", "--json").json["sensors"]["PZ1"]["boundary"] is True


@pytest.mark.parametrize("path", sorted(RIG.rglob("*.csv")), ids=lambda path: path.stem)
def test_the_example_s_recordings_get_no_warning(rig, path):
    assert compare(rig, read_table(path, rig)).warnings == []


@pytest.mark.parametrize("seed", range(6))
def test_healthy_simulations_get_no_warning(rig, tmp_path, seed):
    brine = [{"start": 200, "flow": 4, "unit": "L/min"}]
    scenario = Scenario(duration=900, errors=rig_errors(seed), brine=brine)
    assert compare(rig, simulate(rig, scenario, seed)).warnings == []
    (tmp_path / "site.toml").write_text(
        f"name = 'town'\nnetwork = '{library('Net1')}'\n[sensors]\n"
        "P = { measures = 'pressure', node = '22', unit = 'm' }\n"
        "L = { measures = 'level', node = '2', unit = 'm' }\n"
        "QP = { measures = 'flow', link = '9', unit = 'L/s' }\n"
        "QT = { measures = 'flow', link = '110', unit = 'L/s' }\n"
        "S = { measures = 'speed', link = '9' }\n"
    )
    town = load_model(tmp_path / "site.toml")
    assert compare(town, simulate(town, Scenario(duration="7d", errors=town_errors(seed)), seed)).warnings == []


@pytest.mark.parametrize(("name", "expected"), [("26", {}), ("14", {"E_BW7": "dead"})])
@pytest.mark.slow
def test_on_bristol_only_the_dead_probe_is_named(pipetwin, name, expected):
    site, log = third_party(f"bristol/{name}.toml"), third_party(f"bristol/{name}.csv")
    assert causes(pipetwin("check", site, log, "--json").json) == expected
