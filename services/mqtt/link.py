"""One site's connection to an outside broker. A message is acknowledged only after the journal's commit."""

import json
import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from services.journal import JournalError
from services.journal.alerts import News
from services.live.site import LiveSite
from services.mqtt.address import Broker, alerts_topic
from services.mqtt.intake import Intake, Message
from services.mqtt.wire import WiredClient

log = logging.getLogger(__name__)

_KEEPALIVE = 30  # s
_TICK = 0.25  # s
_LONGEST_PAUSE = 5.0  # s between attempts to connect
_REFUSED_ALERT_PAUSE = 30.0  # s
_IN_FLIGHT = 20_000  # asked for in MQTT 5; Mosquitto's own default of 20 would cost a commit for every 20 messages
_TOPICS_AT_ONCE = 8
_FOR_EVER = 0xFFFFFFFF
_UNSUPPORTED_VERSION = 132
_LOGIN_REFUSED = (134, 135)


class Link(threading.Thread):
    """The session is named after the journal, so it follows the site to another process or machine."""

    def __init__(self, site: LiveSite, broker: Broker, stopping: threading.Event) -> None:
        super().__init__(name=f"mqtt {site.name}", daemon=True)
        self._site = site
        self._broker = broker
        self._stopping = stopping
        self._intake = Intake(site)

    def run(self) -> None:
        pause, wait, protocol = 0.0, 0.0, paho.MQTTv5
        while not self._stopping.wait(pause):
            connection = _Connection(self._site, self._intake, self._stopping, protocol)
            try:
                connection.serve(self._broker)
            except OSError as error:
                if protocol == paho.MQTTv5 and connection.may_be_older:
                    protocol, pause = paho.MQTTv311, 0.0
                    continue
                reason = error.strerror or str(error) or type(error).__name__
                self._site.problems.report("broker", f"no connection to the broker at {self._broker}: {reason}")
            except Exception as error:
                log.exception("%s: the connection to the broker failed", self._site.name)
                self._site.problems.report("broker", f"the connection to the broker failed: {type(error).__name__}")
            wait = _TICK if connection.was_subscribed else min(2 * wait + _TICK, _LONGEST_PAUSE)
            protocol, pause = paho.MQTTv5, wait


