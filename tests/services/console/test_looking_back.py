"""The slider, the register, evidence, zones and "what if" in Chromium, on the rig and on a town."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from simulator import Scenario
from tests.support.browser import chromium, find, visit
from tests.support.console import console, play, town
from tests.support.rig_runs import RIG_BENCH, scenario
from tests.support.servers import wait_for
from tests.support.town_runs import DAY, DISTRICT, leak, town_run
from twin.model import load_model
from twin.monitor import Twin


@pytest.fixture(scope="module")
def served(rig, tmp_path_factory):
    """On the rig a leak is mended and then a pipe closes. In the town, a leak is mended and then another opens."""
    faults = [
        {"kind": "leak", "node": "D2", "flow": 4, "unit": "L/min", "start": 400, "end": 750},
        {"kind": "blockage", "pipe": "D3-D4", "start": 1150},
    ]
    errors = {"roughness": 0.058, "demand_noise": 0.03, "demand_wander": 0.02, "offset": 4}
    leaks = leak("B", 9, 52 * 3600) | {"end": 3 * DAY}, leak("C", 9, 4 * DAY)
    with ExitStack() as stack:
        service = stack.enter_context(console(tmp_path_factory.mktemp("served"), rig, load_model(DISTRICT)))
        sites = dict(zip(("rig", "town"), service.sites.values(), strict=True))
        play(sites["rig"], scenario(rig, RIG_BENCH, 0, 1500, [60], [(120, None)], faults, errors={"offset": 3}))
        days = town_run(5 * DAY, *leaks, errors=errors, interval=3600).model_dump(exclude_unset=True)
        play(sites["town"], Scenario.model_validate(days | {"sensors": {"PB": {"offset": 1.5}}}))
        yield SimpleNamespace(url=service.url, sites=sites, browser=stack.enter_context(chromium()))


@pytest.fixture(params=["rig", "town"])
def place(request):
    return request.param


@pytest.fixture
def page(served, place):
    with visit(served.browser, f"{served.url}/?site={served.sites[place].name}", tolerated=["400 (Bad"]) as page:
        expect(page.locator("#past output")).to_have_text("Now")
        yield page


def slide(page, time):
    page.get_by_label("Moment on the map").evaluate("(e, t) => { e.value = t; e.oninput(); }", time)


def test_the_slider_shows_the_readings_and_suspects_of_then_and_an_alert_plays(served, place, page):
    site = served.sites[place]
    mended = next(alert for alert in site.journal.alerts.all() if alert.ended)
    slide(page, mended.raised)
    expect(page.locator(".label.suspect").first).to_contain_text(mended.candidates[0].element)
    [flow] = site.journal.readings.between(mended.raised, mended.raised, ["Q"])
    find(page, "Q (sensor)")
    shown = page.locator("#details dd").nth(1).inner_text()
    assert float(shown.split()[0]) == pytest.approx(flow.value, abs=0.06)
    slide(page, mended.onset - 3 * (mended.raised - mended.onset))
    expect(page.locator(".label.suspect")).to_have_count(0)
    expect(page.locator("#legend")).not_to_contain_text("Closed")

    page.get_by_role("button", name="Live").click()
    expect(page.locator("#instead")).to_be_hidden()
    expect(page.locator(".label.suspect").first).to_contain_text("D3-D4" if place == "rig" else "C")
    page.locator("#alerts").get_by_text("1 ended").click()
    page.locator(".ended").get_by_text("Evidence").click()
    page.locator(".ended").get_by_role("button", name="Play on the map").click()
    first = wait_for(page.locator("#instead").inner_text)
    expect(page.locator("#instead")).not_to_have_text(first)
    page.get_by_role("button", name="Stop playing").click()
    expect(page.get_by_role("button", name="Play", exact=True)).to_be_visible()


def test_the_register_has_onsets_sizes_water_lost_and_corrections(served, place, page):
    site = served.sites[place]
    ended = next(alert for alert in site.journal.alerts.all() if alert.ended)
    register = page.locator("#register")
    expect(register.locator(".standing")).to_contain_text(
        "Pipe D3-D4 blocked" if place == "rig" else f"Leak at C, {site.register[0].size:.1f} L/s"
    )
    register.get_by_text("Mended or passed: 1").click()
    mended = register.locator("[data-key=mended] .past")
    expect(mended.get_by_role("img", name="Its size over time")).to_be_visible()
    lost, unit = mended.locator("small").inner_text().split(", ")[-1].split()[:2]
    assert (float(lost), unit) == (
        (pytest.approx(23, rel=0.4), "L")
        if place == "rig"
        else (pytest.approx(site.journal.results.fault_sizes(ended.id, 80)[-1].lost, rel=0.01), "m³")
    )
    register.get_by_text("Corrections to the model").click(timeout=20_000)
    expect(register.locator(".corrections li").first).to_be_visible()
    if place == "town":
        expect(register.locator(".corrections")).to_contain_text(re.compile(r"PB reads [\d.]+ m high"))
    if place == "rig":
        register.locator(".standing .past").click()
        expect(page.locator("#details")).to_contain_text("Stateclosed")
        expect(page.locator("#legend")).to_contain_text("Closed")


def test_the_readings_are_nearer_to_the_prediction_with_the_fault(page):
    alert = page.locator("#alerts .alert")
    alert.get_by_text("Evidence").click()
    expect(alert.locator(".evidence tbody td").nth(3)).to_be_visible()
    without, with_it, reading = map(float, alert.locator(".evidence tbody td").all_inner_texts()[1:4])
    assert abs(reading - with_it) < abs(reading - without) / 2


def test_what_if_shows_the_change_and_leaves_the_twin_as_it_is(served, place, page):
    def saved():
        return served.sites[place].worker.request(lambda runner: runner.ask(Twin.save))

    def flows():
        row = page.get_by_label("Expected readings").locator("tr", has=page.get_by_role("button", name="Q", exact=True))
        return [float(text.split()[0]) for text in row.locator("td").all_inner_texts()[1:]]

    served.sites[place].worker.request(lambda runner: runner.finish())
    before = saved()
    find(page, "B2 (node)" if place == "rig" else "B (node)")
    page.get_by_label("Leak", exact=True).fill("5")
    page.get_by_role("button", name="Try the leak").click()
    expect(page.locator("#instead")).to_have_text("What if")
    now, then = flows()
    assert then < now - 0.5 if place == "rig" else then == pytest.approx(now + 5, abs=0.3)  # its outlet; its inlet
    expect(page.get_by_label("Pressures").locator("tbody tr").first).not_to_contain_text("No change")
    if place == "rig":
        find(page, "A2-B2")
        page.get_by_role("button", name="Try it closed").click()
        expect(page.get_by_label("Flow splits").locator("tr", has_text="A2-B2").locator("b")).to_have_text("0%")
    page.get_by_role("button", name="Back to the network").click()
    expect(page.locator("#instead")).to_be_hidden()
    assert saved() == before


@pytest.mark.parametrize("place", ["town"])
def test_a_zone_shows_its_inflow_above_its_profile_its_night_flow_and_what_would_be_seen(page):
    zone = page.locator("#zones .chart")
    expect(zone.locator(".sight")).to_contain_text("from ")
    expect(zone.get_by_role("img", name="Night flow over")).to_be_visible()
    inflow, profile = zone.locator("figcaption b").inner_text(), zone.locator("figcaption .aside").inner_text()
    assert float(inflow.split()[0]) - float(profile.split()[-1]) == pytest.approx(2.5, abs=1)  # the standing leak
    expect(page.locator("#learning")).to_contain_text("Learned")


def test_a_town_shows_how_far_it_has_learned_and_what_a_slower_pump_would_do(served, tmp_path):
    with console(tmp_path, town(tmp_path, "Net1", 4)) as service, visit(served.browser, service.url) as page:
        play(service.sites["Net1"], Scenario(duration="5h", interval=900))
        expect(page.locator("#learning")).to_contain_text("Learning: ")
        find(page, "9 (link)")
        page.get_by_label("Speed").fill("0,85")
        page.get_by_role("button", name="Try the speed").click()
        expect(page.locator("#instead")).to_have_text("What if")
        now, then = page.get_by_label("Pressures").locator("tbody tr").first.locator("td").all_inner_texts()[1:]
        assert float(then.split()[0]) < float(now.split()[0]) - 1
