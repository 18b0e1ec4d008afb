"""The real command on real servers, with each of the three taken away in mid-run."""

import json
import os
import random
import sys
import time

import psutil
import pytest

from services.journal import Journal
from tests.support.recordings import CLOSURE, SITE, offline_alerts, offline_steps, recording, send
from tests.support.rig_runs import RIG_BENCH, faulty_run
from tests.support.rig_runs import readings as simulated
from tests.support.servers import InfluxDB, Mosquitto, mqtt_client, wait_for
from tests.support.service import Serve
from twin.monitor import Twin
from twin.readings.messages import message_of
from twin.readings.reading import Reading


@pytest.mark.parametrize("seed", range(int(os.environ.get("PIPETWIN_TEST_SEEDS", "1"))))
@pytest.mark.slow
def test_kills_and_outages_lose_no_reading_and_change_no_alert(rig, tmp_path, seed):
    readings, generator = recording(CLOSURE), random.Random(seed)
    [opening] = [step.time for step in offline_steps(CLOSURE) if any(change == "opened" for change, _ in step.events)]
    at_alert = next(index for index, reading in enumerate(readings) if reading.time > opening + 6)
    # One kill is placed where the alert opens, and the rest anywhere.
    troubles = ["kill", "kill", "kill", "restart the broker", "stop InfluxDB"]
    generator.shuffle(troubles)
    plan = dict(zip(generator.sample(range(500, len(readings) - 500), 5), troubles, strict=True)) | {at_alert: "kill"}
    with (
        Mosquitto(tmp_path) as broker,
        InfluxDB(tmp_path) as influx,
        Serve(tmp_path, SITE, mqtt=broker.url, influx=influx.url) as twin,
        mqtt_client(broker.port, subscribe="pipetwin/rig/alerts", session="watcher") as client,
    ):
        sent, influx_is_down = 0, False
        for until, trouble in sorted(plan.items()):
            if influx_is_down:
                wait_for(lambda: twin.get("/healthz")["status"] == "degraded")
            under_way = [client.publish(*message_of(rig.site, reading), qos=1) for reading in readings[sent:until]]
            sent = until
            time.sleep(generator.uniform(0, 0.5) ** 2)
            if trouble == "kill":
                twin.kill()
                twin.start()
            elif trouble == "restart the broker":
                broker.stop()
                wait_for(lambda: not twin.is_healthy())
                broker.start()
                wait_for(client.is_connected)
            for message in under_way:
                wait_for(message.is_published)
            if influx_is_down:
                influx.start()
            if influx_is_down := trouble == "stop InfluxDB":
                influx.stop()
        send(client, rig.site, readings[sent:])
        if influx_is_down:
            influx.start()
        twin.wait_until_done(len(readings))

        rows = influx.query("SELECT value, sensor FROM reading")
        assert sorted(Reading(row["time"] / 1e6, row["sensor"], row["value"]) for row in rows) == sorted(readings)
        assert twin.alerts() == offline_alerts(CLOSURE)
        predicted = influx.query(f"SELECT predicted, sensor FROM prediction WHERE time < {readings[-1].time:.0f}s")
        assert {(row["time"] / 1e6, row["sensor"]): row["predicted"] for row in predicted} == pytest.approx(
            {(each.time, each.sensor): each.predicted for step in offline_steps(CLOSURE) for each in step.comparisons}
        )
        assert influx.count("alert", "open", "change = 'opened'") == 1
        # QoS 1 may deliver one message twice. It must be the same alert.
        [published] = {message.payload for message in wait_for(lambda: client.received)}
        assert json.loads(published)["id"] == twin.alerts()[0]["id"]
        wait_for(lambda: twin.get("/healthz")["status"] == "ok")
        assert "Traceback" not in twin.log.read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of a running process's files")
@pytest.mark.slow
def test_a_full_disk_stops_acknowledgements_and_shows_until_there_is_room(rig, tmp_path):
    readings = recording("healthy")[:1200]
    with (
        Mosquitto(tmp_path) as broker,
        Serve(tmp_path, SITE, mqtt=broker.url) as twin,
        mqtt_client(broker.port) as client,
    ):

        def fill_the_disk_and_send(some):
            stored = twin.pipeline()["readings"]
            psutil.Process(twin.process.pid).rlimit(psutil.RLIMIT_FSIZE, (20_000, psutil.RLIM_INFINITY))
            send(client, rig.site, some)
            wait_for(lambda: not twin.is_healthy())
            assert "journal" in [problem["stage"] for problem in twin.request("GET", "/healthz").json()["problems"]]
            assert twin.pipeline()["readings"] == stored

        send(client, rig.site, readings[:400])
        twin.wait_until_done(400)
        fill_the_disk_and_send(readings[400:800])
        psutil.Process(twin.process.pid).rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
        twin.wait_until_done(800)
        wait_for(twin.is_healthy)

        fill_the_disk_and_send(readings[800:])
        twin.kill()  # only the broker has them now, and only if they were not acknowledged
        twin.start()
        twin.wait_until_done(1200)
        assert twin.pipeline()["readings"] == 1200


def test_what_the_embedded_broker_has_acknowledged_survives_a_kill(rig, tmp_path):
    readings = recording("healthy")[:3000]
    with Serve(tmp_path, SITE) as twin:
        port = int(wait_for(lambda: twin.log.read_text().partition("mqtt://127.0.0.1:")[2]).split()[0])
        with mqtt_client(port) as client:
            sent = [client.publish(*message_of(rig.site, reading), qos=1) for reading in readings]
            sent[1000].wait_for_publish(120)
            twin.kill()
    with Journal(twin.data, "rig") as journal:
        acknowledged = {reading for reading, info in zip(readings, sent, strict=True) if info.is_published()}
        assert len(acknowledged) > 1000
        assert acknowledged <= set(journal.readings.between())


@pytest.mark.slow
def test_each_of_two_faults_opens_and_ends_once_over_mqtt_across_kills(rig, tmp_path):
    closure = {"kind": "blockage", "pipe": "D3-D4", "end": 1140}
    leak = {"kind": "leak", "node": "B5", "flow": 5, "unit": "L/min", "start": 840, "end": 1440}
    recorded = simulated(rig, faulty_run(rig, RIG_BENCH, 0, closure, leak, after=1200)[0], 0)
    changes = [
        (step.time, change, alert.id)
        for step in Twin(rig).feed(recorded)
        for change, alert in step.events
        if change != "refined"
    ]
    first, second = dict.fromkeys(alert for _, _, alert in changes)
    expected = [("opened", first), ("opened", second), ("ended", first), ("ended", second)]
    assert [each[1:] for each in changes] == expected
    with (
        Mosquitto(tmp_path) as broker,
        Serve(tmp_path, SITE, mqtt=broker.url) as twin,
        mqtt_client(broker.port, subscribe="pipetwin/rig/alerts", session="watcher") as client,
    ):
        sent = 0
        for when, _, _ in changes:
            until = next(index for index, reading in enumerate(recorded) if reading.time > when + 6)
            send(client, rig.site, recorded[sent:until])
            twin.wait_until_done(until)
            twin.kill()
            twin.start()
            sent = until
        send(client, rig.site, recorded[sent:])
        twin.wait_until_done(len(recorded))

        def published():
            """QoS 1 may deliver one message twice, but no other message may tell of the same change."""
            alerts = map(json.loads, dict.fromkeys(message.payload for message in list(client.received)))
            return [("ended" if alert["ended"] else "opened", alert["id"]) for alert in alerts]

        wait_for(lambda: expected[-1] in published())
        assert published() == expected
