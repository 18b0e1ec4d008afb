"""Recordings through a real Mosquitto into a real InfluxDB."""

import json
import random
from itertools import pairwise

import pytest

from services.publish import publish
from tests.support.recordings import CLOSURE, SITE, offline_alerts, recording, renamed, send, site_file
from tests.support.servers import InfluxDB, Mosquitto, mqtt_client, wait_for
from tests.support.service import Serve, serving
from twin.readings.reading import Reading


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as influx:
        yield influx


def stored(influx, site):
    rows = influx.query(f"SELECT value, sensor FROM reading WHERE site = '{site}'")
    return sorted(Reading(row["time"] / 1e6, row["sensor"], row["value"]) for row in rows)


@pytest.mark.slow
def test_a_closure_lands_whole_and_is_raised_and_a_healthy_run_raises_nothing(rig, broker, influx, tmp_path, pipetwin):
    healthy = renamed(rig, "healthy")
    with (
        serving([rig, healthy], tmp_path, mqtt=broker.url, influx=influx.url) as twin,
        mqtt_client(broker.port, subscribe="pipetwin/+/alerts") as client,
    ):
        send(client, rig.site, recording(CLOSURE))
        send(client, healthy.site, recording("healthy"))
        twin.wait_until_done(9608)
        twin.wait_until_done(9608, "healthy")
        [alert] = twin.alerts()
        assert twin.alerts("healthy") == []
        [message] = wait_for(lambda: client.received)

    assert (alert["kind"], alert["candidates"][0]["element"]) == ("flow_split", "D3-D4")
    published = json.loads(message.payload)
    assert message.topic == "pipetwin/rig/alerts"
    assert [published[key] for key in ("id", "kind", "raised", "ended")] == [
        alert["id"],
        "flow_split",
        alert["raised"],
        None,
    ]
    assert stored(influx, "rig") == sorted(recording(CLOSURE))
    assert stored(influx, "healthy") == sorted(recording("healthy"))
    assert influx.query("SELECT last(element) FROM alert GROUP BY site")[0]["last"] == "D3-D4"

    from_file = pipetwin("replay", SITE, SITE.parent / "runs" / f"{CLOSURE}.csv", "--json").json
    assert [each | {"acknowledged": None} for each in from_file["alerts"]] == [alert]
    assert pipetwin("replay", SITE, "--influx", influx.url, "--json").json == from_file


@pytest.mark.parametrize("speed", [0, 1200])
@pytest.mark.slow
def test_the_alerts_are_the_offline_ones_at_any_speed_and_interleaving(rig, broker, tmp_path, speed):
    """At full speed each sensor also has a delay of its own that wanders within the bound on lateness."""
    model, readings, generator = renamed(rig, f"speed{speed}"), list(recording(CLOSURE)), random.Random(1)
    if not speed:
        arrivals, last = {}, dict.fromkeys(rig.gauges, 0.0)
        for reading in readings:
            due = reading.time + generator.uniform(0, 0.9 * rig.site.twin.lateness)
            arrivals[reading] = last[reading.sensor] = max(due, last[reading.sensor] + 1e-3)
        readings.sort(key=arrivals.get)
        assert sum(a.time > b.time for a, b in pairwise(readings)) > 1000
    with serving([model], tmp_path, mqtt=broker.url) as twin:
        publish(readings, model.site, twin.service.broker, speed)
        twin.wait_until_done(len(readings), model.site.name)
        assert twin.alerts(model.site.name) == offline_alerts(CLOSURE) != []
        assert twin.pipeline(model.site.name)["late"] == 0


@pytest.mark.slow
def test_two_processes_share_a_broker_and_an_influxdb_and_a_site_moves_between_them(rig, broker, influx, tmp_path):
    north, south = renamed(rig, "north"), renamed(rig, "south")
    ours, theirs = recording("healthy")[:400], recording("leak-D2")[:800]
    servers = {"mqtt": broker.url, "influx": influx.url}
    with Serve(tmp_path, site_file(tmp_path, "south"), **servers) as other, mqtt_client(broker.port) as client:
        with serving([north], other.data, **servers) as twin:
            send(client, north.site, ours)
            send(client, south.site, theirs[:400])
            twin.wait_until_done(400, "north")
            other.wait_until_done(400, "south")
            assert other.request("GET", "/api/v1/sites/north/state").status_code == 404
        assert other.stop() == 0
        send(client, south.site, theirs[400:])
        with serving([north, south], other.data, **servers) as twin:
            twin.wait_until_done(800, "south")
    assert (stored(influx, "north"), stored(influx, "south")) == (sorted(ours), sorted(theirs))
