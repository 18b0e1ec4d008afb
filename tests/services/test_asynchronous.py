"""The publisher, the console's feed and the embedded broker, each on the test's own event loop."""

import asyncio
import json
import threading
from contextlib import aclosing

import aiomqtt
import pytest
import pytest_asyncio

from services.mqtt.address import Broker
from services.mqtt.gate import GatedBroker
from services.publish import stream
from tests.support.console import console
from tests.support.recordings import recording

pytestmark = pytest.mark.asyncio


@pytest_asyncio.fixture
async def broker():
    """Its `delivered` are the messages, and their acknowledgements wait for its future `stored`."""
    delivered, stored = [], asyncio.get_running_loop().create_future()
    broker = GatedBroker(None, lambda message: delivered.append(message) or [stored])
    await broker.start()
    async with await asyncio.start_server(broker.connected, "127.0.0.1", 0) as server:
        broker.delivered, broker.stored, broker.port = delivered, stored, server.sockets[0].getsockname()[1]
        yield broker
        await broker.shutdown()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


async def test_the_publisher_counts_a_reading_only_once_the_broker_has_stored_it(broker, rig):
    readings, address = recording("healthy")[:100], Broker("mqtt", "127.0.0.1", broker.port, "", None, None)
    told = []
    sending = asyncio.create_task(stream(readings, rig.site, address, 0, progress=told.append))
    await until(lambda: len(broker.delivered) == 64)
    assert (told, sending.done()) == ([], False)
    broker.stored.set_result(None)
    assert await sending == 100
    assert [json.loads(each.payload)["value"] for each in broker.delivered] == [each.value for each in readings]


async def test_the_publisher_stops_in_the_middle_of_a_wait(broker, rig):
    broker.stored.set_result(None)
    stop, address = threading.Event(), Broker("mqtt", "127.0.0.1", broker.port, "", None, None)
    sending = asyncio.create_task(stream(recording("healthy"), rig.site, address, 1e-3, stop=stop))
    await until(lambda: len(broker.delivered) == 8)
    stop.set()
    assert await sending == 8


@pytest.mark.parametrize("topic", ["rig/alerts", "/alerts", "rig/alerts/updates", "/alerts/updates"])
async def test_the_embedded_broker_passes_on_no_clients_alert(broker, topic):
    broker.stored.set_result(None)
    async with aiomqtt.Client("127.0.0.1", broker.port) as pager, aiomqtt.Client("127.0.0.1", broker.port) as sensor:
        await pager.subscribe([("pipetwin/+/alerts/#", 1), ("pipetwin/+/sensors/#", 1)])
        await sensor.publish(f"pipetwin/{topic}", "forged", qos=1)
        await sensor.publish("pipetwin/rig/sensors/Q", "1", qos=1)
        assert (await anext(pager.messages)).payload == b"1"


async def test_the_feed_sends_each_part_when_it_changes_and_ends_with_the_service(rig, tmp_path):
    async def names(events):
        return [line[7:] for line in (await anext(events)).decode().splitlines() if line.startswith("event: ")]

    with console(tmp_path, rig) as service:
        site, feeds = service.sites["rig"], service.app.state.feeds
        async with aclosing(feeds.events("rig", {})) as events:
            assert [await names(events) for _ in range(2)] == [["hello"], ["record", "state"]]
            site.add(recording("healthy")[:16])
            await until(lambda: site.step)
            assert await names(events) == ["field", "state"]
            site.journal.notebook.add_note(0.0, "a note")
            feeds["rig"].note_edit()
            assert await names(events) == ["record", "state"]
            service.stopping.set()
            assert [each async for each in events] == []
