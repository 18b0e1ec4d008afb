"""The solver against plain EPANET 2.3, on random networks with every kind of device and on public ones."""

import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.measure import table
from tests.support.networks import THIRD_PARTY, library
from tests.support.random_networks import agrees, differences, random_inp
from twin.errors import SolverError

NETWORKS, FIRST_SEED = 5000, 36000


def figures() -> dict[str, str]:
    seeds = range(FIRST_SEED, FIRST_SEED + NETWORKS)
    own = sorted(library("Net1").parent.glob("*.inp"))
    others = list({path.read_bytes(): path for path in sorted(THIRD_PARTY.rglob("*.inp"))}.values())
    with ProcessPoolExecutor(2) as pool:
        groups = {
            "Random, 12 h": dict(zip(seeds, pool.map(of_seed, seeds, chunksize=50), strict=True)),
            "WNTR's, 24 h": dict(zip([path.stem for path in own], pool.map(outcome, own), strict=True)),
            "Test data, 24 h": dict(
                zip(["/".join(p.parts[-2:]) for p in others], pool.map(outcome, others), strict=True)
            ),
        }
    rows = []
    for name, found in groups.items():
        outcomes, failed = list(found.values()), [str(key) for key, each in found.items() if each is False]
        rows.append(
            [
                name,
                f"{len(found):,}",
                f"{outcomes.count(None):,}",
                f"{outcomes.count(True):,}",
                ", ".join(failed) or "none",
            ]
        )
    return {"differential": table(["Networks", "Run", "EPANET warns or loses water", "Agree", "Do not"], rows)}


def of_seed(seed: int) -> bool | None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "net.inp")).write_text(random_inp(seed))
        return outcome(path, 12)


def outcome(path: Path, hours: int = 24) -> bool | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            found = differences(path, hours)
    except SolverError:
        return False
    return None if found is None else agrees(found)
