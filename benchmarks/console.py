"""What one frame of panning costs the browser, on the rig and on Net6."""

from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from playwright.sync_api import Page, expect

from benchmarks.measure import table
from simulator import Scenario
from simulator.examples import RIG
from tests.support.browser import chromium, visit
from tests.support.console import console, play, town
from twin.model import load_model

_FRAMES = 200
_PAN = """async (frames) => {
  for (let frame = 0; frame < frames; frame++) {
    const key = frame % 4 < 2 ? "ArrowLeft" : "ArrowRight";
    document.querySelector("#map").dispatchEvent(new KeyboardEvent("keydown", { key }));
    await new Promise(requestAnimationFrame);
  }
}"""


def figures() -> dict[str, str]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        models = load_model(RIG / "site.toml"), town(folder, "Net6", 20)
        with console(folder, *models) as service, chromium() as browser:
            costs = []
            for site, duration in zip(service.sites.values(), (300, 900), strict=True):
                play(site, Scenario(duration=duration))
                with visit(browser, f"{service.url}/?site={site.name}") as page:
                    expect(page.locator("#legend")).to_contain_text("Predicted flow")
                    whole = min(_frame_cost(page) for _ in range(3))
                    for _ in range(4):
                        page.locator("#map").press("+")
                    costs.append((whole, min(_frame_cost(page) for _ in range(3))))
    rows = [
        (
            model.site.name,
            f"{len(model.network.nodes):,}",
            *(f"{1000 * each:.1f} ms" for each in cost),
            f"{max(cost) / max(costs[0]):.1f}",
        )
        for model, cost in zip(models, costs, strict=True)
    ]
    header = "Network", "Nodes", "A frame, whole network", "Zoomed in four times", "The worse, over the rig's"
    return {"console-pan": table(header, rows)}


def browser_seconds() -> float:
    """The processor time so far, summed over all of Chromium's processes and threads."""
    processes = [each for each in psutil.Process().children(recursive=True) if "chrom" in each.name()]
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _frame_cost(page: Page) -> float:
    before = browser_seconds()
    page.evaluate(_PAN, _FRAMES)
    return (browser_seconds() - before) / _FRAMES
