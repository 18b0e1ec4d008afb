"""Publishing readings over MQTT, with their own timestamps, as a site's sensors would."""

import asyncio
import math
import threading
from collections.abc import AsyncIterator, Callable, Iterable

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from services.mqtt.address import Broker
from twin.errors import InputError
from twin.readings.messages import message_of
from twin.readings.reading import Reading
from twin.site.file import Site

_IN_FLIGHT = 64  # messages sent before their acknowledgements are awaited
_PATIENCE = 60.0  # s for which a broker that has gone away is tried again
_ANSWER_TIME = 20.0  # s
_NAP = 0.1  # s
_LOGIN_REFUSED = (4, 5, 134, 135)  # MQTT 3 and 5


def publish(
    readings: Iterable[Reading],
    site: Site,
    broker: Broker,
    speed: float = 1.0,
    *,
    progress: Callable[[Reading], None] | None = None,
    stop: threading.Event | None = None,
) -> int:
    """Send readings in their order at QoS 1, and return how many the broker acknowledged.

    `speed` is seconds of readings in one second, and 0 is as fast as possible. `readings` may be endless: it
    is drawn from as needed, until `stop` is set. `progress` is told the last reading of each acknowledged batch.
    Raises `InputError` for a refused login, and `ConnectionError` where the broker cannot be reached.
    """
    # Windows' default loop cannot watch paho's socket.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(stream(readings, site, broker, speed, progress=progress, stop=stop))


async def stream(
    readings: Iterable[Reading],
    site: Site,
    broker: Broker,
    speed: float,
    *,
    progress: Callable[[Reading], None] | None = None,
    stop: threading.Event | None = None,
) -> int:
    """`publish`, on the running loop."""
    if not 0 <= speed < math.inf:
        raise InputError(f"the speed is {speed:g}. Give 1 for real time, more for faster, or 0 for the fastest.")
    stop = stop or threading.Event()
    return await _send(_paced(readings, speed, stop), site, broker, progress, stop)


async def _paced(readings: Iterable[Reading], speed: float, stop: threading.Event) -> AsyncIterator[list[Reading]]:
    """Batches of readings, each when it is due."""
    clock = asyncio.get_running_loop().time
    began, first = clock(), None
    batch: list[Reading] = []
    for reading in readings:
        first = reading.time if first is None else first
        due = began + (reading.time - first) / speed if speed else began
        if batch and (len(batch) == _IN_FLIGHT or due > clock()):
            yield batch
            batch = []
        while due > clock() and not stop.is_set():
            await asyncio.sleep(min(due - clock(), _NAP))
        if stop.is_set():
            return
        batch.append(reading)
    if batch:
        yield batch


async def _send(
    batches: AsyncIterator[list[Reading]],
    site: Site,
    broker: Broker,
    progress: Callable[[Reading], None] | None,
    stop: threading.Event,
) -> int:
    """A batch that a lost connection interrupts is sent again whole. The twin drops what it gets twice."""
    clock = asyncio.get_running_loop().time
    sent, give_up = 0, -math.inf
    batch: list[Reading] | None = None
    while not stop.is_set():
        is_connected = False
        try:
            async with _client(broker) as client:
                is_connected = True
                while batch := batch or await anext(batches, None):
                    await _acknowledged(client, batch, site)
                    sent, give_up = sent + len(batch), math.inf
                    if progress:
                        progress(batch[-1])
                    batch = None
            break
        except aiomqtt.MqttError as error:
            if is_connected and batch is None:
                break  # only the goodbye failed
            give_up = min(give_up, clock() + _PATIENCE)
            if clock() >= give_up or _refuses_login(error):
                raise _explained(error, broker, sent) from None
            await asyncio.sleep(5 * _NAP)
    return sent


def _client(broker: Broker) -> aiomqtt.Client:
    client = aiomqtt.Client(**broker.aiomqtt_options(), timeout=_ANSWER_TIME, max_inflight_messages=_IN_FLIGHT)
    client.pending_calls_threshold = _IN_FLIGHT
    return client


async def _acknowledged(client: aiomqtt.Client, batch: list[Reading], site: Site) -> None:
    # Tasks start in the order in which they are made, and each hands its message to paho before it first waits.
    sending = [client.publish(*message_of(site, reading), qos=1) for reading in batch]
    for outcome in await asyncio.gather(*sending, return_exceptions=True):
        if outcome is not None:
            raise outcome


def _refuses_login(error: aiomqtt.MqttError) -> bool:
    return isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in _LOGIN_REFUSED


def _explained(error: aiomqtt.MqttError, broker: Broker, sent: int) -> Exception:
    if _refuses_login(error):
        return InputError(f"the broker at {broker} refuses the login. Give it as mqtt://user:password@host:port.")
    if sent:
        return ConnectionError(f"the broker at {broker} went away after {sent:,} readings and did not return: {error}")
    return ConnectionError(
        f"cannot publish to the broker at {broker}: {error}. Check the address, and that the broker or "
        "`pipetwin serve` is running."
    )
