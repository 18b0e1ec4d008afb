"""What a scenario leaves unsaid, and the healthy run that any site gets without one."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from simulator.salt import source_strengths
from simulator.scenario import Brine, Change, Errors, Scenario
from twin.model import Model
from twin.model.gauges import is_rig
from twin.network.layout import NodeKind
from twin.network.solver import Solver

_DAY = 86400
_VALVE_SETTINGS = (0.7, 1.3, 0.85, 1.15)  # multiples of the head across the network
_BRINE_SHARE = 0.2  # of the supply


class Timing(NamedTuple):
    start: float  # s since 1970
    duration: int
    interval: int
    quality_step: int


def default_scenario(model: Model) -> Scenario:
    """A healthy run, with half the pipe and demand errors that the site's `[twin]` table allows for.

    Where the `.inp` has nothing that changes, the highest boundary head is reset four times. Where a source
    of salt is a junction with an inflow meter and no inflow, brine flows for the middle of the run.
    """
    watch, duration = model.site.twin, completed(Scenario(), model).duration
    errors = Errors(loss=watch.pipe_error / 2, demand=watch.demand_error / 2, demand_noise=watch.demand_error / 2)
    return Scenario(errors=errors, changes=_valve_changes(model, duration), brine=_brine(model, duration))


def completed(scenario: Scenario, model: Model) -> Timing:
    """A scenario's times, with the site's defaults for those that it leaves out."""
    network, site = model.network, model.site
    is_small = is_rig(network)
    monday = datetime(2026, 3, 2, tzinfo=site.zone) + timedelta(seconds=network.start_clock)
    start = scenario.start or site.start or monday
    interval = scenario.interval or (3 if is_small else 300)
    return Timing(
        (start if start.tzinfo else start.replace(tzinfo=site.zone)).timestamp(),
        scenario.duration or (3600 if is_small else max(network.duration, _DAY)),
        interval,
        scenario.quality_step or (1 if is_small else min(max(interval // 5, 1), 60)),
    )


def _valve_changes(model: Model, duration: int) -> tuple[Change, ...]:
    network = model.network
    heads = network.elevation[network.node_kind == NodeKind.RESERVOIR]
    gauges = [gauge for gauge in model.gauges.boundaries if gauge.is_head]
    if not (network.timeless and gauges and np.ptp(heads)):
        return ()
    gauge = max(gauges, key=lambda gauge: network.elevation[gauge.element])
    drop = network.elevation[gauge.element] - heads.min()
    return tuple(
        Change(
            sensor=gauge.name,
            value=gauge.from_si(heads.min() + share * drop - gauge.datum),
            start=duration * number // (len(_VALVE_SETTINGS) + 1),
        )
        for number, share in enumerate(_VALVE_SETTINGS, start=1)
    )


def _brine(model: Model, duration: int) -> tuple[Brine, ...]:
    sources = source_strengths(model)
    metered = [g.element for g in model.gauges.boundaries if g.sensor.measures == "inflow" and g.element in sources]
    if not metered:
        return ()
    demand = Solver(model.network).solve().demand
    flow = _BRINE_SHARE * -demand[demand < 0].sum() / len(metered)
    return tuple(
        Brine(node=model.network.nodes[node], flow=flow, unit="m3/s", start=duration // 4, end=duration * 7 // 8)
        for node in metered
        if demand[node] >= 0 and flow > 0
    )
