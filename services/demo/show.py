"""The demo's service and rig, and the stream of readings between them."""

import threading
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from services.console import mount_console
from services.demo.bench import Bench
from services.demo.commentary import Commentary
from services.demo.routes import bench_routes
from services.publish import publish
from services.service import Service
from services.settings import Settings
from simulator import read_scenario
from twin.model import Model
from twin.readings.reading import Reading


class Show(NamedTuple):
    scenario: str  # a file beside this one
    speed: float  # by default
    run_up: int  # s of readings that are sent at once, so that the page opens on a twin that has settled
    most_ahead: float  # s of readings by which the simulation may lead the twin
    plot: str


SHOWS = {
    "rig": Show("rig.toml", 20.0, 300, 180.0, "close a pipe"),
    "town": Show("town.toml", 1800.0, 54 * 3600, 6 * 3600.0, "spring two leaks"),
}


def run_demo(
    model: Model,
    show: Show,
    commentary: Commentary,
    on_ready: Callable[[Service], None],
    stop: threading.Event,
    *,
    data: Path,
    port: int,
    speed: float,
) -> None:
    """Serve `model` and feed it from a virtual rig whose pipes differ from the model's, until `stop` is set."""
    # Without validation no PIPETWIN_* variable is read, so the demo never reaches a real installation's servers.
    settings = Settings.model_construct(data=data, port=port, mqtt_port=0)
    service = Service([model], settings)
    site = service.sites[model.site.name]
    # An earlier demo in the same folder ran ahead of the clock.
    start = max(time.time() - show.run_up, (site.journal.readings.span() or (0.0, 0.0))[1] + 1) // 1
    scenario = read_scenario(Path(__file__).with_name(show.scenario), model).model_copy(
        update={"start": datetime.fromtimestamp(start, UTC)}
    )
    bench = Bench(model, scenario, speed)
    mount_console(service, bench.state)
    service.app.include_router(bench_routes(bench, site.name))
    site.subscribe(commentary.on_twin)

    def readings(until: float) -> Iterator[Reading]:
        while bench.time < until and not stop.is_set():
            if bench.time > max(site.step.time if site.step else start, start) + show.most_ahead:
                stop.wait(0.05)
                continue
            commentary.on_rig(bench.time, bench.state())
            yield from bench.step()

    with service:
        on_ready(service)
        publish(readings(start + show.run_up), model.site, service.broker, 0, stop=stop)
        publish(readings(float("inf")), model.site, service.broker, speed, stop=stop)
