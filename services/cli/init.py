"""`pipetwin init`: a first site file for a user's network."""

import os
import re
from pathlib import Path
from zoneinfo import available_timezones

from services.cli.options.start import InitOptions
from services.cli.terminal import out
from twin.errors import InputError
from twin.model.starter import starter_site
from twin.network.inp import read_inp


def run(options: InitOptions) -> None:
    if options.target.exists():
        raise InputError(f"{options.target} exists and is left as it is. Name another file with --out.")
    wn = read_inp(options.network)
    name = re.sub(r"[^\w.-]+", "-", options.network.stem).strip(".-").lower()[:60] or "site"
    text = starter_site(wn, name, _path_from(options.target.resolve().parent, options.network.resolve()), _local_zone())
    with options.target.open("x", encoding="utf-8") as file:
        file.write(text)
    out.print(
        f"Wrote {options.target} for {options.network.name}, with suggested sensors.\n"
        f"Edit them to match yours, then run: pipetwin check {options.target}",
        soft_wrap=True,
    )


def _path_from(folder: Path, network: Path) -> str:
    """Relative where the two files are near each other, so that they can move together."""
    is_near = network.is_relative_to(folder) or network.parent == folder.parent
    return Path(os.path.relpath(network, folder) if is_near else network).as_posix()


def _local_zone() -> str:
    name = os.environ.get("TZ") or Path("/etc/localtime").resolve().as_posix().partition("zoneinfo/")[2]
    return name if name in available_timezones() and not name.startswith("Etc/U") else "UTC"