class _Connection:
    def __init__(self, site: LiveSite, intake: Intake, stopping: threading.Event, protocol: Any) -> None:
        self._site = site
        self._intake = intake
        self._stopping = stopping
        self._is_v5 = protocol == paho.MQTTv5
        self._messages: list[Message] = []
        self._failure: OSError | None = None
        self._alert_in_flight: News | None = None
        self._alert_confirmed = False
        self._alerts_resume = 0.0
        self._topics: Sequence[str] = ()
        self._asked: dict[int, Sequence[str]] = {}  # by the packet that awaits its answer
        self._granted: set[str] = set()
        self.was_subscribed = False
        self.may_be_older = False  # a broker without MQTT 5 says so, or hangs up without an answer
        self._client = client = WiredClient(
            CallbackAPIVersion.VERSION2,
            f"pipetwin-{site.journal.id}",
            clean_session=None if self._is_v5 else False,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.receive = self._messages.append
        client.on_publish = self._on_publish

    def serve(self, broker: Broker) -> None:
        """Until the service stops. Raises `OSError` when the connection ends."""
        client = self._client
        self._connect(broker)
        self.may_be_older = True
        self._site.has_news.set()
        try:
            while not self._stopping.is_set():
                client.loop_misc()
                self._check()
                if self.was_subscribed and self._topics != self._site.topics:  # the site has been edited
                    self._subscribe()
                client.loop_write()
                client.wire.flush()
                client.wire.fill(_TICK)
                while client.wire.pending() and not client.loop_read():
                    pass
                if self._messages and self._store():
                    for message in self._messages:
                        client.ack(message.packet, qos=1 if message.packet else 0)
                    self._messages.clear()
                self._send_alert()
        finally:
            client.disconnect()
            client.wire.close()

    def _connect(self, broker: Broker) -> None:
        self._client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            self._client.tls_set_context(broker.tls)
        options: dict[str, Any] = {}
        if self._is_v5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _FOR_EVER
            properties.ReceiveMaximum = _IN_FLIGHT
            options = {"clean_start": False, "properties": properties}
        self._client.connect(broker.host, broker.port, _KEEPALIVE, **options)

    def _check(self) -> None:
        if self._failure:
            raise self._failure
        if self._client.socket() is None:
            raise ConnectionResetError("the connection was lost")

    def _store(self) -> bool:
        """While the disk is full nothing more is read, so the broker keeps what follows."""
        stale = {topic for topic in {message.topic for message in self._messages} if not self._intake.listens_to(topic)}
        if stale:  # the session remembers topics that the site file no longer names
            self._client.unsubscribe(list(stale))
        batch = self._intake.read(self._messages)
        while True:
            try:
                self._intake.store(batch)
                return True
            except JournalError:
                if self._stopping.wait(1.0):
                    return False

    def _send_alert(self) -> None:
        """One at a time, so that they keep their order and a crash repeats at most one."""
        alerts = self._site.journal.alerts
        if self._alert_in_flight is not None and self._alert_confirmed:
            with suppress(JournalError):  # on a full disk it stays in flight, and is not published again
                alerts.mark_published(self._alert_in_flight.number)
                self._alert_in_flight = None
                self._site.has_news.set()
        is_free = self.was_subscribed and self._alert_in_flight is None and time.monotonic() >= self._alerts_resume
        if is_free and self._site.has_news.is_set():
            self._site.has_news.clear()
            if waiting := alerts.next_to_publish():
                self._alert_in_flight, self._alert_confirmed = waiting, False
                topic = alerts_topic(self._site.name, of_updates=waiting.is_update)
                self._client.publish(topic, json.dumps(waiting.alert.to_json()), qos=1)

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        self.may_be_older = reason.value == _UNSUPPORTED_VERSION
        if reason.value in _LOGIN_REFUSED:
            self._failure = ConnectionError("it refuses the login. Give it as mqtt://user:password@host:port")
        elif reason.is_failure:
            self._failure = ConnectionError(f"it answers: {reason}")
        else:
            self._subscribe()

    def _subscribe(self) -> None:
        """In small groups: some brokers take no more than eight topics in a request."""
        topics = self._topics = self._site.topics
        self._granted, self._asked = set(), {}
        for first in range(0, len(topics), _TOPICS_AT_ONCE):
            group = topics[first : first + _TOPICS_AT_ONCE]
            self._asked[self._client.subscribe([(topic, 1) for topic in group])[1] or 0] = group

    def _on_subscribe(self, _client: Any, _data: Any, packet: int, reasons: list[ReasonCode], _more: Any) -> None:
        """A broker such as The Things Stack's grants only its own topics. One topic is enough for a sensor."""
        answers = zip(self._asked.pop(packet, ()), reasons, strict=False)
        self._granted |= {topic for topic, reason in answers if not reason.is_failure}
        if self._asked:
            return
        standard, sensors = self._site.topics[0], self._site.model.site.sensors
        deaf = [own.topic or standard for own in sensors.values() if self._granted.isdisjoint((standard, own.topic))]
        refused = [
            own.topic for own in sensors.values() if own.topic and own.topic in set(self._site.topics) - self._granted
        ]
        if deaf:
            self._failure = ConnectionError(f"it does not let this account read {', '.join(dict.fromkeys(deaf))}")
            return
        if refused:
            log.warning("%s: the broker does not let this account read %s", self._site.name, ", ".join(set(refused)))
        self.was_subscribed = True
        self._site.problems.clear("broker")

    def _on_publish(self, _client: Any, _data: Any, _packet: int, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure and self._alert_in_flight and self._alert_in_flight.is_update:
            self._alert_confirmed = True  # an account that may write only the alerts topic must not hold alerts up
        elif reason.is_failure:
            self._site.problems.report("alerts", f"the broker refuses {alerts_topic(self._site.name)}: {reason}")
            self._alert_in_flight, self._alerts_resume = None, time.monotonic() + _REFUSED_ALERT_PAUSE
            self._site.has_news.set()
        else:
            self._site.problems.clear("alerts")
            self._alert_confirmed = True
