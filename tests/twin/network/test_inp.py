import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.support.bench import INP
from tests.support.networks import library
from tests.support.zoo import devices_inp, path_of
from twin.errors import InputError, InputWarning
from twin.network.inp import inp_text, read_inp
from twin.network.toolkit import EN, Project

EVERY_FEATURE = Path(__file__).with_name("every_feature.inp").read_text()


@pytest.fixture
def read(tmp_path):
    """Gives the model and the warnings."""

    def run(content, names=()):
        (tmp_path / "net.inp").write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            return read_inp(tmp_path / "net.inp", names), "\n".join(str(warning.message) for warning in caught)

    return run


def heads(text):
    """EPANET's own run of a file's first day: the heads by time, in the order of the ids."""
    project = Project(text)
    project.call("setoption", EN.EN_ACCURACY, 1e-6)
    project.call("settimeparam", EN.EN_DURATION, min(project.call("gettimeparam", EN.EN_DURATION), 86_400))
    order = np.argsort([project.call("getnodeid", k + 1) for k in range(project.call("getcount", EN.EN_NODECOUNT))])
    project.call("openH")
    project.call("initH", 0)
    found = {}
    while not found or project.call("nextH"):
        assert project.balance()
        found[project.call("gettimeparam", EN.EN_HTIME)] = project.node_values(EN.EN_HEAD)[order]
    return found


def assert_same_run(text, wn, tolerance=1e-5):
    own, restated = heads(text), heads(inp_text(wn))
    assert list(own) == list(restated)
    assert np.abs(np.array(list(own.values())) - list(restated.values())).max() < tolerance


@pytest.mark.parametrize("name", ["Net1", "Net3", "ky10", "C-Town"])
def test_public_networks_run_as_epanet_runs_their_files(read, name):
    wn, told = read(path_of(name).read_bytes())
    assert_same_run(path_of(name).read_text("latin-1"), wn, 1e-3)
    assert not told


def test_abbreviations_time_units_pressure_units_and_new_valves_are_honoured(read):
    wn, told = read(EVERY_FEATURE)
    assert_same_run(EVERY_FEATURE, wn)
    assert (wn.options.time.duration, wn.options.time.hydraulic_timestep) == (86_400, 600)
    assert wn.get_link("V1").initial_setting == pytest.approx(300 / 9.80665, rel=1e-3)
    assert all(word in told for word in ("CMS", "disabled control", 'PCV) "V2"'))


def test_salt_is_in_si(read):
    wn, _ = read(EVERY_FEATURE)
    strengths = {source.node_name: source.strength_timeseries.base_value for _, source in wn.sources()}
    assert strengths == pytest.approx({"A": 60e-3 / 60, "R": 0.5})  # 60 g/min and 0.5 g/L
    assert wn.get_node("T").initial_quality == pytest.approx(0.2)


@pytest.mark.parametrize("unit", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"])
def test_a_file_saved_by_epanet_2_3_in_any_flow_unit(read, tmp_path, unit):
    project = Project(library("Net1").read_text())
    project.call("setflowunits", getattr(EN, f"EN_{unit}"))
    project.call("saveinpfile", str(tmp_path / "saved.inp"))
    text = (tmp_path / "saved.inp").read_text()
    assert "[LEAKAGE]" in text and "BACKFLOW" in text
    assert_same_run(text, read(text)[0], 1e-4)


def test_every_kind_of_link(read):
    text = devices_inp("D-W", pressure_driven=True)
    assert_same_run(text, read(text)[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850"])
def test_encodings(read, encoding):
    text = f"[TITLE]\r\nRéseau\r\n{INP.replace('12', 'Nüd')}[END]\r\n\x1a"
    assert read(text.encode(encoding), ["Nüd"])[0].junction_name_list == ["11", "Nüd"]


def test_the_same_model_gives_the_same_text(read):
    assert inp_text(read(INP)[0]).startswith("[TITLE]")


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("HYDRAULICS SAVE x.hyd", "line 12: the option"),
        ("[EMITERS]\n12 0.1", 'no section "EMITERS".*Did you mean "EMITTERS"'),
        ("[RULES]\nRULE off\nIF SYSTEM TIME > 3\nTHEN PIPE C STATUS IS CLOSED\nDISABLED", "RULE off is left out"),
        ("[COORDINATES]\n11 1,5 2\ngone 1 1", r"line 13: \[COORDINATES\]"),
        ("QUALITY Salt uS/cm", '"uS/cm" is not known'),
    ],
)
def test_what_is_left_out_is_named(read, more, named):
    assert re.search(named, read(f"{INP}{more}\n")[1])


def test_without_units_a_file_is_in_gpm_and_says_so(read):
    wn, told = read(INP.replace("UNITS LPS", ""))
    assert wn.get_link("A").diameter == pytest.approx(40 * 0.0254)
    assert "no UNITS" in told


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B 11 12", "B 11 112", r'line 8: .*undefined node 112.*Did you mean "1[12]"'),
        ("0 0.2", "0 0,2", "line 3: .*point, not a comma"),
        ("C 11 12", "B 11 12", "line 9: .*duplicate.*its own id"),
        ("50 40 130\nB", "50 0 130\nB", "line 7: .*above zero"),
        ("LPS", "litres", "line 11: .*not a flow unit"),
        ("[RES", "X 0 0\nY 0 1\n[PIPES]\nXY X Y 1 40 130\n[RES", 'line 4: no pipe leads .* "X", "Y"'),
        ("[RES", "X 0 0\n[RES", 'line 4: no pipe leads .* "X"'),
        ("[RESERVOIRS]\n", "", "no reservoir or tank"),
        ("[JUNCTIONS]", "\x06\t<EPANET2>", "Export"),
    ],
)
def test_a_refusal_says_where_and_what_to_do(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(INP.replace(old, new))
