import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

from simulator.examples import RIG
from tests.support import synthetic
from tests.support.zoo import path_of, plain_epanet
from twin.model import load_model

SITE, FITTED, HELD_OUT = (RIG / name for name in ("site.toml", "table1-calibration.csv", "table1-validation.csv"))


def in_plain_epanet(inp, readings):
    """The relative errors of Q, PZ2 and PZ3, (experiments, 3), with nothing of pipetwin's but the file."""
    with pytest.warns(UserWarning, match="headloss"):
        wn = wntr.network.WaterNetworkModel(str(inp))
    errors = []
    for row in pd.read_csv(readings).itertuples():
        wn.get_node("IN").base_head, wn.get_node("OUT").base_head = row.PZ1, row.PZ4
        results = plain_epanet(wn)
        flow, head = results.link["flowrate"].loc[0, "OUTLET"] * 60_000, results.node["head"].loc[0]
        errors.append([flow / row.Q - 1, head["A2"] / row.PZ2 - 1, head["C2"] / row.PZ3 - 1])
    return np.abs(errors)


def test_the_measured_rig_is_fitted_as_well_as_in_the_paper(pipetwin, tmp_path):
    result = pipetwin("calibrate", SITE, FITTED, "--validate", HELD_OUT, "--out", tmp_path / "rig.inp", "--json").json
    for part, readings, published in ("calibration", FITTED, 3.0), ("validation", HELD_OUT, 5.9):
        confirmed = 100 * in_plain_epanet(tmp_path / "rig.inp", readings)[:, 0].mean()
        assert confirmed <= published
        assert result[part]["Q"]["mape"] == pytest.approx(confirmed, abs=0.01)
    assert [result["parameters"][name]["identifiable"] for name in ("roughness", "k_long")] == [False, True]
    assert result["parameters"]["k_short"]["value"] == pytest.approx(0.9)  # no evidence moves it from the .inp's
    assert all(entry["low"] <= entry["value"] <= entry["high"] for entry in result["parameters"].values())
    assert result["seconds"] > 0 < result["solves"] < 200
    assert result["correlations"]["roughness"]["k_long"] < -0.9
    # As in the paper: the flows follow the minor losses and hardly feel the roughness.
    assert result["sensitivity"]["roughness"]["+50%"] < 0.15
    assert 5 < result["sensitivity"]["all minor_loss"]["+20%"] < result["sensitivity"]["all minor_loss"]["-20%"] < 11


@pytest.mark.slow
def test_the_papers_method_beats_the_papers_objective(pipetwin, tmp_path):
    outcome = pipetwin("calibrate", SITE, FITTED, "--method", "de", "--out", tmp_path / "rig.inp", "--json")
    assert outcome.json["objective"] <= 0.085
    assert outcome.json["objective"] == pytest.approx(in_plain_epanet(tmp_path / "rig.inp", FITTED).sum() / 2, abs=1e-4)
    assert "100%" in outcome.err
    direct = pipetwin("calibrate", SITE, FITTED, "--method", "eq1", "--json").json
    assert 0.99 * outcome.json["objective"] < direct["objective"] <= outcome.json["objective"] + 1e-6
    assert direct["solves"] < outcome.json["solves"] / 50


@pytest.mark.slow
def test_evolution_depends_on_its_seed_and_not_on_its_workers(pipetwin):
    def run(*more):
        result = pipetwin("calibrate", SITE, FITTED, "--method", "de", "--generations", 4, "--json", *more).json
        assert "stopped before it had settled" in result["remarks"][0]
        return result["parameters"], result["solves"]

    assert run("--seed", 1) == run("--seed", 1, "--workers", 2) != run("--seed", 2)


def test_the_summary_and_the_report(pipetwin, tmp_path):
    site = tmp_path / "site.toml"
    shutil.copy(RIG / "rig.inp", tmp_path)
    site.write_text(SITE.read_text().replace("parameters.k_long", 'parameters."<b>[red]$k$"'))
    outcome = pipetwin(
        "calibrate", site, FITTED, "--validate", HELD_OUT, "--compare-laws", "--report", tmp_path / "r.html"
    )
    assert outcome.status == 0
    for expected in ("identify 1 of 3", "<b>[red]$k$", "not identifiable", "Hazen-Williams", "-50%"):
        assert expected in outcome.out
    page = (tmp_path / "r.html").read_text()
    assert page.count("<svg") == 2
    assert "<b>" not in page
    for expected in ("&lt;b&gt;[red]$k$", "residual, mm", "residual, %", "Sensitivity", "Hazen-Williams", "held out"):
        assert expected in page
    assert not re.search(r"<script|<link|https?:", page)


def test_an_earlier_result_is_a_warm_start(pipetwin, tmp_path):
    site = tmp_path / "site.toml"
    shutil.copy(RIG / "rig.inp", tmp_path)
    site.write_text(re.sub(r"\[parameters.k_short][^[]*\[.*\n", "", SITE.read_text()))
    cold = pipetwin("calibrate", site, FITTED, "--json").json
    (tmp_path / "earlier.json").write_text(json.dumps(cold))
    warm = pipetwin("calibrate", site, FITTED, "--start", tmp_path / "earlier.json", "--json").json
    assert warm["solves"] < cold["solves"]
    assert warm["objective"] == pytest.approx(cold["objective"], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "rig.inp"], "would be lost"),
        (["--report", "site.toml"], "would be lost"),
        (["--out", "same", "--report", "same"], "would be lost"),
        (["--out", "nowhere/rig.inp"], "folder that exists"),
        (["--start", "site.toml"], "not the output of"),
        (["--validate", "absent.csv"], "absent.csv"),
        (["--workers", "2"], "for --method de"),
        (["--method", "de", "--salt"], "takes no salt"),
    ],
)
def test_bad_options_change_nothing(pipetwin, tmp_path, monkeypatch, arguments, cause):
    for name in ("site.toml", "rig.inp"):
        shutil.copy(RIG / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    outcome = pipetwin("calibrate", "site.toml", FITTED, *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        name: (RIG / name).read_bytes() for name in ("site.toml", "rig.inp")
    }


@pytest.mark.parametrize(
    "name",
    ["Net1", "Net2", "Net3", "ky4", "ky10", "Anytown", "L-Town", "C-Town", "Richmond"]
    + [pytest.param(name, marks=pytest.mark.slow) for name in ("Net6", "KY17")],
)
@pytest.mark.slow
def test_the_site_that_init_writes_calibrates(pipetwin, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(path_of(name), "network.inp")
    assert pipetwin("init", "network.inp").status == 0
    (site,) = tmp_path.glob("*.toml")
    assert pipetwin("check", site).status == 0
    model = load_model(site)
    truth = synthetic.true_properties(model, [0.9, *model.unknowns.initial[1:]])
    synthetic.recording(model, truth, count=3).to_csv("readings.csv")
    result = pipetwin("calibrate", site, "readings.csv", "--json").json
    assert result["parameters"]["roughness"]["value"] == pytest.approx(0.9, abs=0.01)


def test_healthy_readings_fit_while_two_tanks_are_nearly_full(pipetwin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "cases" / "calibrate-near-full-tanks" / "net.inp", tmp_path)
    assert pipetwin("init", "net.inp").status == 0
    assert pipetwin("simulate", "site.toml", "--out", "r.csv").status == 0
    result = pipetwin("calibrate", "site.toml", "r.csv", "--json").json
    assert not result["remarks"]
    assert max(result["calibration"][name]["rmse"] for name in ("P_A", "P_B")) < 0.1  # twice their noise
