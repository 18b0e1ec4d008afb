"""A change that is tried on a copy of the twin's present. It has a solver of its own, and changes nothing else."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from twin.errors import InputError, SolverError, did_you_mean, quoted
from twin.model.measurement import Inputs, MeasurementModel, Prediction, Setup
from twin.model.state_vector import StateVector, Values


class Present(NamedTuple):
    """The twin replaces these objects and never changes them, so any thread may read them."""

    states: StateVector
    values: Values  # with the faults that stand
    inputs: Inputs


class Trial(NamedTuple):
    kind: Literal["close", "open", "leak", "speed"]
    element: str
    size: float = 0.0  # a leak in m3/s, or a pump's speed, where 1 is that of its curve


def what_if(present: Present, trials: Sequence[Trial]) -> tuple[Prediction, Prediction]:
    """The steady network without and with the changes. Tanks keep their levels, and the salt has settled."""
    measurement = MeasurementModel(present.states)
    setups = [measurement.setup(present.values, present.inputs)]
    setups.append(_changed(present.states, setups[0], trials))
    try:
        before, after = (measurement.prediction(each, measurement.solve(each), present.inputs, ()) for each in setups)
    except SolverError:
        raise InputError("the network has no solution with these changes. One of them may cut a part off.") from None
    return before, after


def _changed(states: StateVector, setup: Setup, trials: Sequence[Trial]) -> Setup:
    network, conditions = states.model.network, setup.conditions
    status, settings, leaks = dict(conditions.status), dict(conditions.settings), dict(conditions.leaks)
    for kind, element, size in trials:
        index = network.node_index if kind == "leak" else network.link_index
        if element not in index:
            noun = "node" if kind == "leak" else "link"
            raise InputError(f"the site has no {noun} {quoted(element)}.{did_you_mean(element[:100], index)}")
        place = index[element]
        if kind == "leak" and not network.is_junction[place]:
            raise InputError(f"{quoted(element)} is a tank or a reservoir. Put the leak at a junction.")
        if kind == "speed" and place not in network.pumps:
            raise InputError(f"{quoted(element)} is no pump, so it has no speed.")
        if kind == "leak":
            leaks[place] = leaks.get(place, 0.0) + size
        else:
            status[place] = kind == "open" or (kind == "speed" and size > 0)
            settings |= {place: size} if kind == "speed" else {}
    return setup._replace(conditions=replace(conditions, status=status, settings=settings, leaks=leaks))
