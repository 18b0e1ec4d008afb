"""Backups, damage, an emptied InfluxDB, and edits of a site that is being served."""

import shutil

import pytest

from services.influx import forwarder
from services.journal import Journal, journal_path
from services.journal.readings import as_arrivals
from services.service import Service
from services.settings import Settings
from tests.support.recordings import SITE, recording, site_file
from tests.support.servers import InfluxDB, wait_for
from tests.support.service import serving
from twin.errors import InputError
from twin.model import load_model

READINGS = recording("healthy")[:4000]


@pytest.fixture
def crashed(tmp_path, pipetwin):
    """The folder of a journal that crashed with a write-ahead log, and beside it a backup of its first 1,000 rows."""
    with Journal(tmp_path / "live", "rig") as journal:
        journal.readings.add(as_arrivals(READINGS[:1000], 0.0, 0, 0))
        assert pipetwin("backup", SITE, "--data", tmp_path / "live", "--out", tmp_path / "backup").status == 0
        journal.database.rows("PRAGMA wal_checkpoint(TRUNCATE)")
        journal.readings.add(as_arrivals(READINGS[1000:], 0.0, 0, 0))
        return shutil.copytree(tmp_path / "live", tmp_path / "data")


def stored(data):
    with Journal(data, "rig") as journal:
        journal.database.check()
        return list(journal.readings.between())


def spoil(path):
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2] + b"\xff" * (len(content) - len(content) // 2))


def test_restore_after_a_crash_gives_the_backup_and_keeps_the_old_journal(crashed, tmp_path, pipetwin):
    assert pipetwin("restore", SITE, "--data", crashed, "--from", tmp_path / "backup").status == 0
    assert stored(crashed) == sorted(READINGS[:1000])
    assert stored(next(crashed.glob("replaced-*"))) == sorted(READINGS)


def test_a_backup_that_is_copied_back_by_hand_does_not_meet_the_old_log(crashed, tmp_path):
    shutil.copy(tmp_path / "backup" / "rig.sqlite", crashed)
    assert stored(crashed) == sorted(READINGS[:1000])


def test_restore_refuses_a_damaged_backup_and_a_journal_that_is_being_served(crashed, tmp_path, pipetwin):
    restore = ("restore", SITE, "--data", crashed, "--from", tmp_path / "backup")
    with Journal(crashed, "rig") as journal:
        journal.claim()
        assert "another pipetwin is serving" in pipetwin(*restore).err
    spoil(tmp_path / "backup" / "rig.sqlite")
    assert "is damaged" in pipetwin(*restore).err
    assert stored(crashed) == sorted(READINGS)


def test_a_damaged_journal_replaces_no_backup_and_is_not_served(crashed, tmp_path, pipetwin, rig):
    stored(crashed)
    spoil(journal_path(crashed, "rig"))
    outcome = pipetwin("backup", SITE, "--data", crashed, "--out", tmp_path / "backup")
    assert (outcome.status, "is damaged" in outcome.err, "pipetwin restore" in outcome.err) == (2, True, True)
    assert stored(tmp_path / "backup") == sorted(READINGS[:1000])
    with pytest.raises(InputError, match="is damaged"):
        Service([rig], Settings(data=crashed))


def test_a_journal_cut_to_nothing_is_not_taken_for_a_new_one(crashed):
    journal_path(crashed, "rig").write_bytes(b"")
    with pytest.raises(InputError, match="is damaged: it is empty"):
        Journal(crashed, "rig")


def test_an_emptied_influxdb_is_refilled_by_itself_or_on_request(rig, tmp_path, monkeypatch, pipetwin):
    monkeypatch.setattr(forwarder, "_HEARTBEAT", 0.5)
    with InfluxDB(tmp_path / "influx") as influx:
        with serving([rig], tmp_path, influx=influx.url) as twin:
            twin.site.add(READINGS[:80])
            wait_for(lambda: influx.count() == 80 and twin.site.outbox.last_beat)
            influx.query("DROP DATABASE pipetwin")
            wait_for(lambda: influx.count() == 80, 30)
        influx.query('DROP MEASUREMENT "reading"')
        assert pipetwin("refill", SITE, "--data", tmp_path, "--influx", influx.url).status == 0
        assert influx.count() == 80


def test_serve_takes_up_an_edit_and_keeps_the_old_site_where_the_new_is_wrong(tmp_path):
    path = site_file(tmp_path)
    text = path.read_text()
    with Service([load_model(path)], Settings(data=tmp_path, port=0, mqtt_port=0), [path]) as service:
        site = service.sites["rig"]
        site.add(READINGS[:400])
        wait_for(lambda: site.step)
        path.write_text(text.replace('node = "C2"', 'node = "nowhere"'))
        assert "nowhere" in wait_for(lambda: site.problems.present.get("site"))
        assert site.model.site.sensors["PZ3"].node == "C2"
        path.write_text(text.replace("[sensors.Q]", "[sensors.Q_out]").replace('unit = "L/min"', 'unit = "L/s"', 1))
        wait_for(lambda: "Q_out" in site.model.gauges and "site" not in site.problems.present)
        flows = [each.value / 60 for each in READINGS[:400] if each.sensor == "Q"]
        assert [each.value for each in site.journal.readings.between(sensors=["Q_out"])] == pytest.approx(flows)
        site.add(each for each in READINGS[400:800] if each.sensor != "Q")
        wait_for(lambda: site.step and site.step.time > READINGS[600].time)
