"""How long the commands take that need no numerics, beside importing WNTR."""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import table
from simulator.examples import RIG

ROUNDS = 3


def figures() -> dict[str, str]:
    with TemporaryDirectory() as name:
        folder, site = Path(name), RIG / "site.toml"
        data = ["--data", folder / "data"]
        _seconds(["-m", "services", "import", site, RIG / "runs" / "healthy.csv", *data], 0)
        commands: dict[str, tuple[list[object], int]] = {
            "`import wntr`": (["-c", "import wntr"], 0),
            "`pipetwin --help`": (["-m", "services", "--help"], 0),
            "A mistyped flag": (["-m", "services", "replay", "--jsno"], 2),
            "`export` of a rig's hour": (["-m", "services", "export", site, *data, "--out", folder / "a.csv"], 0),
            "`backup`": (["-m", "services", "backup", site, *data, "--out", folder / "copy"], 0),
            "`restore`": (["-m", "services", "restore", site, *data, "--from", folder / "copy"], 0),
        }
        rounds = [[_seconds(*command) for command in commands.values()] for _ in range(ROUNDS)]
    least = [min(column) for column in zip(*rounds, strict=True)]
    rows = [[name, f"{own:.2f} s", f"{own / least[0]:.2f}"] for name, own in zip(commands, least, strict=True)]
    return {"start-up": table(["Command", "Processor time", "Times that import"], rows)}


def _seconds(arguments: list[object], status: int) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode != status:
        raise RuntimeError(done.stderr)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
