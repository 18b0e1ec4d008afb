"""Everything that `serve` runs, started and stopped together."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from services.http.app import create_app
from services.http.server import HttpServer
from services.influx.client import parse_influx
from services.influx.forwarder import Forwarder
from services.journal import Journal, JournalError
from services.journal.outbox import Outbox
from services.journal.retention import prune
from services.live.cores import Cores
from services.live.edits import Edits
from services.live.site import LiveSite
from services.mqtt.address import Broker, parse_broker
from services.mqtt.link import Link
from services.notify import Notifier, Target
from services.settings import Settings
from services.url import ServerUrl, reachable_at
from twin.errors import InputError, quoted
from twin.model import Model

log = logging.getLogger(__name__)

_GRACE = 5.0  # s that a thread gets to stop; Docker allows 10 in all
_LOOK_EVERY = 1.0  # s
_PRUNE_EVERY = 600.0  # s
_FILES_A_SITE = 16


class Service:
    """Add routes to `app`, then use it in a `with` block. `url` and `broker` are known inside the block."""

    url: str
    broker: Broker

    def __init__(self, models: Sequence[Model], settings: Settings, paths: Sequence[Path] = ()) -> None:
        """`paths` are the models' site files, if edits of them are to be taken up."""
        settings.check_access()
        self.settings = settings
        self.broker_is_embedded = not settings.mqtt
        if settings.mqtt:
            self.broker = parse_broker(settings.mqtt)
        self.influx = parse_influx(settings.influx) if settings.influx else None
        self.targets = [Target(number, url) for number, url in enumerate(settings.notify.split(), start=1)]
        self.stopping = threading.Event()
        self.sites: dict[str, LiveSite] = {}
        self.cores = Cores()
        _allow_open_files(256 + _FILES_A_SITE * len(models))
        with ExitStack() as opened:
            for model in models:
                self._open(model, opened)
            self._running = opened.pop_all()
        self._edits = [Edits(site, path) for site, path in zip(self.sites.values(), paths, strict=False)]
        self.app = create_app(self.sites, settings)

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._running.close()

    def wait(self) -> None:
        """Until Ctrl-C, SIGTERM or `stopping`. For the main thread."""
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            while not self.stopping.wait(0.5):
                pass
        signal.signal(signal.SIGTERM, before)

    @property
    def is_busy(self) -> bool:
        """After the block: whether a twin is still inside a long step. The journal is whole all the same."""
        return any(site.worker.is_alive() for site in self.sites.values())

    def _open(self, model: Model, opened: ExitStack) -> None:
        name = model.site.name
        if name in self.sites:
            raise InputError(f"two sites are named {quoted(name)}. Give each site file its own `name`.")
        journal = opened.enter_context(Journal(self.settings.data, name))
        journal.claim()
        journal.database.check()
        journal.sensors.adopt(model.site)
        outbox = Outbox(journal.database, str(self.influx)) if self.influx else None
        if outbox:
            outbox.hold_back_retention()
        elif self.settings.retention and (target := journal.database.mark("influx", None)):
            log.warning("%s: --retention keeps what %s has not been sent. Give --influx to send it.", name, target)
        self.sites[name] = LiveSite(model, journal, outbox, self.cores)

    def _start(self) -> None:
        """Each stage stops before the one that it feeds."""
        settings, running, sites = self.settings, self._running, list(self.sites.values())
        # A thread that waits for the interpreter lock gets it after this long. The default is 5 ms.
        running.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.001)
        http = HttpServer(self.app, settings.host, settings.port)
        running.callback(http.stop)
        self.url = ServerUrl("http", reachable_at(settings.host), http.port).origin

        if self.influx:
            forwarder = Forwarder(sites, self.influx)
            running.callback(_join, [forwarder])
            running.callback(forwarder.stop)
            forwarder.start()
        running.callback(self.cores.close)
        running.callback(_join, [site.worker for site in sites])
        for site in sites:
            running.callback(site.worker.stop)
        threads = [threading.Thread(target=self._look_after, name="caretaker", daemon=True)]
        threads.append(threading.Thread(target=self.cores.look_after, args=[self.stopping], name="cores", daemon=True))
        threads += [Notifier(sites, target, self.stopping) for target in self.targets]
        if self._edits:
            threads.append(threading.Thread(target=self._take_edits, name="edits", daemon=True))
        if self.broker_is_embedded:
            self._start_broker(sites)
        else:
            threads += [Link(site, self.broker, self.stopping) for site in sites]
        if settings.retention:
            threads.append(threading.Thread(target=self._prune, args=[settings.retention * 86400], daemon=True))
        running.callback(_join, threads)
        running.callback(http.stop)
        http.start()
        for thread in (*threads, *(site.worker for site in sites)):
            thread.start()

    def _start_broker(self, sites: list[LiveSite]) -> None:
        # Only here, so that a service with an outside broker does not load amqtt.
        from services.mqtt.embedded import EmbeddedBroker
        from services.mqtt.gate import Login

        settings = self.settings
        login = Login(settings.mqtt_user, settings.mqtt_password.get_secret_value()) if settings.mqtt_password else None
        broker = EmbeddedBroker(sites, settings.broker_host, settings.mqtt_port, login)
        self._running.callback(broker.stop)
        username, password = login or (None, None)
        self.broker = Broker("mqtt", reachable_at(settings.broker_host), broker.port, "", username, password)
        broker.start()

    def _look_after(self) -> None:
        while not self.stopping.wait(_LOOK_EVERY * (1 + len(self.sites) / 50)):
            for site in self.sites.values():
                with suppress(JournalError):  # the stage that meets it reports it
                    site.look_after()

    def _take_edits(self) -> None:
        while not self.stopping.wait(_LOOK_EVERY / 2):
            for edits in self._edits:
                edits.look()

    def _prune(self, seconds: float) -> None:
        while not self.stopping.is_set():
            for site in self.sites.values():
                try:
                    for _ in prune(site.journal.database, time.time() - seconds):
                        if self.stopping.wait(0.01):
                            return
                except JournalError as error:
                    log.warning("%s: old rows are kept for now: %s", site.name, error)
            self.stopping.wait(min(_PRUNE_EVERY, max(seconds, 1.0)))


def _join(threads: Sequence[threading.Thread]) -> None:
    deadline = time.monotonic() + _GRACE
    for thread in threads:
        if thread.is_alive():
            thread.join(max(deadline - time.monotonic(), 0))


def _allow_open_files(wanted: int) -> None:
    if sys.platform != "win32":
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= allowed < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if most < 0 else min(wanted, most), most))
