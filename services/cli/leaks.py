"""`pipetwin leaks`."""

import time
from dataclasses import asdict
from typing import Any

from services.cli.blocks import show_blocks
from services.cli.options.studies import LeakMethod, LeaksOptions
from services.cli.outputs import check_outputs
from services.cli.terminal import err, print_json, progress, warn
from services.cli.workers import executor_for
from twin.errors import InputError
from twin.leaks import Findings, find_leaks, run_colony
from twin.leaks.summary import caution, leaks_csv, leaks_json, probability_map, summary
from twin.model import load_model
from twin.readings.reading import iso_time
from twin.readings.table import is_recording, read_table
from twin.report import Note, render_page

LITRE = 1e-3


def run(options: LeaksOptions) -> None:
    if options.method is LeakMethod.bayes and (options.workers > 1 or options.dask):
        raise InputError("--workers and --dask are for --method aco. The method bayes runs in one process.")
    flow, model = leak_size(options.size), load_model(options.site)
    check_outputs(
        [options.report, options.csv], [options.site, model.site.network, *options.readings, options.baseline]
    )
    table, before = (
        read_table(options.readings, model),
        read_table(options.baseline, model) if options.baseline else None,
    )
    if options.csv and (options.method is LeakMethod.aco or not is_recording(table)):
        raise InputError("--csv lists the leaks of a recording, by the method bayes. Use --json for other answers.")
    started = time.perf_counter()
    if options.method is LeakMethod.bayes:
        with err.status("Weighing leaks"):
            findings = find_leaks(model, table, before, typical=flow)
    else:
        with executor_for(options.workers, options.dask) as executor, progress("Running colonies") as done:
            findings = run_colony(
                model, table, before, step=flow, runs=options.runs, seed=options.seed, executor=executor, progress=done
            )
    seconds, blocks = time.perf_counter() - started, summary(model, findings)
    if options.as_json:
        print_json({**_as_json(findings), "method": options.method.value, "seconds": seconds})
    else:
        show_blocks(blocks)
    if doubt := caution(findings):
        warn(doubt)
    if options.csv:
        options.csv.write_text(leaks_csv(findings), "utf-8", newline="")
        err.print(f"Wrote {options.csv}", soft_wrap=True)
    if options.report:
        warnings = [Note(f"Warning: {doubt}")] if doubt else []
        page = [*warnings, blocks[0], probability_map(model, findings), *blocks[1:]]
        source = f"{', '.join(path.name for path in options.readings)}, by the method {options.method.value}"
        options.report.write_text(render_page(f"Leaks in {model.site.name}", page, source), "utf-8")
        err.print(f"Wrote {options.report}", soft_wrap=True)
    elif not options.as_json:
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
