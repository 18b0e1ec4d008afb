"""The page in Chromium, on a service in this process."""

import csv
import shlex
import subprocess

import pytest
from playwright.sync_api import expect

from simulator import Scenario, read_scenario
from simulator.examples import RIG
from tests.support.browser import chromium, download, find, visit
from tests.support.console import console, edited_rig, play, town
from tests.support.servers import free_port, mqtt_client, require, wait_for

MARKUP = "<img src=x onerror=window.ran=1>"
FORMULA = "=SUM(1,2)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_first_contact_gives_a_line_that_works_and_explains_rejects(browser, rig, tmp_path):
    program = require("mosquitto_pub", "mosquitto-clients")
    with console(tmp_path, rig) as service, visit(browser, service.url) as page:
        expect(page.locator("#contact")).to_contain_text(f"mqtt://127.0.0.1:{service.broker.port}")
        expect(page.locator("#contact")).to_contain_text("pipetwin/rig/sensors/TDS2")
        with mqtt_client(service.broker.port) as client:
            client.publish("pipetwin/rig/sensors/PZ9", MARKUP, qos=1).wait_for_publish()
        expect(page.locator("#messages")).to_contain_text('no sensor "PZ9"')
        expect(page.locator("#messages")).to_contain_text(MARKUP)

        words = shlex.split(page.locator("#contact .command code").inner_text())
        subprocess.run([program, *words[1:]], check=True, timeout=60)
        expect(page.locator("#contact")).to_be_hidden()
        expect(page.locator(".label", has_text="PZ1")).to_contain_text("0.665")


def test_values_that_differ_by_round_off_are_drawn_as_a_constant(browser, rig, tmp_path):
    axis = """async (line) => {
      const { valueRange } = await import("./static/charts/chart.js");
      return valueRange([[0, 1], [null, null], [null, null], line, [null, null]], 0);
    }"""
    with console(tmp_path, rig) as service, visit(browser, service.url) as page:
        assert page.evaluate(axis, [100, 100 + 2e-14]) == pytest.approx([95, 105])
        assert page.evaluate(axis, [0, 1e-20]) == pytest.approx([-0.001, 0.001])
        assert page.evaluate(axis, [100, 101]) == pytest.approx([99.88, 101.12])


def test_readings_by_eye_and_by_bucket_reach_the_journal(browser, rig, tmp_path):
    with console(tmp_path, rig) as service, visit(browser, service.url) as page:
        form, latest = page.locator("#reading-form"), service.sites["rig"].journal.readings.latest
        form.get_by_label("Sensor").select_option("PZ2")
        form.get_by_label("Value").fill("65 cm")
        page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_contain_text("is not a number")
        form.get_by_label("Value").fill("0,657")
        page.keyboard.press("Enter")
        expect(form.get_by_label("Value")).to_have_value("")
        form.get_by_label("Sensor").select_option("Q")
        form.get_by_label("Litres in the bucket").fill("10")
        form.get_by_label("Seconds to fill it").fill("40")
        page.keyboard.press("Enter")
        wait_for(lambda: "Q" in latest())
        assert {name: last.value for name, last in latest().items()} == {"PZ2": 0.657, "Q": 15.0}


def test_users_text_stays_text(browser, tmp_path):
    model = edited_rig(tmp_path, ("sensors.PZ2", f'sensors."{MARKUP}"'), ("sensors.PZ3", f'sensors."{FORMULA}"'))
    with console(tmp_path, model) as service, visit(browser, service.url) as page:
        page.get_by_label("Name of the run").fill(MARKUP)
        page.get_by_role("button", name="Start run").click()
        expect(page.locator("#running")).to_contain_text(MARKUP)
        site = service.sites["rig"]
        play(site, Scenario(start=site.now() + 1, duration=120))
        for text in (MARKUP, FORMULA):
            page.get_by_label("Note", exact=True).fill(text)
            page.keyboard.press("Enter")
            expect(page.locator(".notes")).to_contain_text(text)
            expect(page.get_by_label("Note", exact=True)).to_have_value("")
            expect(page.locator("#sensors h3", has_text=text)).to_be_visible()
        find(page, MARKUP)
        expect(page.locator("#details h3")).to_contain_text(MARKUP)
        assert page.locator("main img").count() == 0

        for label in ("Readings of", "Notes of"):
            lines = download(page, label, tmp_path).read_text("utf-8-sig").splitlines()
            cells = {cell for row in csv.reader(lines) for cell in row}
            assert {MARKUP, f"'{FORMULA}"} <= cells
            assert not any(cell.startswith("=") for cell in cells)
        report = download(page, "Report of", tmp_path).read_text("utf-8")
    with browser.new_page() as paper:
        paper.set_content(report)
        assert paper.locator("h1").inner_text() == MARKUP
        assert paper.locator("td", has_text=MARKUP).count() == 2  # the note and the sensor
        assert paper.locator("img, script, link").count() == 0


