"""Write the dashboards and the alert rules."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from grafana.source.calibration import calibration
from grafana.source.faults import faults
from grafana.source.operations import operations
from grafana.source.pipeline import pipeline
from grafana.source.rules import rules
from grafana.source.salt import salt
from grafana.source.sites import sites

FOLDER = Path(__file__).parents[1]


def files() -> dict[Path, str]:
    contents = {
        f"dashboards/{build.__name__}.json": build()
        for build in (sites, operations, faults, salt, calibration, pipeline)
    }
    everything = contents | {"provisioning/alerting/rules.json": rules()}
    return {
        FOLDER / name: json.dumps(content, cls=JSONEncoder, indent=1) + "\n" for name, content in everything.items()
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
