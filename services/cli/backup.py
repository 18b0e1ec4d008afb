"""`pipetwin backup`."""

from services.cli.options.service import BackupOptions
from services.cli.terminal import out
from services.journal import Journal
from services.journal.backup import back_up
from services.settings import read_settings
from twin.site.file import read_site


def run(options: BackupOptions) -> None:
    data = read_settings(data=options.data).data
    for site in [read_site(path) for path in options.sites]:
        with Journal(data, site.name, create=False) as journal:
            copy = back_up(journal, options.folder)
        out.print(f"Wrote {copy} ({copy.stat().st_size / 1e6:,.1f} MB).", soft_wrap=True)
