"""What following a town costs, beside EPANET simulating the same time."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.measure import cpu_seconds, peak_megabytes, table, third_party
from tests.support.errors import town_errors
from tests.support.ltown import ltown
from tests.support.town_runs import DAY, leak, readings, town_run
from twin.model import Model, load_model
from twin.monitor.replay import replay
from twin.network.toolkit import EN, Project
from twin.readings.table import read_table, readings_of

SEED = 43000


def figures() -> dict[str, str]:
    third_party("ltown/site.toml"), third_party("bristol/02.toml")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        rows = [fresh.submit(case).result() for case in (_ltown, _bristol)]
    return {"town-speed": table(["Work", "EPANET", "pipetwin", "Times EPANET", "Peak memory"], rows)}


def _ltown() -> list[str]:
    model = ltown(third_party)
    leaks = leak("n200", 12, 3 * DAY), leak("n600", 15, 5 * DAY)
    errors = town_errors(SEED, sigma=model.gauges["n1"].sigma(0.0))
    recorded = readings(model, town_run(7 * DAY, *leaks, errors=errors), SEED)
    peer = partial(_epanet, model, 7 * DAY, 300, quality=False)
    return _row("A week of L-Town with two leaks", peer, partial(replay, model, recorded))


def _bristol() -> list[str]:
    model = load_model(third_party("bristol/02.toml"))
    recorded = readings_of(read_table(third_party("bristol/02.csv"), model))
    peer = partial(_epanet, model, 14 * DAY, 900, quality=True)
    return _row("A fortnight of Bristol with conductivity", peer, partial(replay, model, recorded))


def _row(name: str, peer: partial[None], twin: partial[object]) -> list[str]:
    threadpool_limits(1)
    own = cpu_seconds(twin, 1)
    memory = peak_megabytes()
    bare = cpu_seconds(peer, 2)
    return [name, f"{bare:.1f} s", f"{own:.0f} s", f"{own / bare:.0f}", f"{memory:.0f} MB"]


def _epanet(model: Model, duration: int, step: int, quality: bool) -> None:
    """In an open project, with a tracer from the reservoirs at a step of 5 minutes. Nothing is read out."""
    project, parts = Project(model.network.inp), "HQ" if quality else "H"
    project.call("setqualtype", EN.EN_CHEM if quality else EN.EN_NONE, "salt", "mg/L", "")
    project.call("setoption", EN.EN_TOLERANCE, 0.1)
    for number, name in enumerate(model.wn.reservoir_name_list):
        project.call("setnodevalue", model.network.node_index[name] + 1, EN.EN_INITQUAL, 300 + 10 * number)
    for code, seconds in ((EN.EN_DURATION, duration), (EN.EN_HYDSTEP, step), (EN.EN_QUALSTEP, 300)):
        project.call("settimeparam", code, seconds)
    for part in parts:
        project.call(f"open{part}")
        project.call(f"init{part}", EN.EN_NOSAVE)
    for _ in range(duration // step):
        for function in (f"{verb}{part}" for verb in ("run", "next") for part in parts):
            project.call(function)
    project.close()
