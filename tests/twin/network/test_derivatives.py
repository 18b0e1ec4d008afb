from dataclasses import replace

import numpy as np
import pytest

from tests.support.quality import model_of
from tests.support.zoo import devices_inp, model_from, network_of
from twin.network.derivatives import Linearisation
from twin.network.export import calibrated_model
from twin.network.layout import lay_out
from twin.network.solver import Solver
from twin.network.state import Conditions, LinkStatus

PIPE_PROPERTIES = ("roughness", "minor_loss", "diameter", "loss_factor")
PROPERTIES = (*PIPE_PROPERTIES, "demand_factor", "leak_coefficient")


class Probe:
    """Every head and flow of a small network, or forty of each in a large one."""

    def __init__(self, network, conditions=None, properties=None, noise=(1e-10, 1e-10)):
        self.network, self.solver, self.random = network, Solver(network), np.random.default_rng(1)
        self.conditions = conditions or Conditions()
        self.noise = noise  # the round-off in heads and in flows
        self.state = self.solver.solve(self.conditions, properties)
        self.nodes, self.links = (self.random.permutation(len(ids))[:40] for ids in (network.nodes, network.links))
        count = len(self.nodes)
        of_heads = np.zeros((count + len(self.links), len(network.nodes)))
        of_flows = np.zeros((len(of_heads), len(network.links)))
        of_heads[np.arange(count), self.nodes] = of_flows[np.arange(count, len(of_flows)), self.links] = 1
        self.around = Linearisation(network, self.state)
        self.gradients = self.around.gradients(of_heads, of_flows)

    def check(self, exact, varied, step, tolerance):
        """`varied(amount)` gives the conditions and properties a step away."""
        ahead, behind = (self.solver.solve(*varied(amount)) for amount in (step, -step))
        heads, flows = (ahead.head - behind.head)[self.nodes], (ahead.flow - behind.flow)[self.links]
        assert np.abs(heads).max() > 1e-8, "the change must do something"
        parts = np.split(2 * step * exact, [len(heads)])
        for part, difference, noise in zip(parts, (heads, flows), self.noise, strict=True):
            assert np.abs(part - difference).max() <= tolerance * np.abs(difference).max() + noise

    def check_property(self, name, step=1e-3, tolerance=1e-3):
        properties = self.state.properties
        own = getattr(properties, name)
        allowed = self.network.is_pipe if name in PIPE_PROPERTIES else self.network.is_junction
        direction = allowed * own * self.random.uniform(0, 1, len(own))
        self.check(
            self.gradients.of(name) @ direction,
            lambda amount: (self.conditions, replace(properties, **{name: own + amount * direction})),
            step,
            tolerance,
        )

    def check_condition(self, field, element, value, exact, step):
        def varied(amount):
            changed = {**getattr(self.conditions, field), element: value + amount}
            return replace(self.conditions, **{field: changed}), self.state.properties

        self.check(exact[:, element], varied, step, 5e-3)


@pytest.mark.parametrize("name", ["Net3", "ky4", "L-Town", "C-Town"])
def test_public_networks_match_central_differences(name):
    network = network_of(name)
    # Their files have no minor losses and no emitters, so both are added.
    properties = replace(
        network.properties,
        minor_loss=network.properties.minor_loss + 2.0 * network.is_pipe,
        leak_coefficient=2e-3 / len(network.nodes) * network.is_junction,
    )
    probe = Probe(network, properties=properties)
    for property_name in PROPERTIES:
        probe.check_property(property_name, step=1e-3 if name == "Net3" else 5e-3)


@pytest.mark.parametrize("drop", [0.0002, 0.004, 0.04, 2.0])
def test_the_rig_from_laminar_to_turbulent(drop):
    network = network_of("rig")
    inlet, outlet, brine = (network.node_index[name] for name in ("IN", "OUT", "M3"))
    probe = Probe(network, Conditions(heads={inlet: 0.64 + drop, outlet: 0.64}, inflows={brine: 1e-5}))
    reynolds = 4 * np.abs(probe.state.flow) / (np.pi * 0.0364 * 1.022e-6)
    regimes = set(np.digitize(reynolds, [2000, 4000]))
    assert regimes >= {0.0002: {0}, 0.004: {0, 1}, 0.04: {0, 1, 2}, 2.0: {2}}[drop]
    for name in PIPE_PROPERTIES[drop < 0.001 :]:  # laminar flow does not feel the wall
        probe.check_property(name, step=1e-2 if name == "roughness" else 1e-3)
    probe.check_condition("heads", inlet, 0.64 + drop, probe.gradients.head, drop / 1000)
    probe.check_condition("inflows", brine, 1e-5, -probe.gradients.outflow, 1e-7)


