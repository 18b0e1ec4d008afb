"""What a move of the console's slider costs over a week of L-Town, beside a live update of the same page."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import expect

from benchmarks.console import browser_seconds
from benchmarks.measure import table, third_party
from simulator import Scenario, VirtualRig
from tests.support.browser import chromium, visit
from tests.support.console import console
from tests.support.ltown import ltown
from tests.support.servers import wait_for

_WEEK, _INTERVAL, _REDRAWS = 7 * 86400, 1800, 30
_DRAWN = """([selector, time]) => new Promise((done) => {
  const watcher = new MutationObserver(() => (watcher.disconnect(), requestAnimationFrame(() => setTimeout(done))));
  watcher.observe(document.querySelector(selector), { subtree: true, childList: true, characterData: true });
  if (time) Object.assign(document.querySelector("#past input"), { value: time }).oninput();
})"""


def figures() -> dict[str, str]:
    model = ltown(third_party)
    rounds = list(VirtualRig(model, Scenario(duration=_WEEK + _REDRAWS * _INTERVAL, interval=_INTERVAL)).run())
    past, coming = rounds[:-_REDRAWS], iter(rounds[-_REDRAWS:])
    with TemporaryDirectory() as folder, console(Path(folder), model) as service, chromium() as browser:
        [site] = service.sites.values()
        site.add(reading for each in past for reading in each)
        wait_for(lambda: site.step and not site.pipeline().twin_backlog, 1200)
        with visit(browser, service.url) as page:
            expect(page.locator("#past output")).to_have_text("Now")

            def update() -> None:
                page.evaluate(f"() => {{ window.drawn = ({_DRAWN})(['#clock b']); }}")
                site.add(next(coming))
                page.evaluate("window.drawn")
                time.sleep(0.75)  # for the charts, which follow

            times = iter(
                np.random.default_rng(0).permutation(np.linspace(past[3][0].time + 86400, past[-1][0].time, _REDRAWS))
            )
            live, moved = _cost(update), _cost(lambda: page.evaluate(_DRAWN, ["#instead", next(times)]))
    header = ["A live update", "A move of the slider", "Ratio"]
    return {
        "console-slider": table(header, [[f"{1000 * live:.0f} ms", f"{1000 * moved:.0f} ms", f"{moved / live:.2f}"]])
    }


def _cost(redraw: Callable[[], object]) -> float:
    before = browser_seconds()
    for _ in range(_REDRAWS):
        redraw()
    return (browser_seconds() - before) / _REDRAWS
