"""Wrong clocks, slow loggers and silence, from MQTT to the verdict, the health check and InfluxDB."""

import time
from pathlib import Path

import pandas as pd
import pytest

from services.live import blindness
from tests.support.recordings import recording, send
from tests.support.servers import InfluxDB, mqtt_client, wait_for
from tests.support.service import serving
from tests.support.watching import variant
from twin.model import load_model
from twin.readings.reading import Reading

DMA = Path(__file__).parents[1] / "cases" / "dma"
NAMES, YESTERDAY = ("Q", "PB", "PC", "PD"), (time.time() // 86400 - 1) * 86400
HEALTHY, LEAKING = (pd.read_csv(DMA / f"{name}.csv") for name in ("healthy", "leak-at-noon"))


@pytest.fixture
def twin(tmp_path):
    with serving([load_model(DMA / "site.toml")], tmp_path) as twin, mqtt_client(twin.service.broker.port) as client:

        def receive(log, rows):
            """`rows` are each reading's sensor, its row of the log, and how far its time is off."""
            send(client, twin.site.model.site, [Reading(YESTERDAY + 300 * r + off, n, log[n][r]) for n, r, off in rows])
            wait_for(lambda: twin.site.step and not twin.pipeline("dma")["twin_backlog"])
            return twin.alerts("dma")

        twin.receive = receive
        yield twin


def test_three_rounds_a_month_ahead_are_set_aside_and_the_leak_is_raised(twin):
    alerts = twin.receive(LEAKING, [(n, r, 30 * 86400 * (60 <= r <= 62)) for r in range(200) for n in NAMES])
    assert [alert["kind"] for alert in alerts] == ["leak"]
    assert (twin.pipeline("dma")["late"], twin.site.status.verdict) == (12, "diverges")


@pytest.mark.xfail(strict=True, reason="on a town's first day, a step that straddles the onset learns it as demand")
def test_the_same_leak_is_raised_without_the_jump(twin):
    assert [alert["kind"] for alert in twin.receive(LEAKING, [(n, r, 0) for r in range(200) for n in NAMES])] == [
        "leak"
    ]


@pytest.mark.parametrize("first", [0, 30])
def test_a_clock_that_is_behind_is_named_as_such(twin, first):
    [alert] = twin.receive(HEALTHY, [(n, r, -3600 * (n == "PD" and r >= first)) for r in range(72) for n in NAMES])
    assert (alert["candidates"][0]["cause"], alert["sensors"]) == ("clock", ["PD"])
    assert "behind" in alert["message"] and twin.site.status.set_aside == ("PD",)


def test_loggers_that_upload_every_hour_are_judged_and_not_blamed(twin):
    rows = [(n, r, 0) for hour in range(6) for n in NAMES for r in range(12 * hour, 12 * hour + 12)]
    assert twin.receive(HEALTHY, rows) == []
    twin.site.worker.request(lambda runner: runner.finish())
    assert len({each[:2] for each in twin.site.journal.results.comparisons()}) == len(rows)
    assert twin.pipeline("dma")["late"] == 0


def test_a_typed_reading_from_1926_is_refused(twin):
    typed = {"sensor": "Q", "value": 9.0, "time": "1926-03-02T09:00"}
    answer = twin.request("POST", "/api/v1/sites/dma/readings", json=typed)
    assert (answer.status_code, "Check the year" in answer.text) == (400, True)


def test_when_every_sensor_falls_silent_the_verdict_is_unknown_everywhere(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(blindness, "_LEAST_SILENCE", 1.0)
    monkeypatch.setattr(blindness, "_MISSED", 1)
    model = variant(rig, twin={"lateness": 1})
    with InfluxDB(tmp_path / "influx") as influx, serving([model], tmp_path, influx=influx.url) as twin:
        twin.site.add(recording("healthy")[:200])
        [problem] = wait_for(lambda: twin.get("/healthz")["problems"])
        assert (twin.get("/healthz")["status"], problem["stage"]) == ("degraded", "judging")
        status = twin.get("/api/v1/sites/rig/state")["status"]
        assert (status["verdict"], status["reason"].startswith("No reading has arrived")) == ("unknown", True)
        wait_for(lambda: "No reading" in str(influx.query('SELECT last("reason") FROM "status"')))
        twin.site.add(recording("healthy")[200:400])
        wait_for(lambda: twin.get("/healthz")["status"] == "ok")
