"""Where plain EPANET 2.3 runs without a warning, the solver agrees. `benchmarks/differential.py` runs many more."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from simulator import Scenario, VirtualRig
from tests.support.networks import library
from tests.support.random_networks import agrees, differences, plain_run, random_inp
from tests.support.watching import Watched
from twin.errors import InputWarning
from twin.model import load_model
from twin.network.inp import inp_text, read_inp
from twin.network.solver import Solver
from twin.readings.table import read_table, readings_of

CASES = Path(__file__).parents[2] / "cases"
DISTRICT = (CASES / "dma" / "net.inp").read_text()
PCV = "[JUNCTIONS]\nV 10\n[VALVES]\nPV V D 100 PCV 80 5\n[PIPES]\nP6 A V 100 100 110\n"


def test_random_networks(tmp_path):
    found = {}
    for seed in range(100, 160):
        (tmp_path / "net.inp").write_text(random_inp(seed))
        found[seed] = differences(tmp_path / "net.inp", 12)
    assert [seed for seed, each in found.items() if each is not None and not agrees(each)] == []
    assert sum(each is not None for each in found.values()) > 40


@pytest.mark.xfail(strict=True, reason="a level control acts a second apart, and a pump that cycles magnifies that")
@pytest.mark.parametrize("seed", [36374, 40222])
def test_random_networks_whose_pumps_cycle(tmp_path, seed):
    (tmp_path / "net.inp").write_text(random_inp(seed))
    assert agrees(differences(tmp_path / "net.inp", 12))


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "ky4", pytest.param("Net6", marks=pytest.mark.slow)])
def test_wntrs_networks(name):
    assert agrees(differences(library(name), 24))


@pytest.mark.parametrize("case", ["two-prvs-no-solution", "speed-pattern-level-control", "statistic-average"])
def test_reported_networks(case):
    assert agrees(differences(CASES / case / "net.inp", 24))


@pytest.mark.parametrize(
    "more",
    [
        "[LEAKAGE]\nP2 20 0.5\n",
        "[OPTIONS]\nBACKFLOW ALLOWED NO\n[JUNCTIONS]\nH 70\n[PIPES]\nP6 D H 100 100 110\n[EMITTERS]\nH 2\n",
        "[RULES]\nRULE big\nIF SYSTEM DEMAND > 20\nTHEN PIPE P4 STATUS IS CLOSED\nELSE PIPE P4 STATUS IS OPEN\n",
        "[RULES]\nRULE low\nIF LINK P1 FLOW < 8.5\nTHEN PIPE P4 STATUS IS CLOSED\nELSE PIPE P4 STATUS IS OPEN\n",
        "[CONTROLS]\nLINK P4 CLOSED IF NODE R BELOW 100\n",
        PCV + "[RULES]\nRULE turn\nIF SYSTEM TIME >= 6\nTHEN VALVE PV SETTING IS 20\n",
    ],
    ids=[
        "leakage",
        "no backflow",
        "a rule on the demand",
        "a rule on a flow",
        "a control on a reservoir",
        "a rule on a positional valve",
    ],
)
@pytest.mark.filterwarnings("ignore:.*positional valve")
def test_what_came_with_epanet_2_3_is_honoured_and_written_back(tmp_path, more):
    own, saved = tmp_path / "net.inp", tmp_path / "saved.inp"
    own.write_text(DISTRICT.replace("[END]", f"{more}[END]"))
    assert agrees(differences(own, 12))
    saved.write_text(inp_text(read_inp(own)))
    runs = [plain_run(path, 12) for path in (own, saved, CASES / "dma" / "net.inp")]
    given, written, bare = (np.array([run[h * 3600][0][ids[0].index("D")] for h in range(12)]) for ids, run, _ in runs)
    assert written == pytest.approx(given, abs=0.01)
    assert "BACKFLOW" in more or np.abs(given - bare).max() > 0.1


def test_a_warm_start_does_not_stall_a_well_pump():
    network = load_model(CASES / "well-pump-stalls" / "site.toml").network
    [state] = [state for state, _ in Solver(network).run(11000) if state.time == 10407]
    assert 1000 * state.flow[network.link_index["WP"]] == pytest.approx(57.3, abs=0.1)
    assert state.head[network.node_index["H"]] == pytest.approx(35.7, abs=0.05)


def test_a_pump_with_a_speed_pattern_stops_at_its_level_and_raises_nothing():
    model = load_model(CASES / "speed-pattern-level-control" / "site.toml")
    tank = model.network.node_index["T"]
    highest = max(state.head[tank] for state, _ in Solver(model.network).run(12 * 3600))
    assert highest - model.network.elevation[tank] == pytest.approx(4.5, abs=0.01)
    table = read_table(CASES / "speed-pattern-level-control" / "epanet.csv", model)
    assert Watched(model, list(readings_of(table))).alerts == []


def test_the_simulator_warns_of_a_pump_that_delivers_nothing(tmp_path):
    weak = "[RESERVOIRS]\nW 0\n[PUMPS]\nU W A HEAD weak\n[CURVES]\nweak 5 10\n[END]"
    (tmp_path / "net.inp").write_text(DISTRICT.replace("[END]", weak))
    model = load_model(shutil.copy(CASES / "dma" / "site.toml", tmp_path))
    with pytest.warns(InputWarning, match="pump U has stalled") as told:
        list(VirtualRig(model, Scenario(duration=3600, interval=600)).run())
    assert len(told) == 1


@pytest.mark.parametrize(("file", "node"), [("long.inp", "Насосная_станция_1"), ("short.inp", "节点一")])
def test_ids_in_a_code_page_are_read_as_written_with_a_warning(file, node):
    with pytest.warns(InputWarning, match="code page|encoding"):
        assert node in read_inp(CASES / "code-page-ids" / file).node_name_list


def test_a_temporary_folder_with_an_accent_is_not_given_to_epanet(tmp_path, monkeypatch):
    """On Windows, EPANET's `fopen` cannot open it."""
    import epanet

    (folder := tmp_path / "José").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    opened, own = [], epanet.EN_open
    monkeypatch.setattr(epanet, "EN_open", lambda *given: opened.append(given[1]) or own(*given))
    with warnings.catch_warnings(action="error", category=InputWarning):
        load_model(CASES / "dma" / "site.toml")
    assert opened and all(path.isascii() for path in opened)
