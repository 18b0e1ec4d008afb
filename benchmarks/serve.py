"""`pipetwin serve` on a real Mosquitto and InfluxDB: its ingest beside a bare subscriber, its memory, and 100 rigs.

These are wall-clock figures, so run it on a machine that is otherwise idle.
"""

import multiprocessing
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from itertools import count, groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
import paho.mqtt.client as paho
import psutil

from benchmarks.measure import table
from tests.support.recordings import CLOSURE, SITE, recording, send, site_file
from tests.support.servers import InfluxDB, Mosquitto, mqtt_client, wait_for
from tests.support.service import Serve
from twin.readings.messages import message_of
from twin.readings.reading import Reading
from twin.site.file import read_site

_BURST = 20_000
_ROUNDS = 5
_RIGS = 100
_PERIOD = 3  # s
_DURATION = 150  # s


def figures() -> dict[str, str]:
    load = psutil.getloadavg()[0]
    with tempfile.TemporaryDirectory() as name, Mosquitto(name) as broker, InfluxDB(name) as influx:
        folder = Path(name)
        rows = [*_ingest(folder, broker, influx), _one_rig(folder, influx), *_many_rigs(folder, broker, influx)]
    machine = f"Measured on {os.cpu_count()} cores, with a load average of {load:.1f} from other work at the start."
    return {"serve": f"{table(('Measure', 'Result'), rows)}\n\n{machine}"}


def _ingest(folder: Path, broker: Mosquitto, influx: InfluxDB) -> list[tuple[str, str]]:
    """Each subscriber is suspended while a burst is published, so that the publisher does not set the pace."""
    site, hour = read_site(SITE), recording("healthy")[:9600]
    stream = (reading._replace(time=reading.time + 3600 * lap) for lap in count() for reading in hour)
    context = multiprocessing.get_context("spawn")
    ready, done = context.Event(), context.Event()
    bare = context.Process(target=_bare_subscriber, args=(broker.port, ready, done), daemon=True)
    bare.start()
    theirs, ours = [], []
    with (
        Serve(folder / "ingest", SITE, mqtt=broker.url, influx=influx.url) as twin,
        mqtt_client(broker.port) as client,
        closing(sqlite3.connect(twin.data / "rig.sqlite")) as journal,
    ):

        def rate(process: int | None, topics_of: Any, burst: list[Reading], is_done: Callable[[], bool]) -> float:
            psutil.Process(process).suspend()
            send(client, topics_of, burst)
            started = time.perf_counter()
            psutil.Process(process).resume()
            while not is_done():
                time.sleep(0.005)
            return len(burst) / (time.perf_counter() - started)

        def has(readings: int) -> Callable[[], bool]:
            return lambda: journal.execute("SELECT max(seq) FROM readings").fetchone()[0] == readings

        send(client, site, list(islice(stream, 800)))
        twin.wait_until_done(stored := 800)
        ready.wait()
        for _ in range(_ROUNDS):
            burst = list(islice(stream, _BURST))
            done.clear()
            theirs.append(rate(bare.pid, site.model_copy(update={"name": "bare"}), burst, done.is_set))
            ours.append(rate(twin.process.pid, site, burst, has(stored := stored + _BURST)))
            twin.wait_until_done(stored)
    bare.kill()
    ratio = np.median(ours) / np.median(theirs)
    return [
        ("A bare paho subscriber, which only counts", f"{np.median(theirs):,.0f} messages/s"),
        ("Durable ingest, with the twin and the forwarder at work", f"{np.median(ours):,.0f} messages/s ({ratio:.0%})"),
    ]


def _bare_subscriber(port: int, ready: Any, done: Any) -> None:
    received = count(1)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)  # type: ignore[attr-defined]
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda *_: next(received) % _BURST or done.set()
    client.connect("127.0.0.1", port, keepalive=600)
    client.subscribe("pipetwin/bare/sensors/#", qos=1)
    client.loop_forever()


