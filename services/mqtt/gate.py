"""amqtt's broker with a login, a limit on size, alerts that clients cannot forge, and late acknowledgements."""

import asyncio
import logging
import re
import secrets
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket

from services.mqtt.intake import Message

log = logging.getLogger(__name__)

LARGEST_PACKET = 16 * 1024 * 1024  # bytes; a smaller one that is too large for a reading is rejected with a reason
_OPENING = 12  # bytes of a CONNECT packet that are sure to hold the protocol's name and level
_VERSION_3_1_1 = b"\x00\x04MQTT\x04"
_PATIENCE = 20.0  # s
_ALERTS = re.compile(r"pipetwin/[^/]*/alerts(/updates)?")  # an empty level matches the wildcard + too

# amqtt logs whole packets, logins among them, and a traceback for every client that drops.
logging.getLogger("amqtt").setLevel(logging.CRITICAL)
logging.getLogger("transitions").setLevel(logging.CRITICAL)


class Login(NamedTuple):
    username: str
    password: str


class GatedBroker(Broker):
    """`deliver` is told each message at once. The sender's acknowledgement waits for the futures it returns."""

    def __init__(self, login: Login | None, deliver: Callable[[Message], list[asyncio.Future[None]]]) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._login = login
        self._deliver = deliver

    async def connected(self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            reader = _Reader(stream)
            if refusal := await asyncio.wait_for(self._refusal(reader), _PATIENCE):
                code, reason = refusal
                log.warning("the embedded broker refused %s from %s", reason, writer.get_extra_info("peername")[0])
                writer.write(ConnackPacket.build(0, code).to_bytes())
            else:
                await self.external_connected(reader, StreamWriterAdapter(writer), "default")
        except (Exception, asyncio.CancelledError) as error:
            log.debug("a client of the embedded broker was dropped: %s", type(error).__name__)
        finally:
            writer.close()

    async def _refusal(self, reader: "_Reader") -> tuple[int, str] | None:
        """amqtt would hang on another version of MQTT, and let a wrong login displace the client with its id."""
        with reader.peeking():
            if _VERSION_3_1_1 not in await reader.read(_OPENING):
                return UNACCEPTABLE_PROTOCOL_VERSION, "a client that does not speak MQTT 3.1.1 without TLS"
        if self._login is None:
            return None
        with reader.peeking():
            packet = await ConnectPacket.from_stream(reader)
        given = Login(packet.username or "", packet.password or "")
        matches = [secrets.compare_digest(a.encode(), b.encode()) for a, b in zip(given, self._login, strict=True)]
        return None if all(matches) else (NOT_AUTHORIZED, "a login")

    async def _initialize_client_session(self, *connection: Any) -> tuple[Any, Any]:
        handler, session = await super()._initialize_client_session(*connection)
        if session.will_flag and _ALERTS.fullmatch(session.will_topic):
            session.will_flag = False
        acknowledge_and_pass_on = handler.handle_publish

        async def after(stored: list[asyncio.Future[None]], packet: Any) -> None:
            for future in stored:
                await future
            await acknowledge_and_pass_on(packet)

        def handle_publish(packet: Any) -> Coroutine[None, None, None]:
            # Not a coroutine itself: amqtt cancels those of a client that leaves, even before they have started.
            message = Message(
                packet.topic_name, bytes(packet.data or b""), packet.packet_id or 0, False, packet.dup_flag
            )
            stored = self._deliver(message)
            return after(stored if packet.qos else [], packet)

        handler.handle_publish = handle_publish
        return handler, session

    async def _authenticate(self, session: Any, _listener: Any) -> bool:
        return True  # `_refusal` has checked the login

    async def _topic_filtering(self, session: Any, topic: str, action: Any) -> bool:
        return action != Action.PUBLISH or not _ALERTS.fullmatch(topic)


class _Reader(StreamReaderAdapter):
    def __init__(self, stream: asyncio.StreamReader) -> None:
        super().__init__(stream)
        self._ahead = b""
        self._peeked: bytes | None = None

    @contextmanager
    def peeking(self) -> Iterator[None]:
        """What is read inside the block is read again after it."""
        self._peeked = b""
        yield
        self._ahead, self._peeked = self._peeked + self._ahead, None

    async def read(self, n: int = -1) -> bytes:
        if n > LARGEST_PACKET:
            log.warning("the embedded broker dropped a client for a packet of %d bytes (limit %d)", n, LARGEST_PACKET)
            raise ConnectionAbortedError
        data, self._ahead = self._ahead[:n], self._ahead[n:]
        data += await super().read(n - len(data))
        if self._peeked is not None:
            self._peeked += data
        return data
