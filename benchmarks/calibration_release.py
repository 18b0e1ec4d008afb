"""What `calibrate` costs on four measured days of Bristol, beside the first release."""

import subprocess
import sys
import tempfile
from pathlib import Path
from zipfile import ZipFile

from benchmarks.measure import DataAbsent, table, third_party

ROOT, RELEASE = Path(__file__).parents[1], "5fe283f"
# It runs in either version, each in a process of its own.
PROGRAM = """
import sys, time
from pathlib import Path
import pandas as pd
from threadpoolctl import threadpool_limits
from twin.calibration import calibrate
from twin.model import load_model
from twin.readings.table import read_table

threadpool_limits(1)
model = load_model(Path(sys.argv[1]))
readings = read_table(Path(sys.argv[2]), model)
started = time.process_time()
calibrate(model, readings[readings.index < readings.index[0] + pd.Timedelta(days=4)])
print(time.process_time() - started, Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
"""


def figures() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        if subprocess.run(["git", "archive", "-o", str(archive), RELEASE], cwd=ROOT, check=False).returncode:
            raise DataAbsent(f"this checkout does not hold the commit {RELEASE}")
        with ZipFile(archive) as files:
            files.extractall(folder)
        costs = {f"`{RELEASE}`": _cost(Path(folder)), "This one": _cost(ROOT)}
    first = next(iter(costs.values()))[0]
    rows = [[name, f"{own:.0f} s", f"{own / first:.2f}", f"{memory:.0f} MB"] for name, (own, memory) in costs.items()]
    return {"calibration-release": table(["Version", "Processor time", "Ratio", "Peak memory"], rows)}


def _cost(source: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    files = [str(third_party(f"bristol/26.{kind}").resolve()) for kind in ("toml", "csv")]
    run = subprocess.run([sys.executable, "-c", PROGRAM, *files], cwd=source, check=True, stdout=subprocess.PIPE)
    seconds, kilobytes = map(float, run.stdout.split()[-2:])
    return seconds, kilobytes / 1024
