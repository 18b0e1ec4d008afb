"""Write the fixture of the current journal format: `python -m tests.services.journal.formats.write`.

Run it once, when a format is about to be released. The fixture of a released format is never written again.
"""

import json
import lzma
import shutil
import tempfile
from pathlib import Path

from services.journal import Journal
from services.journal.backup import back_up
from services.journal.outbox import Outbox
from services.journal.readings import as_arrivals
from services.journal.rejects import Refusal, Reject
from services.journal.retention import prune
from services.journal.schema import MIGRATIONS
from services.live.runner import Runner
from simulator.examples import RIG
from tests.support.recordings import CLOSURE, recording
from twin.model import load_model

FORMATS = Path(__file__).parent
TARGET = "http://influx:8086/pipetwin"


def contents(journal):
    """What users can get out of a journal."""
    found = {
        "readings": list(journal.readings.between()),
        "latest": journal.readings.latest(),
        "comparisons": list(journal.results.comparisons()),
        "calibrations": [(each.time, each.parameters, each.errors) for each in journal.results.calibrations()],
        "alerts": [alert.to_json() for alert in journal.alerts.all()],
        "acknowledged": journal.alerts.acknowledged(),
        "series": journal.series("Q", points=2),
        "rejects": journal.rejects.recent(),
        "refusals": journal.rejects.refusals(),
        "runs": journal.notebook.runs(),
        "notes": journal.notebook.notes(),
        "unsent": Outbox(journal.database, TARGET).waiting(),
    }
    if events := journal.events.listed():  # since format 2
        sizes = journal.results.fault_sizes(journal.alerts.open()[0].id, 10)
        found |= {"events": [(told.event.to_json(), told.undone) for told in events]} | (
            {"sizes": sizes} if sizes else {}
        )
    return json.loads(json.dumps(found))


def main():
    """The journal of a twin that crashed with an alert open, and with readings before and after its last commit."""
    folder = FORMATS / str(len(MIGRATIONS))
    folder.mkdir(exist_ok=True)
    for name in ("site.toml", "rig.inp"):
        shutil.copy(RIG / name, folder)
    model, readings = load_model(folder / "site.toml"), recording(CLOSURE)
    with tempfile.TemporaryDirectory() as data, Journal(Path(data), "rig") as journal:
        runner = Runner(model, journal, lambda *_: None)

        def judge(some):
            journal.readings.add(as_arrivals(some, some[-1].time, 0, 0))
            while runner.advance():
                pass

        judge(readings[:6000])
        told, _ = runner.tell("probe_out", "PZ3", None)
        runner.tell("undo", str(told.id), None)
        run = journal.notebook.start_run("closure", readings[5200].time)
        journal.notebook.stop_run(run.id, readings[5600].time)
        list(prune(journal.database, float("inf")))
        judge(readings[6000:6040])
        journal.readings.add(
            as_arrivals(readings[6040:6080], readings[6080].time, None, 0), [Reject(1.0, "a/topic", "x", "a reason")]
        )
        journal.rejects.add_refusals([Refusal("a line", "a reason")])
        journal.notebook.add_note(readings[5200].time, "Shut the valve")
        journal.alerts.acknowledge(journal.alerts.open()[0].id, readings[6000].time)
        Outbox(journal.database, TARGET).advance({"readings": 6000})
        (folder / "contents.json.xz").write_bytes(lzma.compress(json.dumps(contents(journal)).encode()))
        journal.database.rows("VACUUM")
        (folder / "rig.sqlite.xz").write_bytes(lzma.compress(back_up(journal, Path(data, "copy")).read_bytes()))


if __name__ == "__main__":
    main()
