import itertools
import json
import threading
import time

import pytest

from services.mqtt.address import parse_broker
from services.publish import publish
from tests.support.servers import Mosquitto, mqtt_client, wait_for
from twin.errors import InputError
from twin.readings.reading import Reading

START = 1772442000.0


def readings(count=None, step=1.0):
    return (Reading(START + k * step, "Q", float(k)) for k in itertools.islice(itertools.count(), count))


def values(listener):
    return [json.loads(message.payload)["value"] for message in list(listener.received)]


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def test_every_reading_arrives_in_order_with_its_own_time(rig, broker):
    with mqtt_client(broker.port, subscribe="#") as listener:
        assert publish(readings(1000), rig.site, parse_broker(broker.url), 0) == 1000
        wait_for(lambda: len(listener.received) >= 1000)
    assert values(listener) == list(range(1000))
    message = listener.received[3]
    assert (message.topic, message.qos) == ("pipetwin/rig/sensors/Q", 1)
    assert json.loads(message.payload) == {"time": "2026-03-02T09:00:03Z", "value": 3.0}


def test_no_reading_is_sent_before_it_is_due(rig, broker):
    began, sent = time.monotonic(), {}

    def note(last):
        sent[last.time - START] = time.monotonic() - began

    publish(readings(5, step=10), rig.site, parse_broker(broker.url), 50, progress=note)
    assert 40 in sent
    assert all(clock >= elapsed / 50 for elapsed, clock in sent.items())


def test_an_endless_run_ends_when_told(rig, broker):
    stop = threading.Event()
    assert (
        publish(readings(step=3600), rig.site, parse_broker(broker.url), 1, progress=lambda _: stop.set(), stop=stop)
        == 1
    )


@pytest.mark.slow
def test_nothing_is_lost_when_the_broker_restarts(rig, broker):
    def restart_once(last):
        if last.value == 127:
            broker.stop()
            broker.start()

    with mqtt_client(broker.port, subscribe="#", session="listener") as listener:
        assert publish(readings(500), rig.site, parse_broker(broker.url), 0, progress=restart_once) == 500
        wait_for(lambda: 499 in values(listener))
    assert set(values(listener)) == set(range(500))


def test_a_refused_login_is_explained_without_the_password(rig, tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false\n") as broker, pytest.raises(InputError) as refusal:
        publish(readings(1), rig.site, parse_broker(f"mqtt://lab:hunter2@127.0.0.1:{broker.port}"), 0)
    assert "refuses the login" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_a_broker_that_is_not_running_is_named(rig, broker):
    broker.stop()
    with pytest.raises(ConnectionError, match=f"cannot publish to the broker at {broker.url}"):
        publish(readings(1), rig.site, parse_broker(broker.url), 0)
