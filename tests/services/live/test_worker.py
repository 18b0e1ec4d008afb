"""Sites beside each other, when one of them hangs or fails."""

import threading

import pytest

from services.live import worker
from tests.support.recordings import recording, renamed, send
from tests.support.servers import mqtt_client, wait_for
from tests.support.service import serving
from twin.monitor import Twin
from twin.site.watch import Watch

READINGS = recording("healthy")[:400]


@pytest.fixture
def before_feed(monkeypatch):
    """Has a function called with the readings whenever the site `bad` is fed."""

    def install(trouble):
        feed = Twin.feed

        def troubled(twin, readings, received=None):
            if threading.current_thread().name == "twin bad":
                trouble(readings)
            return feed(twin, readings, received)

        monkeypatch.setattr(Twin, "feed", troubled)

    return install


def test_a_hanging_site_delays_neither_another_nor_its_own_ingest(rig, tmp_path, before_feed, monkeypatch):
    bad, release = renamed(rig, "bad"), threading.Event()
    before_feed(lambda _: release.wait())
    monkeypatch.setattr(worker, "_PATIENCE", 0.2)
    with serving([bad, rig], tmp_path) as twin, mqtt_client(twin.service.broker.port) as client:
        try:
            send(client, bad.site, READINGS)
            send(client, rig.site, READINGS)
            twin.wait_until_done(400)
            stuck = twin.pipeline("bad")
            assert (stuck["readings"], stuck["twin_backlog"], stuck["lag"] > 0) == (400, 400, True)
            assert twin.request("POST", "/api/v1/sites/bad/accept").status_code == 503
        finally:
            release.set()
        twin.wait_until_done(400, "bad")


def test_a_twin_that_fails_once_loses_nothing(rig, tmp_path, before_feed):
    failures = iter([1])
    before_feed(lambda readings: READINGS[200] in readings and next(failures, 0) and 1 / 0)
    with serving([renamed(rig, "bad"), rig], tmp_path) as twin:
        for name, site in twin.sites.items():
            site.add(READINGS)
            twin.wait_until_done(400, name)
        bad, good = (list(site.journal.results.comparisons()) for site in twin.sites.values())
        assert bad == good != []
        wait_for(lambda: twin.get("/healthz")["status"] == "ok")


def test_a_reading_that_always_breaks_the_twin_shows_and_is_passed_over(rig, tmp_path, before_feed):
    before_feed(lambda readings: READINGS[100] in readings and 1 / 0)
    with serving([renamed(rig, "bad")], tmp_path) as twin:
        twin.site.add(READINGS[:200])
        twin.wait_until_done(200, "bad")
        health = twin.get("/healthz")
        assert (health["status"], health["problems"][0]["stage"]) == ("degraded", "twin")
        assert "division by zero" in health["problems"][0]["reason"]
        twin.site.add(READINGS[200:])
        wait_for(lambda: twin.get("/healthz")["status"] == "ok")
        assert len(list(twin.site.journal.readings.between())) == 400


def test_the_last_readings_are_judged_after_a_silence(rig, tmp_path):
    with serving([renamed(rig, "rig", twin=Watch(lateness=1))], tmp_path) as twin:
        twin.site.add(READINGS[:8])
        assert wait_for(lambda: twin.site.step).time == READINGS[0].time
