"""`pipetwin refill`."""

from services.cli.options.service import RefillOptions
from services.cli.sending import send_journal
from services.cli.terminal import out
from services.influx.client import parse_influx
from services.journal import Journal
from services.journal.outbox import send_again
from services.settings import read_settings
from twin.model import load_model


def run(options: RefillOptions) -> None:
    settings = read_settings(data=options.data, influx=options.influx)
    address, model = parse_influx(settings.influx) if settings.influx else None, load_model(options.site_file)
    with Journal(settings.data, model.site.name, create=False) as journal:
        send_again(journal.database)
        if address:
            send_journal(model, journal, address)
        else:
            out.print("`serve --influx` sends it all again.")
