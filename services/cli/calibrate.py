"""`pipetwin calibrate`."""

import json
import time
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from services.cli.blocks import show_blocks
from services.cli.outputs import check_outputs
from services.cli.terminal import AsJson, Seed, SiteFile, err, print_json, progress, warn
from services.cli.workers import Dask, Workers, executor_for
from twin.calibration import Calibration, calibrate, summary
from twin.calibration.calibration import GENERATIONS
from twin.calibration.laws import LAWS, under_law
from twin.calibration.report import report_of
from twin.errors import InputError
from twin.model import Model, load_model
from twin.network.export import calibrated_inp
from twin.network.inp import inp_bytes
from twin.readings.table import read_table
from twin.text import file_size

_MOST_ROWS = 30


class Method(StrEnum):
    fast = "fast"
    de = "de"
    eq1 = "eq1"


def command(
    site: SiteFile,
    readings: Annotated[list[Path], typer.Argument(metavar="READINGS...", help="Steady experiments, or a recording.")],
    validate: Annotated[
        Path | None, typer.Option(metavar="READINGS", help="Readings to hold out and try the result on.")
    ] = None,
    method: Annotated[
        Method,
        typer.Option(help="fast: least squares. de: the paper's search on its Eq. 1. eq1: Eq. 1 by derivatives."),
    ] = Method.fast,
    out: Annotated[Path | None, typer.Option(metavar="FILE.inp", help="Write the calibrated model.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")] = None,
    salt: Annotated[
        bool | None, typer.Option("--salt/--no-salt", help="Fit salt readings too. Default: in experiments only.")
    ] = None,
    compare_laws: Annotated[
        bool, typer.Option("--compare-laws", help="Fit under both Darcy-Weisbach and Hazen-Williams.")
    ] = False,
    start: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Start from the values of an earlier --json.")
    ] = None,
    snapshots: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="Snapshots to take from a recording. Default: up to 200.")
    ] = None,
    seed: Seed = 0,
    generations: Annotated[int, typer.Option(min=1, help="The most generations of de.")] = GENERATIONS,
    workers: Workers = 1,
    dask: Dask = None,
    as_json: AsJson = False,
) -> None:
    """Fit the site's parameters to readings, and say how well each is known."""
    if method is not Method.de and (workers > 1 or dask):
        raise InputError("--workers and --dask are for --method de. The other methods run in one process.")
    model = load_model(site)
    check_outputs([out, report], [site, model.site.network, *readings, validate, start])
    table, held_out = read_table(readings, model), read_table(validate, model) if validate else None
    first = _starting_values(start) if start else None

    def fit(model: Model, first: dict[str, float] | None = None) -> tuple[Calibration, float]:
        shown = method is Method.de or err.is_terminal
        bar = progress(f"Calibrating ({LAWS[model.network.headloss]})") if shown else nullcontext(lambda done: None)
        with executor_for(workers, dask) as executor, bar as done:
            started = time.perf_counter()
            try:
                fitted = calibrate(
                    model,
                    table,
                    held_out,
                    method=method.value,
                    salt=salt,
                    start=first,
                    snapshots=snapshots,
                    seed=seed,
                    generations=generations,
                    executor=executor,
                    progress=done,
                )
            except InputError as error:
                raise InputError(f"{site} with {', '.join(map(str, readings))}: {error}") from None
            return fitted, time.perf_counter() - started

    (result, seconds), own = fit(model, first), model.network.headloss
    laws = {own: result} if compare_laws else {}
    laws |= {law: fit(under_law(model, law))[0] for law in ("D-W", "H-W") if compare_laws and law != own}
    if out:
        out.write_bytes(inp_bytes(calibrated_inp(model, result.properties), model.wn))
    if report:
        sources = ", ".join(path.name for path in readings) + (f"; held out: {validate.name}" if validate else "")
        report.write_text(report_of(result, sources, laws), encoding="utf-8")
    if as_json:
        compared = {"laws": {law: summary.as_json(fitted) for law, fitted in laws.items()}} if laws else {}
        print_json(summary.as_json(result) | {"seconds": seconds} | summary.details_json(result) | compared)
    else:
        show(result)
        show_blocks([*summary.correlation_table(result, 5), *summary.sensitivity_table(result)])
        show_blocks([*([summary.law_table(laws)] if laws else []), f"{result.solves:,} solves in {seconds:.2f} s."])
    for remark in result.remarks:
        warn(remark)
    for path in filter(None, (out, report)):
        err.print(f"Wrote {path}", soft_wrap=True)


def show(result: Calibration) -> None:
    """The fitted values and the errors that are left."""
    tables = summary.parameter_table(result, _MOST_ROWS), summary.error_table(result, _MOST_ROWS)
    show_blocks([summary.headline(result), *tables])


def _starting_values(path: Path) -> dict[str, float]:
    file_size(path, "the output of `calibrate --json`", 100_000_000)
    try:
        return {name: float(entry["value"]) for name, entry in json.loads(path.read_bytes())["parameters"].items()}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{path} is not the output of `pipetwin calibrate --json`.") from None
