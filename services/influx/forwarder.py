"""The thread that sends every site's journal to InfluxDB, taking the sites in turn."""

import logging
import threading
import time
from collections.abc import Sequence

from services.influx.client import Influx, InfluxError
from services.influx.heartbeat import Heartbeat
from services.influx.lines import nanoseconds, tag_of
from services.influx.points import Points
from services.influx.shipment import FULL, Shipment
from services.journal.outbox import Outbox, send_again
from services.live.site import LiveSite
from services.url import ServerUrl

log = logging.getLogger(__name__)

_PAUSE = 1.0  # s between rounds once nothing is behind
_LONGEST_PAUSE = 8.0  # s between attempts during an outage
_HEARTBEAT = 10.0  # s
_LAST_ROUNDS = 3.0  # s for sending what is left when the service stops
_COMPLAIN_EVERY = 60.0  # s


class Forwarder(threading.Thread):
    def __init__(self, sites: Sequence[LiveSite], address: ServerUrl) -> None:
        super().__init__(name="influx", daemon=True)
        self._sites = [(site, site.outbox) for site in sites if site.outbox]
        self._points = {site.name: Points(site.model, site.journal) for site in sites}
        self._hearts = {site.name: Heartbeat(site) for site in sites}
        self._address = address
        self._stopping = threading.Event()
        self._next_heartbeat = self._next_complaint = 0.0

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        with Influx(self._address) as influx:
            pause = _PAUSE
            while not self._stopping.wait(pause):
                is_behind = self._try_round(influx)
                pause = min(2 * pause + _PAUSE, _LONGEST_PAUSE) if is_behind is None else 0 if is_behind else _PAUSE
            deadline = time.monotonic() + _LAST_ROUNDS
            while self._try_round(influx) and time.monotonic() < deadline:
                pass

    def _try_round(self, influx: Influx) -> bool | None:
        """Whether a site is still behind, or `None` after a failure."""
        try:
            return self._round(influx)
        except Exception as error:
            if not isinstance(error, OSError):
                log.exception("sending to InfluxDB failed")
            reason = error if isinstance(error, InfluxError) else f"sending to InfluxDB failed: {error}."
            for site, *_ in self._sites:
                site.problems.report("influx", f"{reason} The journal keeps everything until it is sent.")
            return None

    def _round(self, influx: Influx) -> bool:
        now = time.monotonic()
        beats, is_behind, beating = now >= self._next_heartbeat, False, list[Outbox]()
        shipment, loaded, wall = Shipment(), [], time.time()
        if beats:
            self._refill_if_emptied(influx)
        for site, outbox in self._sites:
            if self._points[site.name].model is not site.model:
                self._points[site.name] = Points(site.model, site.journal)
            points = self._points[site.name]
            if not beats and not self._stopping.is_set() and site.rush.holds_back("influx"):
                continue
            try:
                heartbeat = self._hearts[site.name].lines(points, wall) if beats else []
                is_behind |= shipment.load(site.journal, outbox, points, heartbeat)
                loaded.append(site)
                beating += [outbox] * beats
            except Exception as error:
                site.problems.report("influx", f"nothing is sent to InfluxDB: {error!r}")
            if len(shipment.lines) >= FULL:
                self._send(shipment, influx, loaded)
                shipment, loaded = Shipment(), []
        self._send(shipment, influx, loaded)
        for outbox in beating:
            outbox.note_beat(nanoseconds(wall))
        if beats:
            self._next_heartbeat = now + _HEARTBEAT
        return is_behind

    def _refill_if_emptied(self, influx: Influx) -> None:
        """InfluxDB has been emptied if it lacks the last heartbeat that it took. An account that may only write
        cannot tell."""
        for beat in {outbox.last_beat for _, outbox in self._sites} - {0}:
            try:
                found = influx.query(
                    f'SELECT "readings" FROM "pipeline" WHERE time >= {beat} AND time <= {beat} GROUP BY "site"'
                )
            except InfluxError as error:
                if not error.status:
                    raise
                if "database not found" not in str(error):
                    continue
                found = []
            holding = {each.get("tags", {}).get("site") for each in found}
            for site, outbox in self._sites:
                if outbox.last_beat == beat and tag_of(site.name) not in holding:
                    log.warning("%s: InfluxDB has lost what it was sent, and is sent it again", site.name)
                    send_again(site.journal.database)
                    outbox.note_beat(0)

    def _send(self, shipment: Shipment, influx: Influx, sites: list[LiveSite]) -> None:
        refusals = shipment.send(influx)
        if refusals and time.monotonic() >= self._next_complaint:
            self._next_complaint = time.monotonic() + _COMPLAIN_EVERY
            log.warning("%d points were refused, and the rest stored. %s", len(refusals), refusals[0].reason)
        if shipment.lines:
            for site in sites:
                site.problems.clear("influx")
