"""What a real InfluxDB holds after the service has fed it."""

import logging
import time

import numpy as np
import pytest

from services.influx.client import Influx, InfluxError, parse_influx
from services.influx.history import read_history
from services.journal import Journal
from services.journal.layouts import register_layout
from tests.support.recordings import CLOSURE, offline_steps, recording, renamed
from tests.support.servers import InfluxDB, wait_for
from tests.support.service import serving
from twin.errors import InputError, InputWarning
from twin.monitor.results import Step
from twin.readings.reading import Reading


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as influx:
        yield influx


@pytest.fixture(scope="module")
def filled(rig, influx, tmp_path_factory):
    """A journal that was kept without InfluxDB, and is sent whole once there is one."""
    data = tmp_path_factory.mktemp("data")
    with serving([rig], data) as twin:
        twin.site.add(recording(CLOSURE)[:6000])
        twin.wait_until_done(6000)
        twin.site.accept()
        for text in ('say "x"\\', "same\ntime"):
            twin.site.journal.notebook.add_note(1772442000.0, text)
    with serving([rig], data, influx=influx.url) as twin:
        twin.wait_until_done(6000)
        assert twin.pipeline()["refused"] == 0
    return influx


@pytest.mark.slow
def test_a_snapshot_holds_the_twins_flows_and_its_splits_add_up(rig, filled):
    [last] = filled.query("SELECT last(flow) FROM link WHERE site = 'rig'")
    links = filled.query(f"SELECT * FROM link WHERE site = 'rig' AND time = {last['time']}u")
    nodes = filled.query(f"SELECT * FROM node WHERE site = 'rig' AND time = {last['time']}u")
    [step] = [step for step in offline_steps(CLOSURE) if step.time == last["time"] / 1e6]
    flows = dict(zip(rig.network.links, step.flow * 1000, strict=True))
    assert {row["link"]: row["flow"] for row in links} == pytest.approx(flows, rel=1e-6)
    assert {row["node"] for row in nodes} == set(rig.network.nodes)
    for source in {row["source"] for row in links if row["flow"]}:
        assert sum(row["share"] for row in links if row["source"] == source) == pytest.approx(1)
    assert all(0 <= row[axis] <= 1000 for row in nodes for axis in "xy")


def test_an_alert_is_a_point_a_revision_and_its_latest_is_its_state(filled):
    changes = [row["change"] for row in filled.query("SELECT change FROM alert")]
    assert (changes[0], set(changes[1:-1]), changes[-1]) == ("opened", {"refined"}, "ended")
    assert filled.query("SELECT last(open) FROM alert GROUP BY id")[0]["last"] == 0
    assert filled.count("candidate", "probability") == 5 * len(changes)


def test_predictions_parameters_notes_and_the_heartbeat_arrive(filled):
    [point] = filled.query("SELECT * FROM prediction WHERE site = 'rig' AND sensor = 'TDS1' LIMIT 1 OFFSET 600")
    assert point["low"] < point["predicted"] < point["high"]
    assert point["residual"] == pytest.approx(point["observed"] - point["predicted"])
    assert (point["unit"], point["group"]) == ("ppm", "salt")
    assert len(filled.query("SELECT last(value) FROM parameter WHERE site = 'rig' GROUP BY parameter")) == 3
    assert [row["text"] for row in filled.query("SELECT text FROM note")] == ['say "x"\\', "same time"]
    assert filled.query("SELECT last(readings) FROM pipeline WHERE site = 'rig'")[0]["last"] == 6000


def test_history_is_read_back_by_range_and_names_what_is_missing(rig, filled):
    readings = sorted(recording(CLOSURE)[:6000])
    assert list(read_history(filled.url, rig.site, None, None)) == readings
    assert list(read_history(filled.url, rig.site, readings[80].time, readings[159].time)) == readings[80:160]
    with pytest.raises(InputError, match='no reading of site "rig" in that range'):
        list(read_history(filled.url, rig.site, 0, 1))
    with pytest.raises(InputError, match="database not found"):
        list(read_history(filled.url + "x", rig.site, None, None))
    with pytest.warns(InputWarning, match="TDS2"):
        fewer = renamed(rig, "rig", sensors={n: sensor for n, sensor in rig.site.sensors.items() if n != "TDS2"})
        assert len(list(read_history(filled.url, fewer.site, None, None))) == 5250


