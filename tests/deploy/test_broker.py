import subprocess

import pytest

from services.mqtt.address import parse_broker
from services.publish import publish
from tests.support.servers import free_port, mqtt_client, require, wait_for
from tests.support.stack import ShippedBroker
from twin.readings.reading import Reading


@pytest.fixture
def broker(tmp_path, services):
    with ShippedBroker(tmp_path, services["mosquitto"]) as broker:
        yield broker


@pytest.fixture
def login(secrets):
    return lambda broker, user, **more: mqtt_client(broker.port, user, secrets[f"MQTT_{user.upper()}_PASSWORD"], **more)


def send(client, topic, payload="1"):
    client.publish(topic, payload, qos=1).wait_for_publish(60)


@pytest.mark.parametrize("account", [(), ("sensor", "guess"), ("sensor",)])
def test_a_client_without_the_password_is_refused(broker, account):
    with pytest.raises(ConnectionRefusedError), mqtt_client(broker.port, *account):
        pass


def test_each_account_publishes_only_what_is_its_own(broker, login, secrets):
    with (
        login(broker, "viewer", subscribe="#") as viewer,
        login(broker, "sensor", subscribe="#") as sensor,
        login(broker, "twin") as twin,
    ):
        forgeries = [("sensor", f"{site}/alerts{more}") for site in ("rig", "") for more in ("", "/updates")]
        for user, topic in (
            *forgeries,
            ("viewer", "rig/alerts"),
            ("viewer", "rig/sensors/Q"),
            ("twin", "rig/sensors/Q"),
        ):
            account = ["-u", user, "-P", secrets[f"MQTT_{user.upper()}_PASSWORD"]]
            forge = [require("mosquitto_pub", "mosquitto-clients"), "-h", "127.0.0.1", "-p", str(broker.port), *account]
            forge += ["-q", "1", "-t", f"pipetwin/{topic}", "-m", "forged", "-V"]
            subprocess.run([*forge, "311"], capture_output=True, timeout=60)  # this version has no word for a refusal
            assert b"Not authorized" in subprocess.run([*forge, "5"], capture_output=True, timeout=60).stderr
        send(sensor, "pipetwin/rig/sensors/Q")
        send(sensor, "tele/probe/SENSOR")
        send(twin, "pipetwin/rig/alerts", "true")
        wait_for(lambda: viewer.received and viewer.received[-1].payload == b"true")
        assert [message.payload for message in viewer.received] == [b"1", b"1", b"true"]
        send(sensor, "tele/probe/SENSOR")  # anything that was sent to the sensor comes before this answer
        assert sensor.received == []


def test_what_is_sent_while_the_twin_is_away_outlasts_a_restart(broker, login):
    with login(broker, "twin", subscribe="pipetwin/#", session="away"):
        pass
    with login(broker, "sensor") as sensor:
        for number in range(5000):
            sensor.publish("pipetwin/rig/sensors/Q", number, qos=number % 2)
        send(sensor, "pipetwin/rig/sensors/Q", 5000)
        wait_for(lambda: not sensor.want_write())
    assert broker.stop() == 0
    broker.start()
    with login(broker, "twin", session="away") as twin:
        wait_for(lambda: len(twin.received) > 5000, 30)
    assert sorted(int(message.payload) for message in twin.received) == list(range(5001))


def test_the_health_check_tells_and_no_password_is_logged_or_stored_plain(broker, secrets):
    assert broker.is_healthy()
    broker.stop()
    assert not broker.is_healthy()
    written = broker.log.read_text() + (broker.folder / "data" / "passwords").read_text()
    assert not [name for name, value in secrets.items() if "PASSWORD" in name and value in written]


def test_a_certificate_turns_tls_on(tmp_path, services, secrets, login, rig):
    port = free_port()
    broker = ShippedBroker(tmp_path, services["mosquitto"], port)
    certs = tmp_path / "config" / "certs"
    certs.mkdir()
    request = "req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt -subj /CN=broker -addext"
    command = [require("openssl", "openssl"), *request.split(), "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=certs, check=True, capture_output=True)
    url, readings = f"mqtts://sensor:{secrets['MQTT_SENSOR_PASSWORD']}@127.0.0.1:{port}", [Reading(1.8e9, "Q", 20.0)]
    with broker, login(broker, "viewer", subscribe="pipetwin/#") as viewer:
        publish(readings, rig.site, parse_broker(f"{url}?cafile={certs / 'server.crt'}"))
        assert wait_for(lambda: viewer.received)[0].topic == "pipetwin/rig/sensors/Q"
        with pytest.raises(ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
            publish(readings, rig.site, parse_broker(url))
