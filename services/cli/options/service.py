"""`serve`, and the commands on its journals."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from services.cli.options.shared import Data, InfluxUrl, SiteFile


@dataclass(frozen=True)
class ServeOptions:
    """Run the twin on live readings, with its console, its API and its alerts.

    Each option also comes from a variable, such as PIPETWIN_MQTT for --mqtt. Listening beyond this machine needs
    PIPETWIN_HTTP_PASSWORD, and PIPETWIN_MQTT_PASSWORD for the embedded broker.
    """

    sites: Annotated[list[Path] | None, typer.Argument(metavar="SITE...", help="Site files.")] = None
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The broker: mqtt[s]://user:password@host:1883.", show_default="embedded"),
    ] = None
    mqtt_port: Annotated[int | None, typer.Option(help="The embedded broker's port.", show_default="1883")] = None
    mqtt_host: Annotated[str | None, typer.Option(help="The embedded broker's address.", show_default="--host")] = None
    influx: InfluxUrl = None
    notify: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Tell of alerts and blindness here: an Apprise URL. Repeatable."),
    ] = None
    data: Data = None
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None
    port: Annotated[int | None, typer.Option(help="The port of the console and the API.", show_default="8000")] = None
    retention: Annotated[
        float | None, typer.Option(metavar="DAYS", help="How long the journal keeps readings.", show_default="for ever")
    ] = None
    log_level: Annotated[str | None, typer.Option(help="debug, info, warning or error.", show_default="info")] = None


@dataclass(frozen=True)
class ImportOptions:
    """Add logs to a site's history and to InfluxDB. A second import changes nothing. `serve` may keep running.

    The twin judges the readings that are newer than everything it has had. Older ones are only history.
    """

    site_file: SiteFile
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Readings files with times.")]
    data: Data = None
    influx: InfluxUrl = None
    history_only: Annotated[bool, typer.Option("--history-only", help="Keep all of it from the twin.")] = False


@dataclass(frozen=True)
class ExportOptions:
    """Write a site's readings as CSV that `replay` and `import` take, with its events. `serve` may keep running."""

    site_file: SiteFile
    target: Annotated[Path, typer.Option("--out", metavar="FILE.csv", help="Where to write.")]
    data: Data = None
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From 2026-03-02T09:00, or -2h.")] = None
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to and including this time.")] = None
    influx: Annotated[str | None, typer.Option(metavar="URL", help="Read this InfluxDB instead of the journal.")] = None


@dataclass(frozen=True)
class BackupOptions:
    """Copy the sites' journals while `serve` keeps running. `restore` puts a copy back."""

    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help="Site files.")]
    folder: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to copy into.")]
    data: Data = None


@dataclass(frozen=True)
class RestoreOptions:
    """Put the sites' backups in place of their journals. Stop `serve` first. The old journals are kept."""

    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help="Site files.")]
    backup: Annotated[Path, typer.Option("--from", metavar="DIR", help="The folder that `backup` wrote to.")]
    data: Data = None


@dataclass(frozen=True)
class RefillOptions:
    """Send all that a site's journal holds to InfluxDB again. `serve` may keep running."""

    site_file: SiteFile
    data: Data = None
    influx: InfluxUrl = None
