"""`pipetwin calibrate`."""

import json
import time
from contextlib import nullcontext
from pathlib import Path

from services.cli.blocks import show_blocks
from services.cli.options.studies import CalibrateOptions, CalibrationMethod
from services.cli.outputs import check_outputs
from services.cli.terminal import err, print_json, progress, warn
from services.cli.workers import executor_for
from twin.calibration import Calibration, calibrate, summary
from twin.calibration.laws import LAWS, under_law
from twin.calibration.report import report_of
from twin.errors import InputError
from twin.model import Model, load_model
from twin.network.export import calibrated_inp
from twin.network.inp import inp_bytes
from twin.readings.table import read_table
from twin.text import file_size

_MOST_ROWS = 30


def run(options: CalibrateOptions) -> None:
    if options.method is not CalibrationMethod.de and (options.workers > 1 or options.dask):
        raise InputError("--workers and --dask are for --method de. The other methods run in one process.")
    model = load_model(options.site)
    check_outputs(
        [options.out, options.report],
        [options.site, model.site.network, *options.readings, options.validate, options.start],
    )
    table, held_out = (
        read_table(options.readings, model),
        read_table(options.validate, model) if options.validate else None,
    )
    first = _starting_values(options.start) if options.start else None

    def fit(model: Model, first: dict[str, float] | None = None) -> tuple[Calibration, float]:
        shown = options.method is CalibrationMethod.de or err.is_terminal
        bar = progress(f"Calibrating ({LAWS[model.network.headloss]})") if shown else nullcontext(lambda done: None)
        with executor_for(options.workers, options.dask) as executor, bar as done:
            started = time.perf_counter()
            try:
                fitted = calibrate(
                    model,
                    table,
                    held_out,
                    method=options.method.value,
                    salt=options.salt,
                    start=first,
                    snapshots=options.snapshots,
                    seed=options.seed,
                    generations=options.generations,
                    executor=executor,
                    progress=done,
                )
            except InputError as error:
                raise InputError(f"{options.site} with {', '.join(map(str, options.readings))}: {error}") from None
            return fitted, time.perf_counter() - started

    (result, seconds), own = fit(model, first), model.network.headloss
    laws = {own: result} if options.compare_laws else {}
    laws |= {law: fit(under_law(model, law))[0] for law in ("D-W", "H-W") if options.compare_laws and law != own}
    if options.out:
        options.out.write_bytes(inp_bytes(calibrated_inp(model, result.properties), model.wn))
    if options.report:
        sources = ", ".join(path.name for path in options.readings) + (
            f"; held out: {options.validate.name}" if options.validate else ""
        )
        options.report.write_text(report_of(result, sources, laws), encoding="utf-8")
    if options.as_json:
        compared = {"laws": {law: summary.as_json(fitted) for law, fitted in laws.items()}} if laws else {}
        print_json(summary.as_json(result) | {"seconds": seconds} | summary.details_json(result) | compared)
    else:
        show(result)
        show_blocks([*summary.correlation_table(result, 5), *summary.sensitivity_table(result)])
        show_blocks([*([summary.law_table(laws)] if laws else []), f"{result.solves:,} solves in {seconds:.2f} s."])
    for remark in result.remarks:
        warn(remark)
    for path in filter(None, (options.out, options.report)):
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
