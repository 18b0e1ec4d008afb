"""The files and messages of utilities' loggers and gateways."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from tests.support.watching import Watched, variant
from twin.errors import InputError, InputWarning
from twin.model import load_model
from twin.readings.messages import MessageReader
from twin.readings.reading import Reading
from twin.readings.table import read_table, readings_of

CASES = Path(__file__).parents[2] / "cases"
DMA = CASES / "dma"
MIDNIGHT, NINE = 1772409600.0, 1772442000.0
# Encoded by pysparkplug 0.6.1. The birth names Inputs/PB (47.1, a float) and Inputs/Q (-9, 16 bits) at 09:00:00.
# The data have only aliases: 46.5 at 09:00:03 and -11 at 09:00:06.
BIRTH = bytes.fromhex(
    "0880b59aeeca33121b0a09496e707574732f504210011880b59aeeca3320096566663c4212190a08496e707574732f5110021880b59aeeca33"
    "200250f7ff0312150a054f7468657210031880b59aeeca33200c7a01781801"
)
DATA = bytes.fromhex("08a8fb9aeeca33120e100118b8cc9aeeca336500003a42120d100218f0e39aeeca3350f5ff031802")


@pytest.fixture(scope="module")
def dma():
    return load_model(DMA / "site.toml")


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return [folder / f"{name}.csv" for name in files]


def test_a_long_file_that_begins_with_a_logger_which_the_site_does_not_list():
    folder = CASES / "long-file-unlisted-logger"
    with pytest.warns(InputWarning, match="Mill Lane"):
        table = read_table(folder / "log.csv", load_model(folder / "site.toml"))
    assert table.count().to_dict() == {"PB": 24, "PC": 24}


def test_a_long_file_with_its_own_headers_and_a_column_of_quantities(dma, tmp_path):
    sensors = {"PB": {"column": "L7", "quantity": "pressure"}, "Q": {"column": "L7", "quantity": "flow"}}
    columns = {"sensor_column": "asset", "value_column": "avg", "quantity_column": "channel"}
    rows = "".join(
        f"2026-03-02 00:{m}:00,L7,pressure,1,47.{m}\n2026-03-02 00:{m}:00,L7,flow,2,9.{m}\n" for m in (15, 30)
    )
    files = write(tmp_path, log=f"stamp,asset,channel,min,avg\n{rows}")
    table = read_table(files, variant(dma, sensors=sensors, readings=columns))
    assert table.to_dict("list") == {"Q": [9.15, 9.3], "PB": [47.15, 47.3]}


def test_one_column_name_in_two_files_is_refused_until_each_sensor_names_its_file(dma, tmp_path):
    files = write(tmp_path, Pressures="time,n1\n2026-03-02 00:00,47\n", Demands="time,n1\n2026-03-02 00:00,131\n")
    with pytest.raises(InputError, match=r"Pressures\.csv.*Demands\.csv.*`file`|Demands\.csv.*Pressures\.csv.*`file`"):
        read_table(files, variant(dma, sensors={"PB": {"column": "n1"}}))
    with pytest.raises(InputError, match="`file`"):
        read_table(files[1:], variant(dma, sensors={"PB": {"column": "n1"}, "Q": {"column": "n1"}}))
    sensors = {"PB": {"column": "n1", "file": "Pressures*.csv"}, "Q": {"column": "n1", "file": "Demands.csv"}}
    assert read_table(files, variant(dma, sensors=sensors)).to_dict("list") == {"Q": [131.0], "PB": [47.0]}


def test_a_files_numbers_may_be_scaled(dma, tmp_path):
    model = variant(dma, sensors={"PB": {"file_scale": 6.25, "file_offset": -25.0}})
    assert read_table(write(tmp_path, log="time,PB\n2026-03-02 00:00,12\n"), model)["PB"].tolist() == [50.0]


def test_a_calibration_file_with_decimal_commas(dma):
    table = read_table(DMA / "decimal-comma.dat", dma)
    assert table["PB"].tolist() == [47.9, 41.2]
    assert (table.index[1] - table.index[0]).total_seconds() == 6.5 * 3600


def test_a_flow_meter_in_cubic_metres_is_told_to_be_a_total_and_then_gives_its_flow(tmp_path):
    with pytest.raises(InputError, match='measures = "volume"'):
        load_model(DMA / "totaliser.toml")
    shutil.copy(DMA / "net.inp", tmp_path)
    (tmp_path / "site.toml").write_text((DMA / "totaliser.toml").read_text().replace('"flow"', '"volume"'))
    model = load_model(tmp_path / "site.toml")
    assert read_table(DMA / "totaliser.csv", model)["Q"].iloc[1] == pytest.approx(2.73 * 12)
    run = Watched(model, list(readings_of(read_table(DMA / "totaliser.csv", model, totals=True))))
    compared = [each for step in run.steps[3:] for each in step.comparisons if each.sensor == "Q"]
    assert len(compared) == 21 and run.alerts == []
    assert max(abs(each.value - each.predicted) for each in compared) < 1  # m3, of a total of 5,000


def test_a_total_rolls_over_and_is_reset(dma, tmp_path):
    rows = "".join(f"2026-03-02 0{hour}:00,{total}\n" for hour, total in enumerate([99960, 99990, 20, 50, 0, 30]))
    model = variant(dma, sensors={"Q": {"measures": "volume", "unit": "m3"}})
    flows = read_table(write(tmp_path, log=f"time,Q\n{rows}"), model)["Q"]
    np.testing.assert_allclose(flows, [np.nan, 30, 30, 30, np.nan, 30])


@pytest.mark.parametrize("keys", [{}, {"value_path": "[0].value"}, {"value_path": "[*].value"}], ids=str)
def test_every_reading_of_an_array_is_kept(dma, keys):
    reader, payload = MessageReader(variant(dma, sensors={"PB": keys}).site), (DMA / "array-payload.json").read_bytes()
    expected = [Reading(MIDNIGHT, "PB", 47.1), Reading(MIDNIGHT + 300, "PB", 47.0)]
    assert reader.read("pipetwin/dma/sensors/PB", payload, NINE, False) == (expected, [])


@pytest.mark.parametrize(("ts", "expected"), [(1000 * MIDNIGHT, MIDNIGHT), ("2026-03-02T00:00Z", MIDNIGHT), (86, NINE)])
def test_a_time_under_ts_is_taken_unless_it_counts_from_the_devices_start(dma, ts, expected):
    payload = json.dumps({"ts": ts, "value": 1}).encode()
    assert MessageReader(dma.site).read("pipetwin/dma/sensors/Q", payload, NINE, False)[0][0].time == expected


def test_sparkplug_metrics_by_name_and_by_alias(dma):
    topic = "spBv1.0/water/DDATA/gate/dma"
    site = variant(dma, sensors={name: {"topic": topic, "metric": f"Inputs/{name}"} for name in ("PB", "Q")}).site
    reader, birth = MessageReader(site), topic.replace("DDATA", "DBIRTH")
    assert {topic, birth} <= set(reader.topics)
    assert "rebirth" in reader.read(topic, DATA, NINE, False)[1][0]
    assert reader.read(birth, BIRTH, NINE, False) == ([Reading(NINE, "PB", 47.1), Reading(NINE, "Q", -9)], [])
    assert reader.read(topic, DATA, NINE, False) == ([Reading(NINE + 3, "PB", 46.5), Reading(NINE + 6, "Q", -11)], [])
    assert "not Sparkplug B" in reader.read(topic, DATA[:20], NINE, False)[1][0]


def test_a_meter_that_sends_its_zero_once_holds_it():
    model = load_model(CASES / "quiet-meter" / "site.toml")
    run = Watched(model, list(readings_of(read_table(CASES / "quiet-meter" / "log.csv", model))))
    assert (run.alerts, run.twin.status.set_aside) == ([], ())


@pytest.mark.parametrize(
    "stray",
    [
        '<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>',
        "".join(f'<row r="{row}"><c r="XFD{row}"><v>1</v></c></row>' for row in range(3, 20_003)),
    ],
    ids=["a row numbered two thousand million", "cells in the last column"],
)
def test_a_workbook_with_stray_cells_is_refused_with_the_limit(dma, tmp_path, stray):
    book = openpyxl.Workbook()
    for row in (["time", "Q"], ["2026-03-02 00:00", 9.1]):
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "log.xlsx", "w") as edited:
        for name in plain.namelist():
            edited.writestr(name, plain.read(name).replace(b"</sheetData>", f"{stray}</sheetData>".encode()))
    with pytest.raises(InputError, match=r"reaches past .*\d,\d{3},\d{3}"):
        read_table(tmp_path / "log.xlsx", dma)


def test_a_key_of_twenty_thousand_parts_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text(".".join("a" * 20_000) + " = 1\n")
    with pytest.raises(InputError, match=r"line 1: a key has more than \d+ parts"):
        load_model(tmp_path / "site.toml")


@pytest.mark.parametrize("diameter", ["inf", "1e-300"])
def test_an_absurd_diameter_is_refused(tmp_path, diameter):
    (tmp_path / "net.inp").write_text((DMA / "net.inp").read_text().replace("600 150", f"600 {diameter}"))
    with pytest.raises(InputError, match=r'line 10.*"P2".*limit'):
        load_model(shutil.copy(DMA / "site.toml", tmp_path))
