"""`pipetwin pumps`."""

import math
import time
from pathlib import Path

import typer

from services.cli.blocks import show_blocks
from services.cli.options.studies import PumpMethod, PumpsOptions
from services.cli.outputs import check_outputs
from services.cli.terminal import err, print_json, progress, warn
from services.cli.workers import executor_for
from twin.errors import InputError
from twin.model import Model, load_model
from twin.network.inp import inp_bytes, read_inp
from twin.pumps import Method, Swarm, hourly_csv, scheduled_inp, study_pumps, summary
from twin.pumps.report import report_of


def run(options: PumpsOptions) -> None:
    if options.method is PumpMethod.fast and (options.workers > 1 or options.dask):
        raise InputError("--workers and --dask are for --method mspso. The method fast runs in one process.")
    own = load_model(options.site)
    check_outputs([options.out, options.csv, options.report], [options.site, own.site.network, options.network])
    model = _with_options(own, options.network, options.loss, options.min_pressure)
    started = time.perf_counter()
    with executor_for(options.workers, options.dask) as executor, progress("Scheduling") as done:
        try:
            study = study_pumps(
                model,
                Method(options.method.value),
                Swarm(options.particles, options.iterations, options.seed),
                executor,
                done,
            )
        except InputError as error:
            raise InputError(f"{options.site}: {error}") from None
    seconds = time.perf_counter() - started
    if options.as_json:
        print_json(summary.as_json(study) | {"seconds": seconds})
        if not study.is_feasible:
            warn(summary.verdict(study).text)
    else:
        tables = [summary.schedule_table(study), *summary.scenario_blocks(study)]
        show_blocks([*summary.assumptions(study), *tables, summary.verdict(study)])
        err.print(f"{study.solves:,} solves in {seconds:.1f} s")
    if options.report:
        _write(options.report, report_of(study, model.site.name).encode())
    if (options.out or options.csv) and not study.is_feasible:
        unwritten = " and ".join(str(path) for path in (options.out, options.csv) if path)
        warn(f"{unwritten}: not written, for want of a feasible schedule.")
        raise typer.Exit(1)
    if options.out:
        _write(options.out, inp_bytes(scheduled_inp(study), model.wn))
    if options.csv:
        _write(options.csv, hourly_csv(study).encode())


def _with_options(model: Model, network: Path | None, loss: float | None, min_pressure: float | None) -> Model:
    site = model.site
    if loss is not None:
        if not 0 < loss < math.inf:
            raise InputError(f"--loss is {loss:g}. Give the water that leaks, as a daily mean in L/s above zero.")
        site = site.model_copy(update={"leakage": site.leakage.model_copy(update={"loss": loss, "coefficient": 0.0})})
    if min_pressure is not None:
        if not 0 <= min_pressure < math.inf:
            raise InputError(f"--min-pressure is {min_pressure:g}. Give it in metres of water, zero or more.")
        site = site.model_copy(update={"pumping": site.pumping.model_copy(update={"min_pressure": min_pressure})})
    if network:
        return Model(site.model_copy(update={"network": network}), read_inp(network))
    return model if site is model.site else Model(site, model.wn)


def _write(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    err.print(f"Wrote {path}", soft_wrap=True)
