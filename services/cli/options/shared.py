"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]
Workers = Annotated[int, typer.Option("--workers", min=1, max=61, help="Local processes that share the work.")]
Dask = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://host:8786."),
]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder of the journals.", show_default="pipetwin-data")
]
InfluxUrl = Annotated[
    str | None, typer.Option("--influx", metavar="URL", help="InfluxDB: http://user:token@host:8086/DATABASE.")
]
