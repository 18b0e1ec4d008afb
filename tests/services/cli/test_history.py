"""`import`, `export` and `backup`."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from services.journal import Journal
from services.journal.readings import as_arrivals
from simulator.examples import RIG
from tests.support.recordings import CLOSURE, SITE, offline_alerts, recording, site_file
from tests.support.servers import InfluxDB
from tests.support.service import serving
from twin.readings.reading import Reading

LOG = RIG / "runs" / f"{CLOSURE}.csv"
NAMES = ["=SUM(A1)", "a,b;c", 'say "x"', "\u062f\u0628\u06cc", "1"]
MORE_SENSORS = "".join(
    f"\n[sensors.'{name}']\nmeasures = 'flow'\nlink = 'OUTLET'\nunit = 'L/s'\nscale = 2\nclock_offset = {index * 100}\n"
    for index, name in enumerate(NAMES)
)


def stored(data):
    with Journal(data, "rig", create=False) as journal:
        return list(journal.readings.between())


def test_a_log_reaches_the_journal_and_influxdb_and_a_second_import_changes_nothing(pipetwin, tmp_path):
    data = tmp_path / "data"
    with InfluxDB(tmp_path) as influx:
        first = pipetwin("import", SITE, LOG, "--data", data, "--influx", influx.url)
        assert "Added 9,608 readings" in first.out and "Sent 9,608 points" in first.out
        assert "Storing" in first.err
        before = (data / "rig.sqlite").read_bytes()
        second = pipetwin("import", SITE, LOG, "--data", data, "--influx", influx.url)
        assert "9,608 were there already" in second.out and "Sent 0 points" in second.out
        assert (data / "rig.sqlite").read_bytes() == before
        assert influx.count() == 9608
        for name, source in (("journal.csv", ("--data", data)), ("influx.csv", ("--influx", influx.url))):
            assert pipetwin("export", SITE, "--out", tmp_path / name, *source).status == 0
    assert stored(data) == sorted(recording(CLOSURE))
    assert (tmp_path / "journal.csv").read_text() == (tmp_path / "influx.csv").read_text()

    down = pipetwin("import", SITE, LOG, "--data", tmp_path / "other", "--influx", influx.url)
    assert (down.status, "The readings are in the journal" in down.err) == (1, True)
    assert pipetwin("export", SITE, "--out", tmp_path / "influx.csv", "--influx", influx.url).status == 1
    assert (tmp_path / "journal.csv").read_text() == (tmp_path / "influx.csv").read_text()


@pytest.mark.slow
def test_a_running_twin_judges_a_newer_log_keeps_an_older_one_as_history_and_is_backed_up(rig, pipetwin, tmp_path):
    older = tmp_path / "older.csv"
    older.write_text("time,Q,TDS1\n2026-03-01T09:00:00Z,5,900\n2026-03-01T09:00:03Z,6,950\n")
    with serving([rig], tmp_path / "data") as twin:
        for log in (LOG, older):
            assert pipetwin("import", SITE, log, "--data", tmp_path / "data").status == 0
        twin.wait_until_done(9612)
        assert (twin.alerts(), twin.pipeline()["late"]) == (offline_alerts(CLOSURE), 0)
        assert twin.get("/api/v1/sites/rig/series", sensor="Q", points=20)["min"][0] == 5
        assert pipetwin("backup", SITE, "--data", tmp_path / "data", "--out", tmp_path / "copy").status == 0
    with serving([rig], tmp_path / "copy") as twin:
        assert (twin.alerts(), twin.pipeline()["readings"]) == (offline_alerts(CLOSURE), 9612)


def test_values_that_differ_from_the_stored_ones_are_told(pipetwin, tmp_path):
    for value in (5, 6):
        (tmp_path / "log.csv").write_text(f"time,Q\n2026-03-01T09:00:00Z,{value}\n")
        outcome = pipetwin("import", SITE, tmp_path / "log.csv", "--data", tmp_path, "--history-only")
    assert "1 readings differ" in outcome.err
    assert [reading.value for reading in stored(tmp_path)] == [5]


def test_bad_input_is_named_and_stores_nothing(pipetwin, tmp_path):
    (tmp_path / "elapsed.csv").write_text("elapsed (s),Q\n0,5\n3,6\n")
    for arguments, cause in [
        (("import", SITE, RIG / "table1-calibration.csv"), "has no times"),
        (("import", SITE, tmp_path / "elapsed.csv"), "has no dates"),
        (("export", SITE, "--out", tmp_path / "out.csv"), "has no journal"),
        (("export", SITE, "--out", tmp_path / "rig.sqlite"), "ends in .csv"),
        (("export", SITE, "--out", tmp_path / "out.csv", "--start", "soon"), "is not a time"),
        (("backup", SITE, "--out", tmp_path / "copy"), "has no journal"),
    ]:
        outcome = pipetwin(*arguments, "--data", tmp_path / "data")
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["elapsed.csv"]


@pytest.mark.filterwarnings("ignore::twin.errors.InputWarning")
@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dictionaries(
        st.tuples(st.integers(1_500_000_000 * 10**6, 1_790_000_000 * 10**6), st.sampled_from(["Q", *NAMES])),
        st.floats(-800, 1e29) | st.integers(-800, 10**6).map(lambda number: number / 1000),
        min_size=1,
        max_size=30,
    )
)
@pytest.mark.slow
def test_export_then_import_loses_nothing(pipetwin, tmp_path_factory, values):
    folder = tmp_path_factory.mktemp("round")
    site = site_file(folder, more=MORE_SENSORS)
    readings = sorted(Reading(time / 1e6, sensor, value) for (time, sensor), value in values.items())
    with Journal(folder / "a", "rig") as journal:
        journal.readings.add(as_arrivals(readings, 0.0, 0, 0))
    assert pipetwin("export", site, "--data", folder / "a", "--out", folder / "out.csv").status == 0
    outcome = pipetwin("import", site, folder / "out.csv", "--data", folder / "b")
    assert outcome.status == 0, outcome.err
    assert stored(folder / "b") == readings, outcome.err
