"""The connection to an outside broker: logins, TLS, older brokers and alerts that wait."""

import json
import logging
import subprocess
from dataclasses import replace

import pytest

from services.journal.alerts import add_events
from services.mqtt.address import parse_broker
from services.publish import publish
from tests.support.recordings import CLOSURE, recording, renamed, send
from tests.support.servers import Mosquitto, free_port, mqtt_client, require, wait_for
from tests.support.service import serving
from twin.monitor.results import Alert, Candidate


def reason_of(twin, stage="broker"):
    return wait_for(lambda: (text := twin.site.problems.present.get(stage, "yet")) and "yet" not in text and text)


def with_accounts(folder, acl):
    passwords = folder / "passwords"
    add = [require("mosquitto_passwd", "mosquitto"), "-c", "-b", str(passwords), "twin", "p@ss/word"]
    subprocess.run(add, check=True, capture_output=True)
    (folder / "acl").write_text(f"user twin\n{acl}")
    return Mosquitto(folder, f"password_file {passwords}\nacl_file {folder / 'acl'}\nmax_queued_messages 0\n")


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    for name in ("broker", "client"):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN={name}"
        files = f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        command = [require("openssl", "openssl"), *request.split(), *files.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


def test_tls_carries_a_burst_and_checks_both_certificates(rig, tmp_path, certificates):
    tls = f"cafile {certificates}/client.pem\ncertfile {certificates}/broker.pem\nkeyfile {certificates}/broker.key\n"
    own = f"certfile={certificates}/client.pem&keyfile={certificates}/client.key"
    readings = recording("healthy")[:1500]
    with Mosquitto(tmp_path, f"{tls}require_certificate true\n{Mosquitto.LOSSLESS}") as broker:
        origin = f"mqtts://127.0.0.1:{broker.port}"
        with serving([rig], tmp_path, healthy=False, mqtt=f"{origin}?{own}") as twin:
            assert "certificate verify failed" in reason_of(twin)
        url = f"{origin}?cafile={certificates}/broker.pem&{own}"
        with serving([rig], tmp_path, mqtt=url):
            pass
        publish(readings, rig.site, parse_broker(url), 0)  # these wait in the session, and then come all at once
        with serving([rig], tmp_path, mqtt=url) as twin:
            twin.wait_until_done(len(readings))


def test_a_refused_login_is_told_without_its_password(rig, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "services")
    with with_accounts(tmp_path, "topic readwrite #") as broker:
        with serving([rig], tmp_path, healthy=False, mqtt=f"mqtt://twin:wr0ng-word@127.0.0.1:{broker.port}") as twin:
            assert "refuses the login" in reason_of(twin)
            answer = wait_for(lambda: twin.request("GET", "/healthz"))
            assert answer.status_code == 503
        assert "wr0ng-word" not in caplog.text + answer.text + repr(twin.service.settings)
        with serving([rig], tmp_path, mqtt=f"mqtt://twin:p%40ss%2Fword@127.0.0.1:{broker.port}") as twin:
            assert twin.get("/healthz") == {"status": "ok", "problems": []}


def test_an_alert_that_the_broker_refuses_shows_and_is_published_once_it_may_be(rig, tmp_path):
    with with_accounts(tmp_path, "topic readwrite pipetwin/+/sensors/#\ntopic read pipetwin/+/alerts") as broker:
        url = f"mqtt://twin:p%40ss%2Fword@127.0.0.1:{broker.port}"
        with serving([rig], tmp_path, mqtt=url) as twin:
            twin.site.add(recording(CLOSURE)[:5600])
            assert "Not authorized" in reason_of(twin, "alerts")
    with (
        Mosquitto(tmp_path) as broker,
        mqtt_client(broker.port, subscribe="pipetwin/rig/alerts") as client,
        serving([rig], tmp_path, mqtt=broker.url) as twin,
    ):
        wait_for(lambda: client.received)
        [ended] = twin.request("POST", "/api/v1/sites/rig/accept").json()["alerts"]
        wait_for(lambda: len(client.received) > 1)
    published = [json.loads(message.payload) for message in client.received]
    assert [(alert["id"], alert["ended"]) for alert in published] == [
        (ended["id"], None),
        (ended["id"], ended["ended"]),
    ]


@pytest.mark.parametrize("may_write", ["pipetwin/+/alerts/#", "pipetwin/+/alerts"])
def test_a_new_first_candidate_goes_to_the_updates_and_a_refusal_of_those_holds_nothing_up(rig, tmp_path, may_write):
    closure = Alert("a", "flow_split", 1.0, None, (), "", (Candidate("blockage", "D3-D4", 0.4),))
    surer = replace(closure, candidates=(Candidate("blockage", "D3-D4", 0.9),))
    leak = replace(closure, kind="leak", candidates=(Candidate("leak", "D2", 0.8, pipe="D2-D3"),))
    events = [("opened", closure), ("refined", surer), ("refined", leak), ("ended", replace(leak, ended=9.0))]
    with with_accounts(tmp_path, f"topic read #\ntopic write {may_write}") as broker:
        listen = f"-h 127.0.0.1 -p {broker.port} -u twin -P p@ss/word -c -i reader -q 1 -v -t pipetwin/rig/alerts/#"
        command = [require("mosquitto_sub", "mosquitto-clients"), *listen.split()]
        subprocess.run([*command, "-E"], check=True)
        with serving([rig], tmp_path, mqtt=f"mqtt://twin:p%40ss%2Fword@127.0.0.1:{broker.port}") as twin:
            twin.site.has_resumed(60)
            with twin.site.journal.database.write() as transaction:
                add_events(transaction, events)
            twin.site.has_news.set()
            wait_for(lambda: twin.site.journal.alerts.next_to_publish() is None)
        lines = subprocess.run([*command, "-W", "1"], capture_output=True, text=True).stdout.splitlines()
    told = [(topic, json.loads(body)["candidates"][0]) for topic, body in (line.split(" ", 1) for line in lines)]
    first, last = ("pipetwin/rig/alerts", closure.candidates[0].to_json()), leak.candidates[0].to_json()
    updates = [("pipetwin/rig/alerts/updates", last)] if may_write.endswith("#") else []
    assert told == [first, *updates, ("pipetwin/rig/alerts", last)]


def test_the_properties_of_mqtt_5_are_no_part_of_a_payload(rig, tmp_path):
    with Mosquitto(tmp_path) as broker, serving([rig], tmp_path, mqtt=broker.url) as twin:
        for qos, length in ((0, 1), (1, 300), (2, 20_000)):
            message = f"-h 127.0.0.1 -p {broker.port} -V 5 -q {qos} -t pipetwin/rig/sensors/Q -m {length}"
            extra = ["-D", "publish", "user-property", "key", "x" * length]
            subprocess.run([require("mosquitto_pub", "mosquitto-clients"), *message.split(), *extra], check=True)
        twin.wait_until_done(3)
        assert [reading.value for reading in twin.site.journal.readings.between()] == [1, 300, 20_000]


def test_a_topic_that_the_site_no_longer_names_is_listed_as_rejected(rig, tmp_path):
    sensors = rig.site.sensors | {"Q": rig.site.sensors["Q"].model_copy(update={"topic": "old/topic"})}
    with Mosquitto(tmp_path) as broker, mqtt_client(broker.port) as client:
        with serving([renamed(rig, "rig", sensors=sensors)], tmp_path, mqtt=broker.url):
            pass
        with serving([rig], tmp_path, mqtt=broker.url) as twin:
            client.publish("old/topic", "1", qos=1)
            send(client, rig.site, recording("healthy")[:1])
            twin.wait_until_done(1)
            assert (twin.pipeline()["readings"], twin.pipeline()["rejected"]) == (1, 1)
            assert [(each.topic, each.payload) for each in twin.site.journal.rejects.recent()] == [("old/topic", "1")]


def test_a_broker_that_starts_later_is_found(rig, tmp_path):
    broker = Mosquitto(tmp_path)
    with serving([rig], tmp_path, healthy=False, mqtt=broker.url) as twin:
        assert "Connection refused" in reason_of(twin)
        with broker:
            wait_for(twin.is_healthy)


def test_a_broker_without_mqtt_5_serves_too(rig, tmp_path):
    """The embedded broker of another service is one."""
    port = free_port()
    with (
        serving([renamed(rig, "other")], tmp_path, mqtt_port=port),
        serving([rig], tmp_path, mqtt=f"mqtt://127.0.0.1:{port}") as twin,
        mqtt_client(port) as client,
    ):
        send(client, rig.site, recording("healthy")[:16])
        twin.wait_until_done(16)
