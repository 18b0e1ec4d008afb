"""`pipetwin pumps`."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from services.cli.blocks import show_blocks
from services.cli.outputs import check_outputs
from services.cli.terminal import AsJson, Seed, SiteFile, err, print_json, progress, warn
from services.cli.workers import Dask, Workers, executor_for
from twin.errors import InputError
from twin.model import Model, load_model
from twin.network.inp import inp_bytes, read_inp
from twin.pumps import Method, Swarm, hourly_csv, scheduled_inp, study_pumps, summary
from twin.pumps.report import report_of


def command(
    site: SiteFile,
    method: Annotated[
        Method, typer.Option(help="fast: a search on exact derivatives. mspso: the paper's particle swarm.")
    ] = Method.FAST,
    out: Annotated[Path | None, typer.Option(metavar="FILE.inp", help="Write the model with the schedule.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the hourly table.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")] = None,
    network: Annotated[
        Path | None, typer.Option(metavar="FILE.inp", help="Use this model, such as a calibrated one, for the site's.")
    ] = None,
    loss: Annotated[float | None, typer.Option(help="Fit leakage to this measured daily mean, L/s.")] = None,
    min_pressure: Annotated[float | None, typer.Option(help="The least pressure at any consumer, m.")] = None,
    seed: Seed = 0,
    particles: Annotated[int, typer.Option(min=2, max=10_000, help="The size of mspso's swarm.")] = Swarm.particles,
    iterations: Annotated[int, typer.Option(min=1, help="Moves in each of mspso's two stages.")] = Swarm.iterations,
    workers: Workers = 1,
    dask: Dask = None,
    as_json: AsJson = False,
) -> None:
    """Advise how many pumps to run each hour, and how fast, for the best pressure and less leakage."""
    if method is Method.FAST and (workers > 1 or dask):
        raise InputError("--workers and --dask are for --method mspso. The method fast runs in one process.")
    own = load_model(site)
    check_outputs([out, csv, report], [site, own.site.network, network])
    model = _with_options(own, network, loss, min_pressure)
    started = time.perf_counter()
    with executor_for(workers, dask) as executor, progress("Scheduling") as done:
        try:
            study = study_pumps(model, method, Swarm(particles, iterations, seed), executor, done)
        except InputError as error:
            raise InputError(f"{site}: {error}") from None
    seconds = time.perf_counter() - started
    if as_json:
        print_json(summary.as_json(study) | {"seconds": seconds})
        if not study.is_feasible:
            warn(summary.verdict(study).text)
    else:
        tables = [summary.schedule_table(study), *summary.scenario_blocks(study)]
        show_blocks([*summary.assumptions(study), *tables, summary.verdict(study)])
        err.print(f"{study.solves:,} solves in {seconds:.1f} s")
    if report:
        _write(report, report_of(study, model.site.name).encode())
    if (out or csv) and not study.is_feasible:
        warn(f"{' and '.join(str(path) for path in (out, csv) if path)}: not written, for want of a feasible schedule.")
        raise typer.Exit(1)
    if out:
        _write(out, inp_bytes(scheduled_inp(study), model.wn))
    if csv:
        _write(csv, hourly_csv(study).encode())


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
