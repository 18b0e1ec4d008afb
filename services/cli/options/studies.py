"""The commands that study readings or a model."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from services.cli.options.shared import AsJson, Dask, Seed, SiteFile, Workers
from twin.defaults import COLONIES, GENERATIONS, ITERATIONS, PARTICLES


class CalibrationMethod(StrEnum):
    fast = "fast"
    de = "de"
    eq1 = "eq1"


class LeakMethod(StrEnum):
    bayes = "bayes"
    aco = "aco"


class SensorKind(StrEnum):
    any = "any"
    pressure = "pressure"
    tds = "tds"


class PumpMethod(StrEnum):
    fast = "fast"
    mspso = "mspso"


@dataclass(frozen=True)
class CalibrateOptions:
    """Fit the site's parameters to readings, and say how well each is known."""

    site: SiteFile
    readings: Annotated[list[Path], typer.Argument(metavar="READINGS...", help="Steady experiments, or a recording.")]
    validate: Annotated[
        Path | None, typer.Option(metavar="READINGS", help="Readings to hold out and try the result on.")
    ] = None
    method: Annotated[
        CalibrationMethod,
        typer.Option(help="fast: least squares. de: the paper's search on its Eq. 1. eq1: Eq. 1 by derivatives."),
    ] = CalibrationMethod.fast
    out: Annotated[Path | None, typer.Option(metavar="FILE.inp", help="Write the calibrated model.")] = None
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")] = None
    salt: Annotated[
        bool | None, typer.Option("--salt/--no-salt", help="Fit salt readings too. Default: in experiments only.")
    ] = None
    compare_laws: Annotated[
        bool, typer.Option("--compare-laws", help="Fit under both Darcy-Weisbach and Hazen-Williams.")
    ] = False
    start: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Start from the values of an earlier --json.")
    ] = None
    snapshots: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="Snapshots to take from a recording. Default: up to 200.")
    ] = None
    seed: Seed = 0
    generations: Annotated[int, typer.Option(min=1, help="The most generations of de.")] = GENERATIONS
    workers: Workers = 1
    dask: Dask = None
    as_json: AsJson = False


@dataclass(frozen=True)
class SaltTestOptions:
    """Check the model's flow splits with a salt test: mains alone, mains and brine, brine alone.

    Flows are in the unit of the site's first flow sensor, or in L/min where it has none.
    """

    site: SiteFile
    readings: Annotated[
        list[Path], typer.Argument(metavar="READINGS...", help="A recording, or a file with one row a phase.")
    ]
    calibration: Annotated[
        Path | None, typer.Option(metavar="READINGS", help="Calibrate on these first, instead of trusting the .inp.")
    ] = None
    flows: Annotated[
        str | None, typer.Option(metavar="Q1,Q2,Q3", help="Each phase's outlet flow, where no sensor logged it.")
    ] = None
    brine_flow: Annotated[float | None, typer.Option(help="The brine's flow, where it is known.")] = None
    source: Annotated[str | None, typer.Option(metavar="NODE", help="Where the brine enters.")] = None
    plateaus: Annotated[
        str | None, typer.Option(metavar="A-B,C-D,E-F", help="Each plateau, in minutes from the first reading.")
    ] = None
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with a chart.")] = None
    seed: Seed = 0
    json: AsJson = False


@dataclass(frozen=True)
class LeaksOptions:
    """Find leaks in readings, and say how sure the answer is."""

    site: SiteFile
    readings: Annotated[list[Path], typer.Argument(metavar="READINGS...", help="Steady snapshots, or a recording.")]
    baseline: Annotated[
        Path | None, typer.Option(metavar="READINGS", help="Readings of the same sensors without a leak.")
    ] = None
    method: Annotated[
        LeakMethod, typer.Option(help="bayes: rank up to three leaks by probability. aco: the paper's ant colony.")
    ] = LeakMethod.bayes
    report: Annotated[
        Path | None, typer.Option("--report", "--map", metavar="FILE.html", help="Write the probability map.")
    ] = None
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a recording's leaks, with dates and water lost.")
    ] = None
    size: Annotated[
        float | None, typer.Option(metavar="L/s", help="bayes: the size of leak to expect. aco: the step of sizes.")
    ] = None
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="aco: colonies of 1,000 ants each.")] = COLONIES
    seed: Seed = 0
    workers: Workers = 1
    dask: Dask = None
    as_json: AsJson = False


@dataclass(frozen=True)
class PlaceOptions:
    """Choose where more sensors would best tell leaks and blockages apart."""

    site: SiteFile
    count: Annotated[int, typer.Option(min=0, max=100, help="Sensors to add. 0 only reports what is unseen.")]
    kind: Annotated[SensorKind, typer.Option(help="The sensors to choose from.")] = SensorKind.any
    size: Annotated[float | None, typer.Option(metavar="L/s", help="The size of leak to look for.")] = None
    average: Annotated[
        int, typer.Option(min=1, max=1000, help="Readings that are averaged before a fault, and after it.")
    ] = 1
    trials: Annotated[
        int, typer.Option(min=0, max=10_000, help="Also search this many simulated leaks, before and after.")
    ] = 0
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with a map.")] = None
    seed: Seed = 0
    workers: Workers = 1
    dask: Dask = None
    as_json: AsJson = False


@dataclass(frozen=True)
class PumpsOptions:
    """Advise how many pumps to run each hour, and how fast, for the best pressure and less leakage."""

    site: SiteFile
    method: Annotated[
        PumpMethod, typer.Option(help="fast: a search on exact derivatives. mspso: the paper's particle swarm.")
    ] = PumpMethod.fast
    out: Annotated[Path | None, typer.Option(metavar="FILE.inp", help="Write the model with the schedule.")] = None
    csv: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the hourly table.")] = None
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")] = None
    network: Annotated[
        Path | None, typer.Option(metavar="FILE.inp", help="Use this model, such as a calibrated one, for the site's.")
    ] = None
    loss: Annotated[float | None, typer.Option(help="Fit leakage to this measured daily mean, L/s.")] = None
    min_pressure: Annotated[float | None, typer.Option(help="The least pressure at any consumer, m.")] = None
    seed: Seed = 0
    particles: Annotated[int, typer.Option(min=2, max=10_000, help="The size of mspso's swarm.")] = PARTICLES
    iterations: Annotated[int, typer.Option(min=1, help="Moves in each of mspso's two stages.")] = ITERATIONS
    workers: Workers = 1
    dask: Dask = None
    as_json: AsJson = False