@pytest.mark.parametrize("pressure_driven", [False, True])
@pytest.mark.parametrize("law", ["H-W", "D-W", "C-M"])
def test_every_kind_of_link_under_every_law(law, pressure_driven):
    network = lay_out(model_from(devices_inp(law, pressure_driven)))
    probe, node, link = Probe(network, noise=(1e-4, 3e-7)), network.node_index, network.link_index
    status = {name: probe.state.status[index] for name, index in link.items()}
    assert all(status[name] == LinkStatus.ACTIVE for name in ("PRV", "PSV", "FCV"))
    assert all(status[name] == LinkStatus.OPEN for name in ("ONE", "THREE", "MANY", "POWER", "BC", "OPEN"))
    assert all(status[name] == LinkStatus.CLOSED for name in ("CA", "SHUT", "STOPPED"))
    assert (probe.around.delivered[node["L"]] < 0.9) == pressure_driven
    # The pressure breaker's stiffness leaves 0.1 mL/s of round-off in the flows, so the steps are long.
    for name in PROPERTIES:
        probe.check_property(name, step=0.2 if name == "minor_loss" else 0.02, tolerance=5e-3)
    for name in ("R", "LOW", "T"):
        probe.check_condition("heads", node[name], probe.state.head[node[name]], probe.gradients.head, 0.2)
    for name in ("A", "D", "G", "K", "L"):
        probe.check_condition("leaks", node[name], 0.0, probe.gradients.demand, 1e-4)
    for name in ("ONE", "THREE", "MANY", "POWER", "PRV", "PSV", "FCV", "TCV", "PBV"):
        setting = probe.state.setting[link[name]]
        probe.check_condition("settings", link[name], setting, probe.gradients.setting, setting / 200)


@pytest.mark.parametrize(
    ("name", "field"),
    [
        *((pump, "pump_head") for pump in ("ONE", "THREE", "MANY", "POWER")),
        ("TCV", "loss_factor"),
        ("OPEN", "loss_factor"),
    ],
)
def test_pump_curves_and_valve_losses(name, field):
    model = model_of(model_from(devices_inp("H-W", False)))
    link = model.network.link_index[name]
    properties = model.network.properties.changed(field, link, 1.1)
    probe = Probe(model.network, properties=properties, noise=(1e-4, 3e-7))
    exact = probe.gradients.of(field)[:, link]
    probe.check(exact, lambda amount: (probe.conditions, properties.changed(field, link, 1.1 + amount)), 0.01, 5e-3)
    exported = Solver(lay_out(calibrated_model(model, properties))).solve()
    np.testing.assert_allclose(exported.head, probe.state.head, atol=2e-3)


def test_a_flow_control_valve_that_is_set_to_zero_passes_nothing():
    network = lay_out(model_from(devices_inp("H-W", False)))
    valve = network.link_index["FCV"]
    state = Solver(network).solve(Conditions(settings={valve: 0.0}))
    outflow = 1e-4 * np.eye(len(network.nodes))[[network.end[valve]]]
    _, flow = Linearisation(network, state).response(outflow, np.zeros((1, len(network.links))))
    assert abs(flow[0, valve]) < 1e-7


@pytest.mark.parametrize("name", ["Net3", "C-Town"])
def test_the_forward_response_is_the_transpose_of_the_gradients(name):
    probe = Probe(network_of(name))
    outflow = probe.random.normal(size=(3, len(probe.network.nodes))) * 1e-3
    loss = probe.random.normal(size=(3, len(probe.network.links)))
    head, flow = probe.around.response(outflow, loss)
    backward = outflow @ probe.gradients.outflow.T + loss @ probe.gradients.loss.T
    np.testing.assert_allclose(np.hstack([head[:, probe.nodes], flow[:, probe.links]]), backward, rtol=1e-5, atol=1e-6)