def _one_rig(folder: Path, influx: InfluxDB) -> tuple[str, str]:
    path, readings = site_file(folder, "one"), recording(CLOSURE)
    with Serve(folder / "one", path, influx=influx.url) as twin:
        port = wait_for(lambda: re.search(r"mqtt://127\.0\.0\.1:(\d+)", twin.log.read_text()))[1]
        with mqtt_client(int(port)) as client:
            send(client, read_site(path), readings)
        twin.wait_until_done(len(readings), "one")
        return "One rig with the embedded broker, an hour with an alert", f"{_peak_memory(twin)} at most"


def _many_rigs(folder: Path, broker: Mosquitto, influx: InfluxDB) -> list[tuple[str, str]]:
    """In real time. The rigs report at moments spread over the period, from different parts of the recording."""
    paths = [site_file(folder, f"rig{number}") for number in range(_RIGS)]
    sites = [read_site(path) for path in paths]
    moments = [list(group) for _, group in groupby(recording("healthy"), lambda reading: reading.time)]
    with Serve(folder / "many", *paths, mqtt=broker.url, influx=influx.url) as twin, mqtt_client(broker.port) as client:
        for site in sites:
            twin.request("GET", f"/api/v1/sites/{site.name}/network.inp")  # it answers once the twin has started
        process = psutil.Process(twin.process.pid)
        began, used = time.time(), _cpu_seconds(process)
        watcher = multiprocessing.get_context("spawn").Pool(1)
        watching = watcher.apply_async(_watch_lag, (sorted(twin.data.glob("*.sqlite")), began + _DURATION))
        for turn in range(_DURATION // _PERIOD * _RIGS):
            step, number = divmod(turn, _RIGS)
            time.sleep(max(0.0, began + turn * _PERIOD / _RIGS - time.time()))
            for reading in moments[10 * number + step]:
                client.publish(*message_of(sites[number], reading._replace(time=round(time.time(), 3))), qos=1)
        load = (_cpu_seconds(process) - used) / (time.time() - began)
        lags = watching.get()
        watcher.terminate()
        for site in sites:
            twin.wait_until_done(_DURATION // _PERIOD * len(site.sensors), site.name)
        assert influx.count(where="site =~ /^rig\\d/") == _DURATION // _PERIOD * _RIGS * len(sites[0].sensors)
        median, most, worst = np.percentile(lags, [50, 99, 100])
        return [
            (
                f"{_RIGS} rigs at {_PERIOD} s, for {_DURATION} s",
                f"{load:.0%} of one core, {_peak_memory(twin)}, any helper process included",
            ),
            (
                "Their lag, from publishing to the twin's commit",
                f"median {median:.2f} s, 99% {most:.2f} s, worst {worst:.2f} s",
            ),
        ]


def _watch_lag(paths: list[Path], until: float) -> list[float]:
    """How old each journal's last judged reading is when it is first seen. Looking takes up to 0.1 s of that."""
    journals = [sqlite3.connect(path) for path in paths]
    judged = "SELECT time FROM readings WHERE seq = (SELECT value FROM marks WHERE name = 'judged')"
    seen, lags = set(), []
    while time.time() < until:
        for number, journal in enumerate(journals):
            for (sent,) in journal.execute(judged).fetchall():
                if (number, sent) not in seen:
                    seen.add((number, sent))
                    lags.append(time.time() - sent)
        time.sleep(0.1)
    return lags[2 * len(paths) :]  # this process was still starting during the first rounds


def _cpu_seconds(process: psutil.Process) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))


def _peak_memory(twin: Serve) -> str:
    def peak(process: psutil.Process) -> int:
        status = Path(f"/proc/{process.pid}/status")
        found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
        return int(found[1]) * 1024 if found else process.memory_info().rss

    service = psutil.Process(twin.process.pid)
    return f"{sum(map(peak, (service, *service.children()))) / 1e6:.0f} MB"
