"""InfluxDB 2 and 3 and The Things Stack, through stand-ins. None of the real ones has been run."""

import json
import time

import pytest

from services.influx.client import Influx, parse_influx
from services.influx.history import read_history
from tests.support.recordings import renamed
from tests.support.servers import InfluxDB, wait_for
from tests.support.service import serving
from tests.support.stand_ins import Influx2StandIn, Influx3StandIn, ThingsStackStandIn
from tests.support.watching import variant
from twin.errors import InputWarning
from twin.readings.reading import Reading

UPLINK = {"received_at": "2026-03-02T09:00:00.123456789Z", "uplink_message": {"decoded_payload": {"value": 0.5}}}


@pytest.fixture
def real(tmp_path):
    with InfluxDB(tmp_path) as influx:
        influx.query("CREATE DATABASE pipetwin")
        yield influx


def test_expired_points_cost_influxdb_2_no_request_each(real):
    lines = [f"reading value=1 {second}000000000" for second in range(1, 521)]
    with Influx2StandIn(real) as server, Influx(parse_influx(server.url)) as influx:
        server.oldest = 501 * 10**9
        assert list(influx.write(lines)) == list(range(500))
    assert (server.requests, real.count()) == (2, 20)


def test_a_history_of_any_length_comes_out_of_influxdb_3(real, rig):
    first = (time.time() // 600 - 1000) * 600
    readings = [Reading(first + 600 * k, "Q", float(k)) for k in range(900)]
    real.write(
        "\n".join(f"reading,site=it's,sensor=Q value={each.value} {each.time:.0f}000000000" for each in readings)
    )
    with Influx3StandIn(real) as server:
        model = renamed(rig, "it's")
        assert list(read_history(server.url, model.site, first, first + 6000)) == readings[:11]
        assert list(read_history(server.url, model.site, first - 86400, None)) == readings
        with pytest.warns(InputWarning, match="cannot search all time"):
            assert list(read_history(server.url, model.site, None, None)) == readings


def on_things_stack(rig, names):
    path = "uplink_message.decoded_payload.value"
    return variant(rig, sensors={n: {"topic": f"v3/lab@ttn/devices/{n}/up", "value_path": path} for n in names})


def test_the_things_stack_may_refuse_the_standard_topics(rig, tmp_path):
    model = on_things_stack(rig, rig.gauges)
    with ThingsStackStandIn(json.dumps(UPLINK).encode()) as broker, serving([model], tmp_path, mqtt=broker.url) as twin:
        assert len(twin.site.topics) == 9
        twin.wait_until_done(8)
        assert {each[::2] for each in twin.site.journal.readings.between()} == {(1772442000.123456, 0.5)}


def test_a_sensor_without_any_granted_topic_is_named(rig, tmp_path):
    model = on_things_stack(rig, list(rig.gauges)[1:])
    with ThingsStackStandIn(b"1") as broker, serving([model], tmp_path, healthy=False, mqtt=broker.url) as twin:
        wait_for(lambda: "read pipetwin/rig/sensors" in twin.site.problems.present["broker"])
        assert not twin.is_healthy()
