"""An exported model with its faults, run by plain EPANET."""

import pytest
import wntr

from tests.support.networks import library
from twin.model import Model
from twin.network.export import calibrated_inp
from twin.network.inp import read_inp
from twin.network.state import Conditions
from twin.site.file import Site


def test_a_leak_is_constant_and_a_stopped_pump_stays_off_against_its_controls(tmp_path):
    path = library("Net3")
    model = Model(Site.model_validate({"name": "net3", "network": path}), read_inp(path))
    network = model.network
    shut = {network.link_index["335"]: False, network.link_index["173"]: False}
    faults = Conditions(status=shut, leaks={network.node_index["101"]: 0.02})
    (tmp_path / "faulty.inp").write_text(calibrated_inp(model, network.properties, faults))

    def run(file):
        wn = wntr.network.WaterNetworkModel(str(file))
        wn.options.time.duration = 24 * 3600
        return wntr.sim.EpanetSimulator(wn).run_sim(str(tmp_path / "run"))

    healthy, faulty = run(path), run(tmp_path / "faulty.inp")
    assert (faulty.node["demand"]["101"] - healthy.node["demand"]["101"]).tolist() == pytest.approx([0.02] * 25, 1e-3)
    assert healthy.link["flowrate"][["335", "173"]].abs().max().min() > 0.1
    assert not faulty.link["flowrate"][["335", "173"]].any(axis=None)
    assert faulty.link["flowrate"]["10"].max() > 0.1
