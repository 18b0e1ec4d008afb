"""The guides to a rig and a town, followed up to `serve`."""

import re
import tomllib
from pathlib import Path

import pytest

from twin.site.file import Site

DOCS = Path(__file__).parents[3] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_rigs_guide_leads_to_an_alert_at_the_leak(pipetwin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "guides/connect-your-rig.md"
    commands = [line.split()[1:] for line in "".join(blocks(page, "sh")).splitlines()]
    init, check, simulate, replay = commands[:4]
    site, scenario, salt = blocks(page, "toml")
    Path("bench.inp").write_text(blocks(page, "ini")[0])
    assert pipetwin(*init).status == 0
    Path("site.toml").write_text(site)
    Path("leak.toml").write_text(scenario)
    assert pipetwin(*check)[::2] == (0, "")
    assert pipetwin(*simulate).status == 0
    (alert,) = pipetwin(*replay, "--json").json["alerts"]
    assert (alert["kind"], alert["candidates"][0]["element"]) == ("leak", "E")
    Path("site.toml").write_text(site + salt)
    assert pipetwin(*simulate).status == 0
    assert pipetwin(*replay, "--json").json["fit"]["TDS1"]["mape"] < 5


@pytest.fixture
def town_commands(pipetwin, tmp_path, monkeypatch):
    page = "guides/your-town.md"
    example, _, *commands = [line.split()[1:] for line in "".join(blocks(page, "sh")).splitlines()]
    monkeypatch.chdir(tmp_path)
    assert pipetwin(*example).status == 0
    monkeypatch.chdir("town")
    texts = [*blocks(page, "csv"), *blocks(page, "toml")]
    for name, text in zip(("export.csv", "utility.toml", "week.toml"), texts, strict=True):
        Path(name).write_text(text)
    return commands


def test_the_towns_guide_reads_a_utilitys_export(pipetwin, town_commands):
    checked = pipetwin(*town_commands[0], "--json").json
    assert {name: each["reading"] for name, each in checked["sensors"].items()} == pytest.approx(
        {"QE": 35.05, "PE": 4.05, "P1": 4.25}
    )
    assert checked["warnings"] == []


@pytest.mark.slow
def test_the_towns_guide_leads_to_its_leak(pipetwin, town_commands):
    _, simulate, _, leaks, stored, _ = town_commands
    assert pipetwin(*simulate).status == 0
    [leak] = pipetwin(*leaks, "--json").json["leaks"]
    assert leak["size"] == pytest.approx(3, rel=0.3)
    assert pipetwin(*stored).status == 0


def test_the_firmware_examples_are_valid():
    tables = tomllib.loads(blocks("reference/readings.md", "toml")[0])
    site = Site.model_validate({"name": "a", "network": "a.inp"} | tables)
    assert site.sensors["T"].value_path == ("DS18B20", "Temperature")
