"""`pipetwin restore`."""

from services.cli.options.service import RestoreOptions
from services.cli.terminal import out
from services.journal.backup import restore
from services.settings import read_settings
from twin.site.file import read_site


def run(options: RestoreOptions) -> None:
    data = read_settings(data=options.data).data
    for site in [read_site(path) for path in options.sites]:
        kept = restore(site.name, options.backup, data)
        out.print(
            f"Restored {site.name} in {data}." + (f" The old journal is in {kept}." if kept else ""), soft_wrap=True
        )
