"""`pipetwin simulate`."""

import math
import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from services.cli.options.start import SimulateOptions
from services.cli.outputs import check_outputs
from services.cli.terminal import err, progress
from services.mqtt.address import parse_broker
from services.publish import publish
from simulator import Scenario, VirtualRig, read_scenario, simulate
from simulator.defaults import completed, default_scenario
from twin.errors import InputError
from twin.model import Model, load_model
from twin.readings.reading import Reading
from twin.readings.writing import write_table


def run(options: SimulateOptions) -> None:
    mqtt = options.mqtt
    if options.out is None and mqtt is None:
        mqtt = os.environ.get("PIPETWIN_MQTT") or None  # keeps the password off the command line
    if (options.out is None) == (mqtt is None):
        raise InputError("give either --out FILE or --mqtt URL (or set PIPETWIN_MQTT), to say where the readings go.")
    model = load_model(options.site)
    if not model.gauges:
        raise InputError(f"{options.site} has no sensors, so there is nothing to record. Add a [sensors.NAME] table.")
    check_outputs([options.out], [options.site, model.site.network, options.scenario])
    plan = read_scenario(options.scenario, model) if options.scenario else default_scenario(model)
    if options.out:
        with progress("Simulating") as done:
            table = simulate(model, plan, options.seed, done)
        write_table(table.map(_shortened), options.out, model.site)
        err.print(f"Wrote {table.count().sum():,} readings to {options.out}", soft_wrap=True)
    elif mqtt is not None:
        _stream(model, plan, options.seed, mqtt, options.speed)


def _stream(model: Model, scenario: Scenario, seed: int, url: str, speed: float) -> None:
    broker = parse_broker(url)
    rig = VirtualRig(model, _in_the_present(scenario, model, speed), seed)
    start = rig.time
    with progress("Publishing") as done:
        count = publish(
            _readings(rig), model.site, broker, speed, progress=lambda last: done((last.time - start) / rig.duration)
        )
    err.print(f"Published {count:,} readings to {broker}", soft_wrap=True)


def _in_the_present(scenario: Scenario, model: Model, speed: float) -> Scenario:
    """Without a stated start, a run starts as late as it can without its timestamps overtaking the clock."""
    if scenario.start or model.site.start:
        return scenario
    lead = completed(scenario, model).duration * (1 - 1 / speed if speed > 1 else float(speed == 0))
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=math.ceil(lead))
    return scenario.model_copy(update={"start": start})


def _readings(rig: VirtualRig) -> Iterator[Reading]:
    for readings in rig.run():
        for time, sensor, value in readings:
            yield Reading(time, sensor, _shortened(value))


def _shortened(value: float) -> float:
    return float(f"{value:.8g}")
