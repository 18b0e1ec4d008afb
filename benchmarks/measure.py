"""What the benchmarks share: their data, their stopwatch and their tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from tests.support.networks import THIRD_PARTY


class DataAbsent(Exception):
    """A third-party file that a benchmark needs is not on this machine."""


def third_party(relative: str) -> Path:
    path = THIRD_PARTY / relative
    if not path.exists():
        raise DataAbsent(f"{relative} is absent; set PIPETWIN_TEST_DATA (docs/development.md)")
    return path


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time that `work` takes. Unlike wall time, it hardly depends on other processes."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def cpu_seconds_in_turn(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """`cpu_seconds` of each. They take turns, so that a slow spell of the machine does not fall on one alone."""
    times = [[cpu_seconds(work, 1) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def peak_megabytes() -> float:
    """Of this process. `getrusage` would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
