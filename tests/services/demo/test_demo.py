"""`pipetwin demo` as a visitor meets it."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from services.demo.bench import Bench
from services.journal import Journal
from simulator import Scenario
from simulator.examples import RIG
from tests.support.browser import chromium, download, find, visit
from tests.support.servers import wait_for
from twin.errors import InputError


@contextmanager
def demo(folder, *options, stop=signal.SIGINT):
    """The command in an empty working folder, which it must leave empty. Its browser only notes the address."""
    work, scratch, log, opener = (folder / name for name in ("work", "scratch", "log", "browser"))
    for each in (work, scratch):
        each.mkdir(exist_ok=True)
    opener.write_text(f'#!/bin/sh\necho "$1" > "{folder}/opened"\n')
    opener.chmod(0o755)
    command = [sys.executable, "-m", "services", "demo", "--port", "0", *map(str, options)]
    with log.open("w") as output:
        environment = os.environ | {
            "TMPDIR": str(scratch),
            "BROWSER": str(opener),
            "PIPETWIN_HTTP_PASSWORD": "of another installation",
        }
        process = subprocess.Popen(command, stdout=output, stderr=output, cwd=work, env=environment)

    def prints(pattern):
        found = wait_for(lambda: re.search(pattern, log.read_text()) or process.poll() is not None, 300, pattern)
        assert found is not True, log.read_text()
        return found

    try:
        yield SimpleNamespace(url=prints(r"Console: (\S+)\s")[1], prints=prints)
        assert not list(work.iterdir())
        process.send_signal(stop)
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
        print(log.read_text())
    assert "Traceback" not in log.read_text()
    assert not [*work.iterdir(), *scratch.iterdir()]


@pytest.mark.slow
def test_the_demo_town_raises_two_overlapping_leaks(tmp_path):
    with demo(tmp_path, "town", "--speed", 0, "--no-open") as running:
        running.prints(r"(?s)J201 leaks.*ALERT leak.*J561 leaks.*ALERT leak.*Mended: J201.*The leak alert has ended")
        alerts = httpx.get(f"{running.url}api/v1/sites/town/alerts", trust_env=False).json()["alerts"]
    assert [alert["kind"] for alert in alerts] == ["leak", "leak"] and alerts[1]["raised"] < alerts[0]["ended"]
    assert len({alert["candidates"][0]["zone"] for alert in alerts}) == 2


@pytest.mark.slow
def test_the_demo_calibrates_closes_a_pipe_and_continues_in_its_folder(tmp_path):
    options = "--speed", 0, "--data", tmp_path / "data"
    with demo(tmp_path, *options, stop=signal.SIGTERM) as running:
        running.prints(r"(?s)k_long.*D3-D4 is closed.*ALERT flow_split.*Pipe D3-D4 blocked.*alert has ended")
        assert (tmp_path / "opened").read_text().strip() == running.url
    with demo(tmp_path, *options) as running:
        running.prints(r"(?s)ALERT flow_split.*alert has ended")
        assert httpx.get(f"{running.url}api/v1/sites/rig/state", trust_env=False).json()["pipeline"]["late"] == 0
    with Journal(tmp_path / "data", "rig") as journal:
        assert [alert.kind for alert in journal.alerts.all()] == ["flow_split", "flow_split"]


@pytest.mark.slow
def test_a_visitor_closes_a_pipe_and_replays_the_run(tmp_path, pipetwin):
    with demo(tmp_path, "--speed", 100) as running, chromium() as browser, visit(browser, running.url) as page:
        # At this speed the demo's own closure comes at once, so the visitor waits until it is over.
        running.prints("alert has ended")
        page.get_by_label("Name of the run").fill("Closing a pipe")
        page.get_by_role("button", name="Start run").click()
        expect(page.locator("#running")).to_contain_text(re.compile(r"(1[5-9]|[2-9]\d) min"), timeout=120_000)

        find(page, "D4-E4")
        page.keyboard.press("Escape")
        expect(page.locator("#details")).to_be_hidden()
        page.locator("#map").click()
        expect(page.locator("#details h3")).to_have_text("Pipe D4-E4")
        page.get_by_role("button", name="Close this pipe").click()
        expect(page.locator("#demo")).to_contain_text("Pipe D4-E4 is closed")
        expect(page.locator("#alerts .cause").first).to_contain_text("Pipe D4-E4 blocked")
        expect(page.locator(".label.suspect").first).to_contain_text("D4-E4")
        expect(page.locator("#status")).to_contain_text("Diverges")

        page.get_by_role("button", name="Stop run").click()
        expect(page.get_by_role("button", name="Start run")).to_be_visible()
        recording = download(page, "Readings of", tmp_path)
        assert "Pipe D4-E4 blocked" in download(page, "Report of", tmp_path).read_text("utf-8")
        live = page.request.get(f"{running.url}api/v1/sites/rig/alerts").json()["alerts"][-1]
    [replayed] = pipetwin("replay", RIG / "site.toml", recording, "--json").json["alerts"]
    assert (replayed["kind"], replayed["candidates"][0]["element"]) == (live["kind"], "D4-E4")


def test_switches_reach_the_readings_and_call_off_the_scripted_fault(rig):
    brine, scripted = {"sensor": "QB", "value": 4}, {"kind": "blockage", "pipe": "OUTLET", "start": 900}
    bench = Bench(rig, Scenario(changes=[brine], faults=[scripted]), 1)

    def settled(sensor):
        return [reading.value for _ in range(100) for reading in bench.step() if reading.sensor == sensor][-20:]

    flow = min(settled("Q"))
    assert bench.state()["upcoming"] == 600
    with pytest.raises(InputError, match="nowhere"):
        bench.set_fault("leak", "nowhere", True)
    bench.set_fault("leak", "F5", True)
    assert max(settled("Q")) < flow
    bench.set_fault("stuck", "TDS1", True)
    assert len(set(settled("TDS1"))) == 1
    bench.set_fault("stuck", "TDS1", False)
    salty = min(settled("TDS1"))
    bench.set_brine(False)
    assert max(settled("TDS1")) < salty / 2
    assert (bench.state()["brine"], [fault["element"] for fault in bench.state()["faults"]]) == (False, ["F5"])


@pytest.mark.parametrize("speed", ["-1", "nan", "inf"])
def test_an_impossible_speed_is_refused(pipetwin, speed):
    outcome = pipetwin("demo", "--speed", speed)
    assert (outcome.status, "--speed" in outcome.err) == (2, True)
