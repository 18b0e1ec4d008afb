import sqlite3
import threading
from contextlib import closing

import pytest

from services.journal import Journal, JournalError, journal_path, rejects
from services.journal.backup import back_up
from services.journal.readings import as_arrivals
from services.journal.rejects import Reject
from twin.errors import InputError
from twin.readings.reading import Reading


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path, "rig") as journal:
        yield journal


def add(journal, readings, packet=0):
    return journal.readings.add(as_arrivals(readings, 2e9, packet, 0))


def test_readings_come_back_in_order_of_time_across_pages(journal):
    readings = [Reading(1e9 + step / 4, name, step * 0.1) for step in range(4000) for name in "cab"]
    assert add(journal, readings[::-1]).added == 12_000
    assert list(journal.readings.between()) == sorted(readings)
    assert list(journal.readings.between(1e9 + 1, 1e9 + 2, ["b"])) == sorted(readings)[13:27:3]
    assert journal.readings.span() == (1e9, 1e9 + 999.75)
    assert journal.readings.span(0, 1) is None


def test_one_moment_is_one_key_however_it_is_computed(journal):
    time = 1772442003.123
    add(journal, [Reading(time, "Q", 1.0)])
    assert add(journal, [Reading(time + 2.4e-7, "Q", 1.0)]) == (0, [])
    assert [each.value for each in add(journal, [Reading(time, "Q", 2.0)]).conflicts] == [2.0]
    assert list(journal.readings.between()) == [Reading(time, "Q", 1.0)]


def test_an_old_log_does_not_replace_a_sensors_latest_reading(journal):
    add(journal, [Reading(2e9, "Q", 1.0)])
    add(journal, [Reading(1e9, "Q", 2.0), Reading(1e9, "P", 3.0)], packet=None)
    assert {name: latest.value for name, latest in journal.readings.latest().items()} == {"Q": 1.0, "P": 3.0}


def test_a_commit_on_a_full_disk_stores_none_of_its_rows(journal):
    with journal.database.write() as transaction:
        transaction.run("PRAGMA max_page_count = 40")
    with pytest.raises(JournalError, match="disk is full"):
        add(journal, [Reading(step, "Q", 0.5) for step in range(20_000)])
    assert journal.readings.span() is None
    assert add(journal, [Reading(1, "Q", 0.5)]).added == 1


def test_only_the_latest_rejects_are_kept_and_all_are_counted(journal, monkeypatch):
    monkeypatch.setattr(rejects, "KEPT", 3)
    journal.readings.add([], [Reject(index, "topic", "\ud800", f"reason {index}") for index in range(10)])
    assert [reject.reason for reject in journal.rejects.recent()] == ["reason 9", "reason 8", "reason 7"]
    assert journal.database.rows("SELECT max(seq) FROM rejects") == [(10,)]


def test_runs_and_notes(journal):
    book = journal.notebook
    run = book.start_run("first", 10.0)
    with pytest.raises(InputError, match='"first" is still going'):
        book.start_run("second", 11.0)
    assert book.stop_run(run.id, 20.0) == book.stop_run(run.id, 30.0) == run._replace(end=20.0)
    assert book.stop_run(10**30, 20.0) is None
    assert [run.name for run in (book.start_run("second", 21.0), *book.runs())] == ["second", "first", "second"]
    notes = [book.add_note(time, f"at {time}") for time in (15.0, 12.0, 25.0)]
    assert book.notes(10, 20) == [notes[1], notes[0]]


def test_one_process_at_a_time_serves_a_site(journal, tmp_path):
    journal.claim()
    with Journal(tmp_path, "rig") as second:
        with pytest.raises(InputError, match="another pipetwin is serving"):
            second.claim()
        journal.close()
        second.claim()


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [("PRAGMA user_version = 99", "format 99.*Upgrade"), ("PRAGMA application_id = 1", "not a pipetwin journal")],
)
def test_a_file_that_this_release_does_not_know_is_left_as_it_is(tmp_path, statement, complaint):
    Journal(tmp_path, "rig").close()
    path = journal_path(tmp_path, "rig")
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(statement)
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint):
        Journal(tmp_path, "rig")
    assert path.read_bytes() == before


def test_a_damaged_file_is_named(tmp_path):
    journal_path(tmp_path, "rig").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=r"rig\.sqlite.*is damaged.*pipetwin restore"):
        Journal(tmp_path, "rig")


def test_a_backup_taken_during_writes_is_one_whole_moment(journal, tmp_path):
    stop = threading.Event()

    def write():
        step = 0
        while not stop.is_set():
            add(journal, [Reading(step := step + 1, "Q", 0.5) for _ in range(500)])

    add(journal, [Reading(-step, "Q", 0.5) for step in range(500)])
    writer = threading.Thread(target=write)
    writer.start()
    try:
        for _ in range(5):
            back_up(journal, tmp_path / "copy")
    finally:
        stop.set()
        writer.join()
    assert [path.name for path in (tmp_path / "copy").iterdir()] == ["rig.sqlite"]
    with Journal(tmp_path / "copy", "rig") as copy:
        kept = list(copy.readings.between())
        assert copy.database.rows("PRAGMA integrity_check") == [("ok",)]
    assert kept == list(journal.readings.between())[: len(kept)]
    assert len(kept) >= 500 and len(kept) % 500 == 0
    with pytest.raises(InputError, match="in use"):
        back_up(journal, tmp_path)
