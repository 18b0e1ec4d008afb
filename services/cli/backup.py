"""`pipetwin backup`."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.stored import Data
from services.cli.terminal import out
from services.journal import Journal
from services.journal.backup import back_up
from services.settings import read_settings
from twin.site.file import read_site


def command(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help="Site files.")],
    folder: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to copy into.")],
    data: Data = None,
) -> None:
    """Copy the sites' journals while `serve` keeps running. `restore` puts a copy back."""
    data = read_settings(data=data).data
    for site in [read_site(path) for path in sites]:
        with Journal(data, site.name, create=False) as journal:
            copy = back_up(journal, folder)
        out.print(f"Wrote {copy} ({copy.stat().st_size / 1e6:,.1f} MB).", soft_wrap=True)
