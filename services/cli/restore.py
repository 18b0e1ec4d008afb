"""`pipetwin restore`."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.stored import Data
from services.cli.terminal import out
from services.journal.backup import restore
from services.settings import read_settings
from twin.site.file import read_site


def command(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help="Site files.")],
    backup: Annotated[Path, typer.Option("--from", metavar="DIR", help="The folder that `backup` wrote to.")],
    data: Data = None,
) -> None:
    """Put the sites' backups in place of their journals. Stop `serve` first. The old journals are kept."""
    data = read_settings(data=data).data
    for site in [read_site(path) for path in sites]:
        kept = restore(site.name, backup, data)
        out.print(
            f"Restored {site.name} in {data}." + (f" The old journal is in {kept}." if kept else ""), soft_wrap=True
        )
