"""The embedded broker. It keeps nothing on disk itself, so it acknowledges a reading only after the journal has it."""

import asyncio
import json
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from services.journal import JournalError
from services.live.site import LiveSite
from services.mqtt.address import alerts_topic
from services.mqtt.gate import GatedBroker, Login
from services.mqtt.intake import Intake, Message
from services.url import listen

_MOST_WAITING = 100_000  # messages of one site; beyond that they are dropped and not acknowledged
_MOST_AT_ONCE = 2000
_TICK = 0.1  # s


class EmbeddedBroker(threading.Thread):
    def __init__(self, sites: Sequence[LiveSite], host: str, port: int, login: Login | None) -> None:
        super().__init__(name="broker", daemon=True)
        self._socket = listen(host, port, "Give another --mqtt-port, or use the broker that has it with --mqtt")
        self.port: int = self._socket.getsockname()[1]
        self._login = login
        self._pool = ThreadPoolExecutor(len(sites), "intake")
        self._inboxes = [_Inbox(site, self._pool) for site in sites]
        self._listening: Future[None] = Future()
        self._stopping = threading.Event()

    def start(self) -> None:
        super().start()
        self._listening.result()

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join(10)
        self._pool.shutdown()
        self._socket.close()

    def run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if not self._listening.done():
                self._listening.set_exception(error)
                return
            for inbox in self._inboxes:
                inbox.site.problems.report("broker", f"the embedded broker failed: {error!r}")

    async def _serve(self) -> None:
        broker = GatedBroker(self._login, self._deliver)
        await broker.start()
        server = await asyncio.start_server(broker.connected, sock=self._socket)
        draining = [asyncio.create_task(inbox.drain()) for inbox in self._inboxes]
        for inbox in self._inboxes:
            inbox.site.problems.clear("broker")
        self._listening.set_result(None)
        while not self._stopping.is_set():
            for task in draining:
                if task.done():
                    task.result()
            for inbox in self._inboxes:
                await self._publish_alerts(broker, inbox.site)
            await asyncio.sleep(_TICK)
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*(inbox.queue.join() for inbox in self._inboxes)), 2)
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 2)

    def _deliver(self, message: Message) -> list[asyncio.Future[None]]:
        return [inbox.put(message) for inbox in self._inboxes if inbox.intake.listens_to(message.topic)]

    async def _publish_alerts(self, broker: GatedBroker, site: LiveSite) -> None:
        if site.has_news.is_set() and site.problems.is_accepting:
            site.has_news.clear()
            try:
                while waiting := await asyncio.to_thread(site.journal.alerts.next_to_publish):
                    await asyncio.to_thread(site.journal.alerts.mark_published, waiting.number)
                    payload = json.dumps(waiting.alert.to_json()).encode()
                    topic = alerts_topic(site.name, of_updates=waiting.is_update)
                    await broker.internal_message_broadcast(topic, payload)
            except JournalError:
                site.has_news.set()


class _Inbox:
    """One site's messages on their way to its journal."""

    def __init__(self, site: LiveSite, pool: ThreadPoolExecutor) -> None:
        self.site = site
        self.intake = Intake(site)
        self.queue: asyncio.Queue[tuple[Message, asyncio.Future[None]]] = asyncio.Queue(_MOST_WAITING)
        self._pool = pool

    def put(self, message: Message) -> asyncio.Future[None]:
        """A future that is done when the message is on the disk, or cancelled where there is no room for it."""
        stored = asyncio.get_running_loop().create_future()
        if self.queue.full():
            stored.cancel()
        else:
            self.queue.put_nowait((message, stored))
        return stored

    async def drain(self) -> None:
        while True:
            waiting = [await self.queue.get()]
            waiting += [self.queue.get_nowait() for _ in range(min(self.queue.qsize(), _MOST_AT_ONCE))]
            batch = await self._with_the_journal(self.intake.read, [message for message, _ in waiting])
            await self._with_the_journal(self.intake.store, batch)
            for _, stored in waiting:
                self.queue.task_done()
                if not stored.done():
                    stored.set_result(None)

    async def _with_the_journal(self, work: Callable[[Any], Any], argument: Any) -> Any:
        """On another thread, and again and again while the disk is full."""
        while True:
            try:
                return await asyncio.get_running_loop().run_in_executor(self._pool, work, argument)
            except JournalError:
                await asyncio.sleep(1.0)
