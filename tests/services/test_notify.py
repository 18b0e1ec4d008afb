"""Notifications, to a webhook and a mail server of the test's own on loopback."""

import email
import email.policy
import json
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from services import notify
from services.journal.notices import add_notice
from services.live import blindness
from tests.support.console import edited_rig
from tests.support.recordings import recording, site_file
from tests.support.servers import free_port, wait_for
from tests.support.service import Serve, serving
from tests.support.watching import variant

MARKUP, SECRET = "<b>*PZ3* @all", "hunter2"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mailbox(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                letter = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(email.message_from_bytes(letter, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


@contextmanager
def receiver(handler=Webhook, port=0):
    with HTTPServer(("127.0.0.1", port), handler) as server:
        server.received, server.port = [], server.server_address[1]
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def out_of_range(sensor="PZ3"):
    named = (
        each._replace(sensor=sensor, value=-500.0) if each.sensor == "PZ3" else each for each in recording("healthy")
    )
    return list(named)[:160]


@pytest.mark.slow
def test_a_notification_outlasts_a_receiver_that_is_down_and_a_kill_and_no_secret_is_logged(tmp_path):
    port = free_port()
    with Serve(
        tmp_path, site_file(tmp_path), notify=f"json://lab:{SECRET}@127.0.0.1:{port}/{SECRET}", log_level="debug"
    ) as twin:
        for time, sensor, value in out_of_range()[:64]:
            twin.request("POST", "/api/v1/sites/rig/readings", json={"time": time, "sensor": sensor, "value": value})
        wait_for(lambda: "notify" in [problem["stage"] for problem in twin.get("/healthz")["problems"]])
        shown = json.dumps(twin.get("/healthz"))
        twin.kill()
        with receiver(port=port) as webhook:
            twin.start()
            [message] = wait_for(lambda: webhook.received)
    assert (
        message["title"].startswith("rig: ") and message["message"].count("sensor fault alert opened. PZ3 reads") == 1
    )
    assert SECRET not in twin.log.read_text() + shown
    assert SECRET.encode() not in b"".join(path.read_bytes() for path in twin.data.iterdir())


def test_a_sensors_name_and_a_note_stay_text(tmp_path):
    model = edited_rig(tmp_path, ("sensors.PZ3", f'sensors."{MARKUP}"'))
    with receiver() as webhook, receiver(Mailbox) as mailbox:
        urls = [f"json://127.0.0.1:{webhook.port}/?format={form}" for form in ("text", "markdown")]
        urls.append(f"mailto://127.0.0.1:{mailbox.port}?from=twin@example.org&to=lab@example.org&format=html")
        with serving([model], tmp_path, notify=" ".join(urls)) as twin:
            twin.site.journal.notebook.add_note(recording("healthy")[0].time, "<img src=x>\r\nBcc: other@example.org")
            twin.site.add(out_of_range(MARKUP))
            wait_for(lambda: len(webhook.received) == 2 and mailbox.received)
    plain, markdown = sorted((each["message"] for each in webhook.received), key=len)
    assert MARKUP in plain.replace("\u200b", "") and "@all" not in plain and "<img src=x>" in plain
    assert "\\*PZ3\\*" in markdown and "@all" not in markdown and "<b>" not in markdown
    page = mailbox.received[0].get_body(["html"]).get_content()
    assert "&lt;b&gt;" in page and "<img" not in page and mailbox.received[0]["Bcc"] is None


def test_what_happens_within_a_minute_is_sent_together(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(notify, "_LEAST_PAUSE", 2.0)
    with receiver() as webhook, serving([rig], tmp_path, notify=f"json://127.0.0.1:{webhook.port}") as twin:
        for count, received in ((1, 1), (25, 2)):
            with twin.site.journal.database.write() as transaction:
                for number in range(count):
                    add_notice(transaction, 1.8e9, "ended", "leak", f"Number {number}.")
            wait_for(lambda received=received: len(webhook.received) == received)
    assert [each["title"] for each in webhook.received] == [
        "rig: leak alert ended",
        "rig: leak alert ended, and 24 more",
    ]
    assert "15 earlier changes" in webhook.received[1]["message"] and "Number 24." in webhook.received[1]["message"]


def test_going_blind_and_seeing_again_are_told(rig, tmp_path, monkeypatch):
    for module, name in ((notify, "_LEAST_PAUSE"), (blindness, "_LEAST_SILENCE"), (blindness, "_MISSED")):
        monkeypatch.setattr(module, name, 1)
    model = variant(rig, twin={"lateness": 1})
    with receiver() as webhook, serving([model], tmp_path, notify=f"json://127.0.0.1:{webhook.port}") as twin:
        twin.site.add(recording("healthy")[:80])
        assert "No reading has arrived" in wait_for(lambda: webhook.received)[0]["message"]
        twin.site.add(recording("healthy")[80:160])
        wait_for(lambda: len(webhook.received) > 1)
    assert [each["title"] for each in webhook.received[:2]] == [
        "rig: the twin is blind",
        "rig: the twin judges readings again",
    ]


def test_a_url_that_is_not_understood_is_refused_without_being_shown(pipetwin, tmp_path):
    outcome = pipetwin("serve", site_file(tmp_path), "--data", tmp_path, "--notify", f"carrier-pigeon://{SECRET}")
    assert (outcome.status, "URL 1 of --notify" in outcome.err, SECRET in outcome.err) == (2, True, False)
