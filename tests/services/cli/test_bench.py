"""The pumped bench, as its README and `init` lead a new user through it."""

import pytest

from simulator.examples import BENCH
from twin.model import load_model


@pytest.mark.slow
def test_the_examples_morning_raises_its_three_faults(pipetwin, tmp_path):
    site, log = BENCH / "site.toml", tmp_path / "morning.csv"
    assert pipetwin("simulate", site, "--scenario", BENCH / "scenarios" / "morning.toml", "--out", log).status == 0
    causes = [alert["candidates"][0] for alert in pipetwin("replay", site, log, "--json").json["alerts"]]
    expected = [("intrusion", "A3"), ("throttle", "TAP2"), ("blockage", "B2-B3")]
    assert [(cause["cause"], cause["element"]) for cause in causes] == expected


def test_init_suggests_sensors_by_which_calibrate_finds_the_pump_and_the_taps(pipetwin, tmp_path):
    site, scenario, log = (tmp_path / name for name in ("site.toml", "truth.toml", "log.csv"))
    assert pipetwin("init", BENCH / "bench.inp", "--out", site).status == 0
    model = load_model(site)
    assert {"Q_PUMP", "P_PD", "Q_TAP2", "Q_TAP3"} <= set(model.gauges) and not model.gauges.boundaries
    pump, tap = (next(name for name in model.unknowns.names if part in name) for part in ("PUMP", "TAP2"))
    scenario.write_text(f'duration = 300\nparameters = {{ "{pump}" = 0.88, "{tap}" = 1.6 }}')
    assert pipetwin("simulate", site, "--scenario", scenario, "--out", log).status == 0
    fitted = pipetwin("calibrate", site, log, "--json").json["parameters"]
    assert fitted[pump]["value"] == pytest.approx(0.88, abs=0.02)
    assert fitted[tap]["low"] < 1.6 < fitted[tap]["high"] and fitted[tap]["identifiable"]