def test_a_leak_is_ranked_sized_acknowledged_and_accepted_by_keyboard(browser, rig, tmp_path):
    healthy = read_scenario(RIG / "scenarios" / "healthy.toml", rig).model_dump(exclude_unset=True)
    leak = {"kind": "leak", "node": "D2", "flow": 4, "unit": "L/min", "start": "22min"}
    with console(tmp_path, rig) as service:
        site = service.sites["rig"]
        play(site, Scenario(**healthy | {"duration": "30min", "faults": [leak]}))
        [alert] = site.journal.alerts.open()
        best = alert.candidates[0]
        with visit(browser, service.url) as page:
            cause = page.locator("#alerts .cause").first
            expect(cause).to_contain_text(f"Leak at {best.element}, {best.size * 60:.1f} L/min")
            expect(page.locator(".label.suspect").first).to_contain_text(best.element)
            cause.press("Enter")
            expect(page.locator("#details")).to_be_focused()
            expect(page.locator("#details h3")).to_have_text(f"Junction {best.element}")
            page.keyboard.press("Escape")
            expect(page.locator("#map")).to_be_focused()
            page.keyboard.press("ArrowRight")
            page.keyboard.press("Enter")
            expect(page.locator("#details")).to_be_focused()

            page.get_by_role("button", name="Acknowledge").press("Enter")
            expect(page.get_by_role("button", name="Acknowledged")).to_be_focused()
            assert list(site.journal.alerts.acknowledged()) == [alert.id]
            page.once("dialog", lambda dialog: dialog.accept())
            page.keyboard.press("Tab")
            page.keyboard.press("Enter")
            expect(page.locator("#alerts")).to_contain_text("1 ended")
            assert not site.journal.alerts.open()


def test_a_chart_tells_the_value_under_the_pointer_and_zooms(browser, rig, tmp_path):
    step = [{"sensor": "PZ1", "value": 0.65}, {"sensor": "PZ1", "value": 0.75, "start": 150}]
    with console(tmp_path, rig) as service, visit(browser, service.url) as page:
        play(service.sites["rig"], Scenario(duration=300, changes=step, errors={"noise": 0}))
        expect(page.locator("#clock")).to_contain_text("00:05:00")
        chart = page.locator(".chart", has=page.get_by_title("PZ1"))
        plot = chart.locator(".u-over")

        def shows(across, value):
            plot.hover(position={"x": across * plot.bounding_box()["width"], "y": 20})
            return value in chart.locator("figcaption b").inner_text()

        wait_for(lambda: shows(0.4, "0.650") and shows(0.6, "0.750"))
        page.mouse.down()
        shows(0.9, "")
        page.mouse.up()
        wait_for(lambda: shows(0.1, "0.750"))
        page.get_by_role("button", name="All", exact=True).click()
        wait_for(lambda: shows(0.1, "0.650"))


@pytest.mark.slow
def test_the_page_goes_stale_and_reconnects_by_itself(browser, rig, tmp_path):
    port = free_port()
    with visit(browser, None, tolerated=["net::ERR_"]) as page:
        with console(tmp_path, rig, port=port) as service:
            play(service.sites["rig"], Scenario(duration=120))
            page.goto(service.url)
            expect(page.locator("#status")).to_contain_text("No fresh readings")
            expect(page.locator("#map")).to_have_css("filter", "grayscale(1)")
            page.evaluate("window.sameDocument = true")
        expect(page.locator("#status")).to_contain_text("No connection")
        with console(tmp_path, rig, port=port) as service:
            play(service.sites["rig"], Scenario(start="2026-03-02T00:02:03", duration=120))
            expect(page.locator("#clock")).to_contain_text("00:04:03")
            assert page.evaluate("window.sameDocument")


def test_sites_are_switched_and_fit_a_phone(browser, rig, tmp_path):
    phone = {"viewport": {"width": 375, "height": 750}, "has_touch": True, "color_scheme": "dark"}
    with console(tmp_path, rig, town(tmp_path, "Net3", 12)) as service, visit(browser, service.url, **phone) as page:
        play(service.sites["Net3"], Scenario(duration="2h"))
        expect(page.locator("#contact")).to_contain_text("pipetwin/rig/sensors/PZ1")
        page.get_by_role("link", name="Net3").tap()
        expect(page.locator("#legend")).to_contain_text("Pressure")
        expect(page.locator("#sensors .pager")).to_contain_text("1 to 9 of 12")
        page.get_by_label("Filter the sensors").fill("p12")
        expect(page.locator("#sensors h3")).to_have_text(["P12"])
        find(page, "Lake")
        expect(page.locator("#details h3")).to_have_text("Reservoir Lake")
        assert page.evaluate("document.documentElement.scrollWidth") == 375
