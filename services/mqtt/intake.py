"""From MQTT messages to the journal, for an outside broker and the embedded one alike."""

import json
import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from services.journal.readings import Arrival, to_microsecond
from services.journal.rejects import LONGEST_TEXT, Reject
from services.live.site import LiveSite
from twin.readings.messages import MessageReader, sensor_topic
from twin.readings.reading import Reading, iso_time

log = logging.getLogger(__name__)

_ALIASES = "sparkplug aliases"  # the mark under which they outlast a restart


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet: int  # 0 at QoS 0
    is_retained: bool
    is_redelivered: bool


class Batch(NamedTuple):
    arrivals: list[Arrival]
    rejects: list[Reject]
    repeats: int


class Intake:
    """For one thread at a time."""

    def __init__(self, site: LiveSite) -> None:
        self._site = site
        self._known = MessageReader(site.model.site, json.loads(site.journal.database.mark(_ALIASES, "{}")))
        self._stored_aliases = json.dumps(self._known.aliases)
        self._microseconds = 0

    @property
    def _reader(self) -> MessageReader:
        """Of the site as it is now."""
        if self._known.site is not self._site.model.site:
            self._known = MessageReader(self._site.model.site, self._known.aliases)
        return self._known

    def listens_to(self, topic: str) -> bool:
        return self._reader.listens_to(topic)

    def read(self, messages: Sequence[Message]) -> Batch:
        arrivals, rejects, repeats = [], [], 0
        # A reading that is timed by its arrival gets a new time when it is redelivered, so its packet identifies it.
        known = self._site.journal.readings.recent_packets() if any(m.is_redelivered for m in messages) else set()
        self._microseconds = max(self._microseconds, time.time_ns() // 1000)
        for topic, payload, packet, is_retained, is_redelivered in messages:
            self._microseconds += 1
            received = self._microseconds / 1e6
            readings, reasons = self._parse(topic, payload, received, is_retained)
            for moment, sensor, value in readings:
                if is_redelivered and moment == received and (packet, sensor, value) in known:
                    repeats += 1
                else:
                    arrivals.append(Arrival(to_microsecond(moment), sensor, value, received, packet))
            if reasons:
                shown = payload[:LONGEST_TEXT].decode(errors="backslashreplace")
                rejects.append(Reject(received, topic, shown, " ".join(reasons)))
        return Batch(arrivals, rejects, repeats)

    def store(self, batch: Batch) -> None:
        """When this returns, the messages may be acknowledged. After a `JournalError`, try the same batch again."""
        if (aliases := json.dumps(self._known.aliases)) != self._stored_aliases:
            with self._site.journal.database.write() as transaction:
                transaction.set_mark(_ALIASES, aliases)
            self._stored_aliases = aliases
        conflicts = self._site.store(*batch).conflicts
        if conflicts:
            self._site.store([], [self._conflict(arrival) for arrival in conflicts])

    def _parse(self, topic: str, payload: bytes, received: float, retained: bool) -> tuple[list[Reading], list[str]]:
        try:
            return self._reader.read(topic, payload, received, retained)
        except Exception as error:
            # Left unacknowledged, the message would come back for ever.
            log.debug("%s: cannot parse a message", self._site.name, exc_info=True)
            return [], [f"pipetwin failed to read this message ({type(error).__name__})."]

    def _conflict(self, arrival: Arrival) -> Reject:
        reason = (
            f"{arrival.sensor}: it already has another value at {iso_time(arrival.time)}, which stands. "
            "Check that its clock runs, and that no second device sends under its name."
        )
        topic = sensor_topic(self._site.model.site, arrival.sensor)
        return Reject(arrival.received, topic, repr(arrival.value), reason)
