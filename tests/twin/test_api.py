import doctest
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from simulator.examples import RIG
from twin.readings.frame import table_of
from twin.readings.table import read_table

MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "python.md"


def test_the_manuals_examples_run(pipetwin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert pipetwin("example", "rig").status == 0
    outcome = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 20
    assert not outcome.failed


def test_every_export_exists_and_is_in_the_manual():
    assert all(callable(getattr(twin, name)) and f"`{name}`" in MANUAL.read_text() for name in twin.__all__)


def test_importing_the_package_does_not_load_the_numerics():
    subprocess.run([sys.executable, "-c", "import sys, twin.errors; sys.exit('numpy' in sys.modules)"], check=True)


@pytest.mark.parametrize("name", ["table1-calibration.csv", "runs/healthy.csv"])
def test_a_frame_in_any_shape_is_read_as_its_file_is(rig, name):
    expected, wide = read_table(RIG / name, rig), pd.read_csv(RIG / name)
    key = wide.columns[0]
    for frame in wide, wide.set_index(key), wide.melt(key, var_name="sensor"):
        table = table_of(frame, rig.site)
        assert table.index.tolist() == expected.index.tolist()
        np.testing.assert_array_equal(table[expected.columns], expected)


def test_times_without_a_zone_are_the_sites(rig):
    site = rig.site.model_copy(update={"timezone": "Asia/Tehran"})
    table = table_of(pd.DataFrame({"time": ["2026-03-02 12:30"], "Q": [1.0]}), site)
    assert table.index[0] == pd.Timestamp("2026-03-02 09:00Z")


def test_what_is_left_out_of_a_frame_is_told(rig):
    frame = pd.DataFrame({"PZ22": [0.6, 0.6], "Q": [-9999, 12.0]})
    with pytest.warns(twin.InputWarning) as told:
        table = table_of(frame, rig.site)
    assert 'Did you mean "PZ2"' in str(told[0].message)
    assert "placeholders" in str(told[1].message)
    np.testing.assert_array_equal(table, [[np.nan], [12.0]])


@pytest.mark.parametrize(
    ("readings", "options", "cause"),
    [
        (pd.DataFrame({"Q": ["much"]}), {}, "not a number"),
        (pd.DataFrame({"time": [0, 60], "Q": [1, 2]}), {}, "no date"),
        (pd.DataFrame({"time": ["noon"], "Q": [1]}), {}, "cannot be read"),
        (pd.DataFrame([[1, 2]], columns=["Q", "Q"]), {}, "two columns"),
        (pd.DataFrame({"flow": [1]}), {}, "no sensor is called"),
        (pd.DataFrame(), {}, "no readings"),
        (pd.DataFrame({"Q": []}, pd.DatetimeIndex([])), {}, "no readings"),
        ([1, 2], {}, "must be a DataFrame"),
        (pd.DataFrame({"Q": [20]}), {"method": "best"}, "no method"),
        (pd.DataFrame({"Q": [0]}), {"method": "eq1"}, "all are zero"),
        (pd.DataFrame({"Q": [20]}), {"start": {"k_long": np.nan}}, "finite"),
        (pd.DataFrame({"Q": [20]}), {"sensors": {"Q": {"measures": "flow", "link": "OUT", "unit": "L/s"}}}, "a node"),
    ],
)
def test_bad_input_names_its_cause(rig, readings, options, cause):
    with pytest.raises(twin.InputError, match=cause):
        twin.calibrate(rig, readings, **options)
