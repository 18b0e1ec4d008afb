"""`pipetwin leaks`."""

import time
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from services.cli.blocks import show_blocks
from services.cli.outputs import check_outputs
from services.cli.terminal import AsJson, Seed, SiteFile, err, print_json, progress, warn
from services.cli.workers import Dask, Workers, executor_for
from twin.errors import InputError
from twin.leaks import Findings, find_leaks, run_colony
from twin.leaks.colony import RUNS
from twin.leaks.summary import caution, leaks_csv, leaks_json, probability_map, summary
from twin.model import load_model
from twin.readings.reading import iso_time
from twin.readings.table import is_recording, read_table
from twin.report import Note, render_page

LITRE = 1e-3


class Method(StrEnum):
    bayes = "bayes"
    aco = "aco"


def command(
    site: SiteFile,
    readings: Annotated[list[Path], typer.Argument(metavar="READINGS...", help="Steady snapshots, or a recording.")],
    baseline: Annotated[
        Path | None, typer.Option(metavar="READINGS", help="Readings of the same sensors without a leak.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="bayes: rank up to three leaks by probability. aco: the paper's ant colony.")
    ] = Method.bayes,
    report: Annotated[
        Path | None, typer.Option("--report", "--map", metavar="FILE.html", help="Write the probability map.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a recording's leaks, with dates and water lost.")
    ] = None,
    size: Annotated[
        float | None, typer.Option(metavar="L/s", help="bayes: the size of leak to expect. aco: the step of sizes.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="aco: colonies of 1,000 ants each.")] = RUNS,
    seed: Seed = 0,
    workers: Workers = 1,
    dask: Dask = None,
    as_json: AsJson = False,
) -> None:
    """Find leaks in readings, and say how sure the answer is."""
    if method is Method.bayes and (workers > 1 or dask):
        raise InputError("--workers and --dask are for --method aco. The method bayes runs in one process.")
    flow, model = leak_size(size), load_model(site)
    check_outputs([report, csv], [site, model.site.network, *readings, baseline])
    table, before = read_table(readings, model), read_table(baseline, model) if baseline else None
    if csv and (method is Method.aco or not is_recording(table)):
        raise InputError("--csv lists the leaks of a recording, by the method bayes. Use --json for other answers.")
    started = time.perf_counter()
    if method is Method.bayes:
        with err.status("Weighing leaks"):
            findings = find_leaks(model, table, before, typical=flow)
    else:
        with executor_for(workers, dask) as executor, progress("Running colonies") as done:
            findings = run_colony(
                model, table, before, step=flow, runs=runs, seed=seed, executor=executor, progress=done
            )
    seconds, blocks = time.perf_counter() - started, summary(model, findings)
    if as_json:
        print_json({**_as_json(findings), "method": method.value, "seconds": seconds})
    else:
        show_blocks(blocks)
    if doubt := caution(findings):
        warn(doubt)
    if csv:
        csv.write_text(leaks_csv(findings), "utf-8", newline="")
        err.print(f"Wrote {csv}", soft_wrap=True)
    if report:
        warnings = [Note(f"Warning: {doubt}")] if doubt else []
        page = [*warnings, blocks[0], probability_map(model, findings), *blocks[1:]]
        source = f"{', '.join(path.name for path in readings)}, by the method {method.value}"
        report.write_text(render_page(f"Leaks in {model.site.name}", page, source), "utf-8")
        err.print(f"Wrote {report}", soft_wrap=True)
    elif not as_json:
        err.print("--report FILE.html draws a map of the probabilities.")


def leak_size(litres: float | None) -> float | None:
    """The option `--size` in m3/s."""
    if litres is not None and not 1e-6 <= litres <= 1e5:
        raise InputError(f"--size {litres:g} is not the size of a leak. Give a flow above zero, in L/s.")
    return litres and litres * LITRE


def _as_json(findings: Findings) -> dict[str, Any]:
    result = {
        "ambiguous": findings.ambiguous,
        "explained": findings.explained,
        "hypotheses": [
            {
                "leaks": {node: flow / LITRE for node, flow in each.leaks.items()},
                "probability": each.probability,
                "intervals": {node: [low / LITRE, high / LITRE] for node, (low, high) in each.intervals.items()},
            }
            for each in findings.hypotheses
        ],
        "nodes": findings.node_probabilities,
        "counts": findings.count_probabilities,
        "reach_m": findings.reach,
        "since": None if findings.since is None else iso_time(findings.since),
        "next_sensors": [asdict(each) for each in findings.suggestions],
        "closed_pipe": findings.closed_pipe,
        "leaks": leaks_json(findings),
        "solves": findings.solves,
    }
    if findings.check is not None:
        check = findings.check.items()
        result["check"] = {node: {"solutions": each.solutions, "mean": each.mean_flow / LITRE} for node, each in check}
    return result
