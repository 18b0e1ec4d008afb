"""`pipetwin serve`."""

import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from services.cli.stored import Data, InfluxUrl
from services.cli.terminal import out
from services.console import mount_console
from services.service import Service
from services.settings import read_settings
from twin.errors import InputError
from twin.model import load_model


def command(
    sites: Annotated[list[Path] | None, typer.Argument(metavar="SITE...", help="Site files.")] = None,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The broker: mqtt[s]://user:password@host:1883.", show_default="embedded"),
    ] = None,
    mqtt_port: Annotated[int | None, typer.Option(help="The embedded broker's port.", show_default="1883")] = None,
    mqtt_host: Annotated[str | None, typer.Option(help="The embedded broker's address.", show_default="--host")] = None,
    influx: InfluxUrl = None,
    notify: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Tell of alerts and blindness here: an Apprise URL. Repeatable."),
    ] = None,
    data: Data = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(help="The port of the console and the API.", show_default="8000")] = None,
    retention: Annotated[
        float | None, typer.Option(metavar="DAYS", help="How long the journal keeps readings.", show_default="for ever")
    ] = None,
    log_level: Annotated[str | None, typer.Option(help="debug, info, warning or error.", show_default="info")] = None,
) -> None:
    """Run the twin on live readings, with its console, its API and its alerts.

    Each option also comes from a variable, such as PIPETWIN_MQTT for --mqtt. Listening beyond this machine needs
    PIPETWIN_HTTP_PASSWORD, and PIPETWIN_MQTT_PASSWORD for the embedded broker.
    """
    if mqtt and (mqtt_port is not None or mqtt_host):
        raise InputError("--mqtt names an outside broker, and --mqtt-port and --mqtt-host are for the embedded one.")
    wants_embedded = mqtt_port is not None or mqtt_host
    settings = read_settings(
        mqtt="" if wants_embedded else mqtt,
        mqtt_port=mqtt_port,
        mqtt_host=mqtt_host,
        influx=influx,
        notify=" ".join(url.replace(" ", "%20") for url in notify) if notify else None,
        data=data,
        host=host,
        port=port,
        retention=retention,
        log_level=log_level,
    )
    paths = sites or [Path(path) for path in settings.sites.split(os.pathsep) if path]
    if not paths:
        raise InputError("name a site file: pipetwin serve site.toml. `pipetwin init NETWORK.inp` writes one.")
    settings.check_access()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    logging.getLogger("services").setLevel(settings.log_level.upper())  # libraries' debug lines may hold logins

    service = Service([load_model(path) for path in paths], settings, paths)
    mount_console(service)
    with service:
        _introduce(service)
        service.wait()
    if service.is_busy:
        os._exit(0)  # Python's own exit would free the solver under the twin that is still using it


def _introduce(service: Service) -> None:
    names = list(service.sites)
    lines = {
        "Sites": ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else ""),
        "Console": service.url,
        "Broker": f"{service.broker}{' (embedded)' if service.broker_is_embedded else ''}",
        "Topics": f"pipetwin/{names[0] if len(names) == 1 else 'SITE'}/sensors/SENSOR",
        "Journal": service.settings.data.resolve(),
        "InfluxDB": service.influx or "none: the journal is the history",
        "Notify": ", ".join(target.name for target in service.targets) or "nobody",
    }
    for label, text in lines.items():
        out.print(f"{label:<9} {text}", soft_wrap=True)
