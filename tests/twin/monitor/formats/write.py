"""Write the fixtures of the twin's current state format: `python -m tests.twin.monitor.formats.write`.

Run it once, when a format is about to be released. The fixtures of a released format are never written again.
"""

import json
import lzma
from pathlib import Path

from simulator.examples import RIG
from tests.support.rig_runs import RIG_BENCH, readings, scenario
from tests.support.town_runs import gauged, leak, town_run
from twin import Twin, load_model

FORMATS = Path(__file__).parent


def rig():
    """A closure that is accepted, a leak whose alert is open, and a stuck gauge. The leak ends after the save."""
    model = load_model(RIG / "site.toml")
    faults = [
        {"kind": "blockage", "pipe": "D3-D4", "start": 400},
        {"kind": "stuck", "sensor": "PZ2", "start": 700},
        {"kind": "leak", "node": "D2", "flow": 5, "unit": "L/min", "start": 900, "end": 1300},
    ]
    return model, readings(model, scenario(model, RIG_BENCH, 7, 1700, [60], [(120, None)], faults), 7), 650, 1150


def town():
    """A tank with a level sensor, and a leak whose alert is open."""
    model = gauged("Net1", 7, telemetry=True)
    return model, readings(model, town_run(40 * 3600, leak("22", 150, 30 * 3600)), 7), 3600, 35 * 3600


def main():
    for site in (rig, town):
        model, recorded, accepted, saved = site()
        twin, zero = Twin(model), recorded[0].time
        twin.feed(reading for reading in recorded if reading.time < zero + accepted)
        twin.accept()
        steps = twin.feed(reading for reading in recorded if zero + accepted <= reading.time < zero + saved)
        state = twin.save()
        expected = {
            "time": steps[-1].time,
            "parameters": {name: list(estimate) for name, estimate in twin.parameters.items()},
            "alerts": [alert.to_json() for alert in twin.alerts],
        }
        folder = FORMATS / state.partition(b"\n")[0].split()[-1].decode()
        folder.mkdir(exist_ok=True)
        (folder / f"{site.__name__}.state.xz").write_bytes(lzma.compress(state))
        (folder / f"{site.__name__}.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
