import numpy as np

from tests.support.networks import third_party
from tests.support.quality import model_of
from tests.support.sketch import sketch
from tests.support.town_runs import gauged
from twin.model import load_model
from twin.model.zones import cut_zones, follow_meters
from twin.network.solver import Solver
from twin.network.state import Moment


def test_meters_and_closed_pipes_cut_the_network():
    wn = sketch({"R": 10}, {"A": 0.001, "B": 0.002, "C": 0.003, "D": 0.0}, "R-A A-B B-C A-C R-D")
    wn.get_link("A-C").initial_status = "Closed"
    meters = {name: {"measures": "flow", "link": name, "unit": "L/s"} for name in ("R-A", "A-B")}
    zones = cut_zones(model_of(wn, sensors=meters))
    assert zones.of_node.tolist() == [0, 1, 1, -1, -1]
    np.testing.assert_allclose(zones.mean_demand, [0.001, 0.005])


def test_a_zones_pattern_is_epanets_demand():
    model = gauged("Net3", 0, telemetry=True)
    zones, solver = cut_zones(model), Solver(model.network)
    for time in (0, 5 * 3600, 40 * 3600):
        consumption = zones.total(solver.solve(moment=Moment(time)).consumption)
        np.testing.assert_allclose(zones.pattern(time) * zones.mean_demand, consumption, rtol=1e-4)


def test_bristol_has_the_utilitys_eight_zones():
    zones = cut_zones(load_model(third_party("bristol/26.toml")))
    assert sorted(zones.names) == ["2287", "2293_2294", "2296", "2301_2303", "2302", "2304", "2332", "8315"]


def test_demand_follows_meters_in_series():
    by_factor = np.array([[4.0, 6.0, 0.0], [0.0, 6.0, 0.0]])
    np.testing.assert_allclose(
        follow_meters(by_factor, np.array([5.0, 3.0]), 1e-6 * np.eye(2)), [0.5, 0.5, 0], atol=1e-5
    )
