import re
from pathlib import Path

from simulator import read_scenario, simulate
from simulator.examples import RIG

PAGE = (Path(__file__).parents[2] / "docs" / "reference" / "simulator.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_manuals_scenario_closes_its_pipe(rig, tmp_path):
    (tmp_path / "scenario.toml").write_text(block("toml"))
    salt = simulate(rig, read_scenario(tmp_path / "scenario.toml", rig))["TDS1"]
    assert abs(salt.iloc[-50:].mean() / salt.iloc[450:500].mean() - 1) > 0.15


def test_the_manuals_python_runs(monkeypatch, capsys):
    monkeypatch.chdir(RIG)
    exec(block("python"), {})
    assert 5 < float(capsys.readouterr().out) < 50
