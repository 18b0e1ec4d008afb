"""The manual's page, followed up to its dry run."""

import re
import tomllib
from pathlib import Path

from twin.site.file import Site

DOCS = Path(__file__).parents[3] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_page_leads_to_an_alert_at_the_leak(pipetwin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "connect-your-rig.md"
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


def test_the_firmware_examples_are_valid():
    site = Site.model_validate({"name": "a", "network": "a.inp"} | tomllib.loads(blocks("readings.md", "toml")[0]))
    assert site.sensors["T"].value_path == ("DS18B20", "Temperature")
