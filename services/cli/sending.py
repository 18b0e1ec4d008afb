"""Sending a journal to InfluxDB from a command."""

from services.cli.terminal import out, progress, warn
from services.influx.client import Influx, InfluxError
from services.influx.points import Points
from services.influx.shipment import Shipment
from services.journal import Journal
from services.journal.outbox import Outbox
from services.url import ServerUrl
from twin.errors import InputError
from twin.model import Model


def send_journal(model: Model, journal: Journal, address: ServerUrl) -> None:
    outbox, points = Outbox(journal.database, str(address)), Points(model, journal)
    total, sent, refusals, is_behind = sum(outbox.waiting().values()), 0, [], True
    try:
        with Influx(address) as influx, progress("Sending") as advance:
            while is_behind:
                shipment = Shipment()
                is_behind = shipment.load(journal, outbox, points, [])
                refusals += shipment.send(influx)
                sent += len(shipment.lines)
                advance(1 - sum(outbox.waiting().values()) / max(total, 1))
    except InfluxError as error:
        kind = InputError if error.refuses_login else OSError
        raise kind(
            f"{error} The readings are in the journal: run this again, or `serve --influx` sends them."
        ) from None
    out.print(f"Sent {sent - len(refusals):,} points to {address}.", soft_wrap=True)
    if refusals:
        warn(f"{len(refusals):,} points were refused. {refusals[0].reason}")
