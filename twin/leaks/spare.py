"""Studying a site without readings: the sensors that it does not have yet, and the state that it works in."""

import copy
from collections.abc import Mapping

import numpy as np

from twin.arrays import Floats
from twin.leaks.dimensions import supply
from twin.model import Model
from twin.model.gauges import Gauges
from twin.model.measurement import Inputs, MeasurementModel, Prediction
from twin.network.state import Moment
from twin.site.sensor import Sensor, split_spread
from twin.tracer import steady_salt

_TIME_ZERO = Moment()
_DOSE = 0.15  # of the supply


def spare_sensor(model: Model, measures: str, element: int) -> Sensor:
    """A "pressure", "flow" or "tds" sensor, as noisy as the site's own of that kind, or else as the default."""
    network, gauges = model.network, model.gauges
    if measures == "flow":
        return Sensor(measures="flow", link=network.links[element], unit="L/s")
    node = network.nodes[element]
    if measures == "pressure":
        stated = [gauge for gauge in gauges.values() if gauge.is_head and gauge.sensor.sigma is not None]
        own = [gauge.sigma(0.0) for gauge in stated if not gauge.noise[1]]
        return Sensor(measures="pressure", node=node, unit="m", sigma=float(np.median(own)) if own else None)
    fractions = [split_spread(gauge.sensor.sigma or 0.0)[1] for gauge in gauges.values() if gauge.is_salt]
    fractions = [fraction for fraction in fractions if fraction]
    sigma = f"{100 * np.median(fractions):g}%" if fractions else None
    return Sensor(measures="tds", node=node, unit=model.site.tracer.unit, sigma=sigma)


def with_sensors(model: Model, sensors: Mapping[str, Sensor]) -> Model:
    """The model with more sensors. It shares the network, which is slow to lay out."""
    wider = copy.copy(model)
    wider.site = model.site.model_copy(update={"sensors": {**model.site.sensors, **sensors}})
    wider.gauges = Gauges(wider.site, model.network)
    return wider


def working_inputs(measurement: MeasurementModel, moment: Moment = _TIME_ZERO) -> Inputs:
    """Every boundary sensor reading what the `.inp` says at one moment.

    A metered salt source that the `.inp` leaves shut is taken to run, or no probe would see anything.
    """
    gauges, tracer, state = measurement.model.gauges, measurement.tracer, measurement.solver.solve(moment=moment)
    sources = set() if tracer is None else set(tracer.source_nodes.tolist())
    given = {}
    for gauge in gauges.boundaries:
        measures, taken = gauge.sensor.measures, float(state.requested[gauge.element]) if gauge.is_flow else 0.0
        if gauge.is_head:
            given[gauge.name] = float(state.head[gauge.element] - gauge.datum)
        elif measures == "inflow":
            given[gauge.name] = max(-taken, 0.0) or _DOSE * supply(state) * (gauge.element in sources)
        elif measures == "demand":
            given[gauge.name] = taken
        elif gauge.sensor.link is not None:
            given[gauge.name] = gauges.link_state(gauge, state)
    return Inputs(given, moment=moment)


def salt_pattern(measurement: MeasurementModel, prediction: Prediction) -> Floats:
    """The steady salt at every node, kg/m3, also where the site has no probe. Zero without a tracer."""
    tracer, setup = measurement.tracer, prediction.setup
    if tracer is None or setup.sources is None:
        return np.zeros(len(prediction.state.head))
    return (prediction.salt or steady_salt(tracer, prediction.state, setup.sources, setup.values.mixing)).nodes
