import time

import pytest

from simulator.examples import RIG

SITE, CLOSED = RIG / "site.toml", RIG / "runs" / "closed-D3-D4.csv"
AROUND_THE_FAULT = ("--start", "2026-03-02T09:25", "--end", "2026-03-02T09:36")


def test_json_is_one_object_of_the_promised_shape(pipetwin):
    result = pipetwin("replay", SITE, CLOSED, "--json").json
    assert result["readings"] == 9608
    assert result["calibrations"] > 10
    (alert,) = result["alerts"]
    assert (alert["kind"], alert["ended"], alert["sensors"][0]) == ("flow_split", None, "TDS1")
    assert "2026-03-02T09:32:30Z" < alert["raised"] <= "2026-03-02T09:33:30Z"
    assert (alert["candidates"][0]["cause"], alert["candidates"][0]["element"]) == ("blockage", "D3-D4")
    assert set(result["parameters"]["k_long"]) == {"value", "low", "high", "identifiable"}
    assert set(result["fit"]) == {"PZ2", "PZ3", "Q", "TDS1", "TDS2"}
    assert result["fit"]["PZ2"]["rmse"] == pytest.approx(0.001, rel=0.3)  # the sensor's noise
    assert result["fit"]["Q"]["mape"] == pytest.approx(1.6, rel=0.3)  # the mean size of a 2% noise


def test_a_range_of_a_recording_is_told_in_words(pipetwin):
    status, out, _ = pipetwin("replay", SITE, CLOSED, *AROUND_THE_FAULT)
    assert status == 0
    assert out.startswith(f"{221 * 8:,} readings")
    assert "flow_split, raised 2026-03-02 09:33" in out
    assert "pipe D3-D4 blocked" in " ".join(out.split())


@pytest.mark.slow
def test_the_speed_changes_nothing_but_the_pace(pipetwin):
    fastest = pipetwin("replay", SITE, CLOSED, *AROUND_THE_FAULT, "--json").json
    began = time.monotonic()
    assert pipetwin("replay", SITE, CLOSED, *AROUND_THE_FAULT, "--json", "--speed", 400).json == fastest
    assert time.monotonic() - began >= 660 / 400


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ((), "RECORDING or --influx"),
        ((RIG / "table1-calibration.csv",), "Add a `time` column"),
        ((CLOSED, "--start", "2027-01-01"), "It runs from 2026-03-02 09:00:00"),
        ((CLOSED, "--speed", "inf"), "0 for the fastest"),
        ((CLOSED, "--mqtt", "localhost"), "mqtt://"),
        ((RIG / "absent.csv",), "absent.csv"),
    ],
)
def test_bad_input_gets_one_message(pipetwin, arguments, remedy):
    status, out, err = pipetwin("replay", SITE, *arguments)
    assert (status, out) == (2, "")
    assert remedy in err