def test_awkward_names_and_far_apart_times_come_back_unchanged(rig, influx, tmp_path):
    names = ["a b,c=d", "end\\", "a\\,b", "two\nlines", "it's", '"q"', "\u062f\u0628\u06cc"]
    model = renamed(rig, "o'lab, x=1", sensors=dict.fromkeys(names, rig.site.sensors["Q"]))
    readings = [Reading(time, name, 1e-300) for time in (1.0e9, 1700000000.123456) for name in sorted(names)]
    with serving([model], tmp_path, influx=influx.url) as twin:
        twin.site.add(readings)
        twin.wait_until_done(len(readings), model.site.name)
    assert sorted(read_history(influx.url, model.site, None, None)) == readings


def test_a_point_that_influxdb_refuses_blocks_no_other(rig, influx, tmp_path):
    influx.query("CREATE DATABASE strict")
    influx.write('reading,site=other value="text" 1000000000000000000', "strict")  # that week's values are strings now
    readings = [*recording("healthy")[:40], Reading(1e9, "Q", 1.0), *recording("healthy")[40:80]]
    with serving([rig], tmp_path, influx=influx.url.replace("pipetwin", "strict")) as twin:
        twin.site.add(readings)
        twin.wait_until_done(81)
        [refused] = wait_for(lambda: twin.get("/api/v1/sites/rig/rejects")["refused"])
    assert "field type conflict" in refused["reason"]
    assert refused["line"].endswith(" 1000000000000000000")
    assert len(influx.query("SELECT value FROM reading WHERE time > '2020-01-01'", "strict")) == 80


def test_points_beyond_the_databases_retention_are_refused_in_one_go(influx, monkeypatch):
    influx.query("CREATE DATABASE brief WITH DURATION 1d")
    now, requests, request = time.time_ns(), [], Influx._request
    lines = [f"reading value=1 {(now if index % 3 else 10**18) - index}" for index in range(900)]
    monkeypatch.setattr(Influx, "_request", lambda *arguments: requests.append(1) or request(*arguments))
    with Influx(parse_influx(influx.url.replace("pipetwin", "brief"))) as client:
        assert sorted(client.write(lines)) == list(range(0, 900, 3))
    assert (len(requests), len(influx.query("SELECT value FROM reading", "brief"))) == (2, 600)


def test_a_login_is_used_and_a_wrong_one_is_told_without_its_password(rig, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "services")
    with InfluxDB(tmp_path, "auth-enabled = true\n") as influx:
        influx.query("CREATE USER admin WITH PASSWORD 'r1ght/word' WITH ALL PRIVILEGES")
        wrong, right = (influx.url.replace("//", f"//admin:{word}@") for word in ("wr0ng-word", "r1ght%2Fword"))
        with serving([rig], tmp_path, influx=wrong) as twin:
            twin.site.add(recording("healthy")[:8])
            [problem] = wait_for(lambda: twin.get("/healthz")["problems"])
        assert "refuses the login" in problem["reason"]
        with serving([rig], tmp_path, influx=right) as twin:
            twin.wait_until_done(8)
        assert len(list(read_history(right, rig.site, None, None))) == 8
    assert "ng-word" not in caplog.text + problem["reason"]
    assert b"r1ght" not in (tmp_path / "rig.sqlite").read_bytes()


def test_a_server_that_is_not_influxdb_makes_no_point_count_as_refused(rig, tmp_path):
    """Our own API answers 400 to every body that is not JSON."""
    with serving([rig], tmp_path) as twin, Influx(parse_influx(f"{twin.url}/db")) as client, pytest.raises(InfluxError):
        client.write(["reading value=1", "reading value=2"])


@pytest.mark.parametrize(("elements", "period", "snapshots"), [(100, 3, 67), (7000, 3, 2), (7000, 3600, 18)])
def test_a_large_network_is_not_written_at_every_step(rig, tmp_path, elements, period, snapshots):
    status, half = offline_steps(CLOSURE)[0].status, np.zeros(elements // 2)
    steps = [Step(1e9 + period * index, (), status, (), None, half, half, None, None) for index in range(600)]
    with Journal(tmp_path, "rig") as journal:
        for first in range(0, 600, 50):
            journal.results.add(range(0), steps[first : first + 50], [], register_layout(journal.database, rig), None)
        assert journal.database.rows("SELECT count(*) FROM snapshots") == [(snapshots,)]
