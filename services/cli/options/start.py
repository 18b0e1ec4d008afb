"""The commands that try a site out."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from services.cli.options.shared import AsJson, Seed, SiteFile

USUAL_PORT = 8000


class Place(StrEnum):
    rig = "rig"
    town = "town"


@dataclass(frozen=True)
class DemoOptions:
    """Watch the twin find a closed pipe in a simulated rig, or two leaks in a simulated town."""

    place: Annotated[Place, typer.Argument(help="rig: a pipe closes. town: two leaks overlap.")] = Place.rig
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help=f"The page's port. Default: {USUAL_PORT}, or a free one.")
    ] = None
    data: Annotated[
        Path | None, typer.Option(file_okay=False, help="Keep the journal in this folder. Default: keep nothing.")
    ] = None
    speed: Annotated[
        float | None,
        typer.Option(help="Simulated seconds in one second; 0 is the fastest.", show_default="20, or 1800 in the town"),
    ] = None
    opens: Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")] = True


@dataclass(frozen=True)
class ExampleOptions:
    """Copy an example site, with its data, into a folder. No file is ever overwritten."""

    name: Annotated[str, typer.Argument(metavar="NAME", help="One of: bench, rig, town.")]
    folder: Annotated[Path | None, typer.Argument(metavar="[FOLDER]", help="Where to; by default ./NAME.")] = None


@dataclass(frozen=True)
class InitOptions:
    """Write a commented site file for an EPANET model."""

    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="The EPANET model.")]
    target: Annotated[Path, typer.Option("--out", help="The site file to write.")] = Path("site.toml")


@dataclass(frozen=True)
class CheckOptions:
    """Explain what is wrong with a site file, its network, or readings files."""

    site: SiteFile
    readings: Annotated[
        list[Path] | None, typer.Argument(metavar="[READINGS]...", help="Compare these files with the model.")
    ] = None
    as_json: AsJson = False


@dataclass(frozen=True)
class SimulateOptions:
    """Run a site in EPANET, with faults and imperfect sensors, and record or publish its readings."""

    site: SiteFile
    scenario: Annotated[Path | None, typer.Option(help="A scenario file. Without one, a healthy run.")] = None
    seed: Seed = 0
    out: Annotated[Path | None, typer.Option(help="Write the recording to this CSV file.")] = None
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Publish it to this broker: mqtt://user:password@host:1883.")
    ] = None
    speed: Annotated[float, typer.Option(min=0, help="With --mqtt: times real time; 0 is the fastest.")] = 1.0


@dataclass(frozen=True)
class ReplayOptions:
    """Run the twin over a recording, or publish the recording over MQTT."""

    site: SiteFile
    recording: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING...", help="Readings files, which are merged.")
    ] = None
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Publish the readings to this broker instead, with their times.")
    ] = None
    speed: Annotated[
        float | None,
        typer.Option(min=0, help="Times real time; 0 is the fastest. The default is 1 with --mqtt, else 0."),
    ] = None
    influx: Annotated[
        str | None, typer.Option(metavar="URL", help="Read from InfluxDB: http://user:token@host:8086/DATABASE.")
    ] = None
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From 2026-03-02T09:00, or -2h.")] = None
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to and including this time.")] = None
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What operators told the twin, as `export` writes it.")
    ] = None
    as_json: AsJson = False
