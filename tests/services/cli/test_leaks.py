import shutil

import numpy as np
import pandas as pd
import pytest

from simulator.examples import RIG
from tests.support.anytown import CASES, true_readings, write_site
from tests.support.town_runs import DAY, DISTRICT, district, leak
from twin.model import load_model
from twin.readings.writing import write_readings

SITE, READINGS = RIG / "site.toml", RIG / "table1-validation.csv"


@pytest.fixture
def case_2(tmp_path):
    site = write_site(tmp_path, CASES[2])
    true_readings(load_model(site), CASES[2]).to_csv(tmp_path / "readings.csv", index=False)
    return site, tmp_path / "readings.csv"


@pytest.mark.parametrize("method", ["bayes", "aco"])
def test_json_gives_flows_in_litres_a_second(pipetwin, case_2, method):
    result = pipetwin("leaks", *case_2, "--method", method, "--json").json

    assert result["hypotheses"][0]["leaks"] == pytest.approx({"70": 30.0}, rel=0.01)
    assert result["nodes"]["70"] > 0.95
    assert ("check" in result) == (method == "aco")
    assert result["seconds"] > 0


def test_the_report_maps_the_leak_and_keeps_the_name_as_text(pipetwin, case_2, tmp_path):
    site, readings = case_2
    site.write_text(site.read_text().replace('name = "anytown"', 'name = "<b>town"'))
    outcome = pipetwin("leaks", site, readings, "--report", tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text()

    assert "30 L/s at node 70" in outcome.out
    assert "70: " in page[page.index("<svg") : page.index("</svg>")]
    assert "<b>" not in page


def test_an_ambiguous_answer_names_a_sensor(pipetwin):
    outcome = pipetwin("leaks", SITE, READINGS)

    assert "No leak is the likeliest answer" in outcome.out
    assert "A flow meter in pipe" in outcome.out


def test_the_sensors_that_place_prints_load_as_part_of_the_site(pipetwin, tmp_path):
    site = shutil.copytree(RIG, tmp_path / "rig") / "site.toml"
    outcome = pipetwin("place", site, "--count", 2, "--report", tmp_path / "map.html")
    site.write_text(site.read_text() + outcome.out.split("For the site file:")[1])

    assert {"NEW1", "NEW2"} < set(load_model(site).gauges)
    assert "cannot see" in outcome.out
    assert "New sensor" in (tmp_path / "map.html").read_text()


@pytest.mark.slow
def test_place_tries_simulated_leaks_before_and_after(pipetwin, case_2):
    result = pipetwin("place", case_2[0], "--count", 2, "--trials", 2, "--json").json

    assert [each["measures"] for each in result["sensors"]] == ["pressure"] * 2
    assert result["after"]["suspects"] < result["before"]["suspects"]
    assert result["before"]["trials"]["leaks"] == result["after"]["trials"]["in_set"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["leaks", SITE, READINGS, "--size", "nan"], "not the size of a leak"),
        (["leaks", SITE, READINGS, "--workers", 2], "are for --method aco"),
        (["leaks", SITE, READINGS, "--report", READINGS], "would be lost"),
        (["leaks", SITE, READINGS, "--baseline", "absent.csv"], "no such file"),
        (["place", SITE, "--count", 1, "--size", -1], "not the size of a leak"),
        (["place", SITE, "--count", 100], "free places"),
    ],
)
def test_bad_input_gets_one_message(pipetwin, arguments, message):
    outcome = pipetwin(*arguments)

    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.fixture
def two_leaks(pipetwin, tmp_path):
    """What `leaks` finds where B loses 1.5 L/s on days 7 and 8, and C 2 L/s on days 10 and 11. Times are in days."""
    model, recorded = district(12, leak("B", 5.4, 7 * DAY) | {"end": 9 * DAY}, leak("C", 7.2, 10 * DAY))
    write_readings(recorded, tmp_path / "log.csv", model.site)
    found = pipetwin("leaks", DISTRICT, tmp_path / "log.csv", "--csv", tmp_path / "leaks.csv", "--json").json
    table, zero = pd.read_csv(tmp_path / "leaks.csv"), pd.Timestamp(recorded[0].time, unit="s", tz="UTC")
    for key in ("onset", "ended"):
        table[key] = (pd.to_datetime(table[key]) - zero).dt.total_seconds() / DAY
    return found, table


@pytest.mark.slow
def test_a_long_recording_of_a_town_lists_its_leaks(two_leaks):
    found, table = two_leaks
    assert table.node.tolist() == [each["node"] for each in found["leaks"]] == ["B", "C"]
    assert table.onset.tolist() == pytest.approx([7, 10], abs=0.15)
    assert table.ended.tolist() == pytest.approx([9.2, np.nan], abs=0.3, nan_ok=True)
    assert table.size_l_s.tolist() == pytest.approx([1.5, 2.0], rel=0.15)
    assert table.lost_m3.tolist() == pytest.approx((table.size_l_s * 3.6 * 48).tolist(), rel=0.15)
    ((node, (low, high)),) = found["hypotheses"][0]["intervals"].items()
    assert (node, low < 2.0 < high < 2 * low) == ("C", True)
