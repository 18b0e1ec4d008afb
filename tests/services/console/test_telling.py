"""A researcher tells the twin in Chromium what they do to a pumped bench, and replays the run afterwards."""

import json
from collections import deque

from playwright.sync_api import expect

from simulator import VirtualRig, read_scenario
from simulator.examples import BENCH
from tests.support.browser import chromium, download, find, visit
from tests.support.console import console
from tests.support.servers import wait_for
from twin.model import load_model

DAY = """
start = 2026-03-02T09:00:00
duration = 1750
brine = [{ start = 60, flow = 0.25, unit = "L/min" }]
off = [{ start = 1100, end = 1300 }]
faults = [{ kind = "blockage", pipe = "B2-B3", start = 500 }]
errors = { loss = 0.1, gain = 0.01 }
"""


def test_a_told_closure_is_quiet_until_it_is_undone_and_a_pause_covers_a_drained_rig(tmp_path, pipetwin):
    model = load_model(BENCH / "site.toml")
    (tmp_path / "day.toml").write_text(DAY)
    waiting = deque(r for step in VirtualRig(model, read_scenario(tmp_path / "day.toml", model)).run() for r in step)
    zero = waiting[0].time
    with console(tmp_path, model) as service, chromium() as browser, visit(browser, service.url) as page:
        site, told = service.sites[model.site.name], page.locator("#events")
        site.journal.notebook.start_run("the day", zero)

        def run_until(second):
            site.add([waiting.popleft() for _ in range(sum(each.time <= zero + second for each in waiting))])
            wait_for(lambda: site.step and site.step.time >= zero + second - 6)

        run_until(510)
        find(page, "B2-B3")
        page.get_by_role("button", name="I closed it").click()
        expect(told).to_contain_text("B2-B3 was closed")
        run_until(800)
        expect(page.locator("#details")).to_contain_text("Stateclosed")
        assert (site.journal.alerts.all(), site.status.verdict) == ([], "agrees")
        assert 400 < float(page.locator("#legend span").first.inner_text().split()[-2]) < 3000  # the brine has 30,000

        told.get_by_role("button", name="Undo: B2-B3 was closed").click()
        expect(told).to_contain_text("undone")
        run_until(1080)
        expect(page.locator("#alerts .cause").first).to_contain_text("Pipe B2-B3 blocked")

        told.get_by_role("button", name="Pause", exact=True).click()
        expect(page.locator("#status h2")).to_have_text("Paused")
        run_until(1450)
        told.get_by_role("button", name="Resume", exact=True).click()
        expect(told).to_contain_text("Resumed")
        run_until(1749)
        assert site.status.phase == "watching"
        live = [alert.to_json() for alert in site.journal.alerts.all()]
        assert [alert["ended"] for alert in live] == [None]
        readings, events = (download(page, label, tmp_path) for label in ("Readings of", "Events of"))
    assert [event["kind"] for event in json.loads(events.read_text())["events"]] == [
        "closed",
        "undo",
        "pause",
        "resume",
    ]
    assert pipetwin("replay", BENCH / "site.toml", readings, "--events", events, "--json").json["alerts"] == live
