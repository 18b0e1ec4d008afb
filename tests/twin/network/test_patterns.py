"""Patterns with a closing step, and others that do not fit whole days."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.support.networks import library
from tests.support.zoo import plain_epanet
from twin.model import Model, load_model
from twin.network.export import calibrated_inp
from twin.network.inp import inp_text, read_inp
from twin.network.patterns import pattern_warnings, without_closing_steps
from twin.network.solver import Solver
from twin.network.state import Moment

CASE = Path(__file__).parents[2] / "cases" / "pattern-closing-step"
HOUR = 3600


def test_check_names_the_pattern(pipetwin):
    checked = pipetwin("check", CASE / "site.toml", CASE / "log.csv")
    assert checked.status == 0 and checked.err.count("warning:") == 1
    assert 'Pattern "DAY"' in checked.err and "That step is left out" in checked.err


def test_replay_raises_no_alert(pipetwin):
    assert pipetwin("replay", CASE / "site.toml", CASE / "log.csv", "--json").json["alerts"] == []


def test_every_day_is_epanet_s_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = load_model(CASE / "site.toml").network
    expected = plain_epanet(read_inp(CASE / "net.inp")).link["flowrate"]["IN"]
    solver = Solver(network)
    for day in (0, 1, 9):
        states = [solver.solve(moment=Moment(day * 24 * HOUR + time)) for time in expected.index]
        assert [state.flow[network.link_index["IN"]] for state in states] == pytest.approx(list(expected), rel=1e-5)


def test_the_caller_s_model_and_the_exported_file_keep_the_step():
    wn = read_inp(CASE / "net.inp")
    original = inp_text(wn)
    model = Model(load_model(CASE / "site.toml").site, wn)
    assert inp_text(wn) == original
    for each in (model, Model(model.site, model.wn), pickle.loads(pickle.dumps(model))):
        assert calibrated_inp(each, each.network.properties) == original
        assert len(each.wn.get_pattern("DAY").multipliers) == 24


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "ky4"])
def test_published_networks_are_left_alone(name):
    wn = read_inp(library(name))
    assert without_closing_steps(wn) is wn and not list(pattern_warnings(wn))


@pytest.mark.parametrize(
    ("count", "is_closed", "step", "duration", "start", "kept", "warning"),
    [
        (97, True, 0.25, 24, 0, 96, "left out"),
        (169, True, 1, 168, 0, 168, "left out"),
        (8, True, 24, 168, 0, 7, "left out"),
        (25, True, 1, 0, 0, 24, "left out"),
        (24, True, 1, 24, 0, 24, None),
        (7, True, 24, 24, 0, 7, None),
        (6, False, 1, 24, 0, 6, None),
        (55, True, 1, 55, 0, 55, None),
        (25, False, 1, 24, 0, 25, "delete its last value"),
        (25, True, 1, 72, 0, 25, "lasts 25 h"),
        (25, True, 1, 24, 7, 25, "lasts 25 h"),
        (23, False, 1, 24, 0, 23, "make it cover whole days"),
    ],
)
def test_which_patterns_lose_a_step_and_which_get_a_warning(count, is_closed, step, duration, start, kept, warning):
    wn = read_inp(CASE / "net.inp")
    values = np.linspace(0.5, 1.5, count)
    values[-1] = values[0] if is_closed else values[-1]
    wn.get_pattern("DAY").multipliers = values
    wn.options.time.pattern_timestep = step * HOUR
    wn.options.time.duration = duration * HOUR
    wn.options.time.pattern_start = start * HOUR
    wn = without_closing_steps(without_closing_steps(wn))
    assert list(wn.get_pattern("DAY").multipliers) == list(values[:kept])
    assert [warning in text for text in pattern_warnings(wn)] == ([True] if warning else [])
