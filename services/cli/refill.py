"""`pipetwin refill`."""

from services.cli.sending import send_journal
from services.cli.stored import Data, InfluxUrl
from services.cli.terminal import SiteFile, out
from services.influx.client import parse_influx
from services.journal import Journal
from services.journal.outbox import send_again
from services.settings import read_settings
from twin.model import load_model


def command(site_file: SiteFile, data: Data = None, influx: InfluxUrl = None) -> None:
    """Send all that a site's journal holds to InfluxDB again. `serve` may keep running."""
    settings = read_settings(data=data, influx=influx)
    address, model = parse_influx(settings.influx) if settings.influx else None, load_model(site_file)
    with Journal(settings.data, model.site.name, create=False) as journal:
        send_again(journal.database)
        if address:
            send_journal(model, journal, address)
        else:
            out.print("`serve --influx` sends it all again.")
