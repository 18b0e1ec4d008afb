"""`pipetwin serve`."""

import logging
import os
from pathlib import Path

from services.cli.options.service import ServeOptions
from services.cli.terminal import out
from services.console import mount_console
from services.service import Service
from services.settings import read_settings
from twin.errors import InputError
from twin.model import load_model


def run(options: ServeOptions) -> None:
    if options.mqtt and (options.mqtt_port is not None or options.mqtt_host):
        raise InputError("--mqtt names an outside broker, and --mqtt-port and --mqtt-host are for the embedded one.")
    wants_embedded = options.mqtt_port is not None or options.mqtt_host
    settings = read_settings(
        mqtt="" if wants_embedded else options.mqtt,
        mqtt_port=options.mqtt_port,
        mqtt_host=options.mqtt_host,
        influx=options.influx,
        notify=" ".join(url.replace(" ", "%20") for url in options.notify) if options.notify else None,
        data=options.data,
        host=options.host,
        port=options.port,
        retention=options.retention,
        log_level=options.log_level,
    )
    paths = options.sites or [Path(path) for path in settings.sites.split(os.pathsep) if path]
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
