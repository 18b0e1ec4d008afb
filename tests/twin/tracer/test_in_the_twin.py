"""Probes and crosses, as the streaming twin meets them. The readings come from closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support.quality import model_of
from tests.support.sketch import sketch
from twin.monitor import Twin
from twin.readings.reading import Reading


def follow(sensors, mixing, read):
    """Half an hour at a cross: 1 g/L comes from W and 0.1 g/L from S, and equal flows leave at N and E."""
    at = {"X": (0, 0), "W": (-1, 0), "S": (0, -1), "E": (1, 0), "N": (0, 1)}
    wn = sketch({"S": 10}, {"X": 0, "W": -0.008, "E": 0.008, "N": 0.008}, "W-X S-X X-E X-N", at)
    tracer = {"background": 0.1, "sources": {"W": 1.0}, "mixing": mixing}
    twin, random = (
        Twin(model_of(wn, sensors=sensors, tracer=tracer, twin={"demand_error": 0.01})),
        np.random.default_rng(0),
    )
    readings = [
        Reading(1.8e9 + time, name, value * random.normal(1, 0.005))
        for time in range(0, 1800, 5)
        for name, value in read(time).items()
    ]
    steps = twin.feed(readings) + twin.finish()
    return [event.alert.kind for step in steps for event in step.events], steps[-1].comparisons


@pytest.mark.parametrize(("mixing", "quiet"), [(1.0, False), (0.18, True), ("fit", True)])
def test_a_cross_that_hardly_mixes_is_a_fault_unless_that_is_set_or_fitted(mixing, quiet):
    sensors = {node: {"measures": "tds", "node": node, "unit": "g/L", "sigma": "1%"} for node in "NE"}
    alerts, last = follow(sensors, mixing, lambda _: {"N": 0.1 + 0.9 * 0.91, "E": 0.1 + 0.9 * 0.09})
    assert (not alerts) == quiet
    assert all(comparison.predicted == pytest.approx(comparison.value, rel=0.03) for comparison in last) or not quiet


SUMP = pytest.mark.xfail(strict=True, reason="one probe cannot tell a steady rise from salt that returns to a sump")


@pytest.mark.parametrize(
    ("linked", "seconds"), [(True, 1200), (True, 60), (False, 60), pytest.param(False, 1200, marks=SUMP)]
)
@pytest.mark.slow
def test_warming_water_moves_a_raw_voltage_and_is_no_fault_with_a_thermometer(linked, seconds):
    def read(time):
        celsius = 25 + 20 * min(max(time - 600, 0) / seconds, 1)
        conductivity = 1100 * (1 + 0.02 * (celsius - 25))
        volts = brentq(lambda v: 133.42 * v**3 - 255.86 * v**2 + 857.39 * v - conductivity, 0, 5)
        return {"T": celsius, "N": volts}

    probe = {"measures": "tds", "node": "N", "unit": "V", "sigma": "1%"} | ({"temperature": "T"} if linked else {})
    alerts, _ = follow({"N": probe, "T": {"measures": "temperature", "unit": "C"}}, 1.0, read)
    assert (not alerts) == linked
