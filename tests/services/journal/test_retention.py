import time

import pytest

from services.journal import Journal
from services.journal.outbox import Outbox
from services.journal.readings import as_arrivals
from services.journal.retention import prune
from services.live.runner import Runner
from tests.support.recordings import recording
from tests.support.servers import wait_for
from tests.support.service import serving

READINGS = recording("healthy")[:2400]


@pytest.fixture
def journal(rig, tmp_path):
    """Of its readings, 2,000 are judged, and 1,600 arrived long ago."""
    with Journal(tmp_path, "rig") as journal:
        journal.readings.add(
            as_arrivals(READINGS[:1600], 1000.0, 0, 0) + as_arrivals(READINGS[1600:2000], 3000.0, 0, 0)
        )
        runner = Runner(rig, journal, lambda *_: None)
        while runner.advance():
            pass
        runner.save()
        journal.readings.add(as_arrivals(READINGS[2000:], 3000.0, 0, 0))
        yield journal


def left_after(journal, before):
    list(prune(journal.database, before))
    return list(journal.readings.between())


def test_what_is_old_goes_but_not_what_the_twin_still_needs(journal):
    calibrations = journal.results.calibrations()
    assert left_after(journal, 2000.0) == sorted(READINGS[1600:])
    assert len(list(journal.results.comparisons())) == 249 * 5
    assert left_after(journal, time.time() + 10) == sorted(READINGS[2000:])
    assert len(list(journal.results.comparisons())) == 1
    assert journal.results.calibrations() == calibrations != []


def test_what_influxdb_has_not_been_sent_stays(journal):
    outbox = Outbox(journal.database, "http://influx:8086/db")
    outbox.hold_back_retention()
    assert left_after(journal, time.time() + 10) == sorted(READINGS)
    assert len(list(journal.results.comparisons())) == 249 * 5
    outbox.advance({"readings": 800})
    assert left_after(journal, time.time() + 10) == sorted(READINGS[800:])


def test_a_named_run_stays(journal):
    run = journal.notebook.start_run("keep", READINGS[80].time)
    journal.notebook.stop_run(run.id, READINGS[159].time)
    assert left_after(journal, time.time() + 10) == sorted(READINGS[80:160] + READINGS[2000:])
    assert len(list(journal.results.comparisons(end=READINGS[1000].time))) == 50


def test_the_service_prunes_and_its_twin_goes_on(rig, journal, tmp_path):
    with serving([rig], tmp_path, retention=1) as twin:
        wait_for(lambda: twin.site.journal.readings.span()[0] > READINGS[1999].time)
        twin.site.add(recording("healthy")[2400:2800])
        twin.wait_until_done(2800)
        wait_for(lambda: twin.get("/healthz")["status"] == "ok")
