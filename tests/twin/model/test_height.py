"""`height`: a pressure sensor's own elevation."""

import pytest

from services.console.contact import contact_of
from services.mqtt.address import parse_broker
from simulator import Scenario, VirtualRig
from twin.errors import InputError
from twin.model import load_model
from twin.network.solver import Solver

INP = """\
[JUNCTIONS]
A 20 0
[RESERVOIRS]
R 70
OUT 60
[PIPES]
RA R A 500 100 120 0
AO A OUT 500 100 120 0
[OPTIONS]
UNITS {units}
[END]
"""
# The pipes are alike, so A's head is halfway between the reservoirs'.
INLET = 'IN = { measures = "pressure", node = "R", unit = "kPa", height = 30, boundary = true }\n'
LOGGER = 'P = { measures = "pressure", node = "A", unit = "m", height = 18.5 }\n'
KILOPASCALS = 9.80665  # in a metre of water


@pytest.fixture
def site(tmp_path):
    def load(sensors, units="LPS"):
        (tmp_path / "net.inp").write_text(INP.format(units=units))
        (tmp_path / "site.toml").write_text(f'name = "line"\nnetwork = "net.inp"\n[sensors]\n{sensors}')
        return load_model(tmp_path / "site.toml")

    return load


def test_pressures_count_from_their_heights(site):
    model = site(INLET + LOGGER)
    conditions = model.gauges.conditions({"IN": model.gauges["IN"].to_si(50 * KILOPASCALS)})
    assert model.gauges.observe(Solver(model.network).solve(conditions)) == pytest.approx([(80 + 60) / 2 - 18.5])


@pytest.mark.parametrize("height", [0, -2.5, 5])
def test_it_is_in_metres_also_where_the_network_is_in_feet(site, height):
    model = site(LOGGER.replace("18.5", str(height)), units="GPM")
    assert model.gauges.observe(Solver(model.network).solve()) == pytest.approx([65 * 0.3048 - height])


def test_the_simulator_reads_and_sets_pressures_from_their_heights(site):
    rig = VirtualRig(site(INLET + LOGGER), Scenario())
    rig.step()
    assert rig.truth == pytest.approx({"IN": 40 * KILOPASCALS, "P": 65 - 18.5})
    rig.set_boundary("IN", 50 * KILOPASCALS)
    rig.step()
    assert rig.truth["P"] == pytest.approx(70 - 18.5)


def test_the_default_scenario_moves_the_same_heads_as_with_a_head_sensor(site):
    def pressures(inlet):
        rig = VirtualRig(site(inlet + LOGGER))
        return [rig.truth["P"] for _ in rig.run()]

    head = 'IN = { measures = "head", node = "R", unit = "m", boundary = true }\n'
    assert pressures(INLET) == pytest.approx(pressures(head))


def test_the_console_suggests_the_pressure_at_a_reservoir(site):
    contact = contact_of(site(INLET + LOGGER), parse_broker("mqtt://localhost"), True, "localhost")
    assert float(contact["command"].split()[-1]) == pytest.approx(40 * KILOPASCALS)


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (INLET.replace(" height = 30,", ""), 'line 4: sensor IN .* reservoir "R" has no elevation. Add `height`'),
        (LOGGER.replace("pressure", "head"), 'line 4: .*pressure sensors only.*use `measures = "pressure"`'),
        ('Q = { measures = "flow", link = "RA", unit = "L/s", height = 1 }', r"measures flow. Remove it\."),
        (LOGGER.replace("18.5", '"18.5 m"'), "height must be a number"),
        (LOGGER.replace("18.5", "nan"), "height must be"),
        (LOGGER.replace("18.5", "18500"), "height must be"),
        (LOGGER.replace(" }", ", boundary = true }"), "Make that node a reservoir"),
    ],
)
def test_misuse_is_refused_with_the_remedy(site, sensor, message):
    with pytest.raises(InputError, match=message):
        site(sensor)
