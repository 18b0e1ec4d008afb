"""The transport's adjoint in time: what each probe would read after a pulse of salt at any node.

With steady flows the transport is linear and does not change with time. In the Laplace domain a pipe with the travel
time T is then a factor exp(-s T), and the adjoint is `adjoint._weigh` with that factor on each link. One pass upstream
gives a probe's response to every node at once (Shang, Uber and Polycarpou, 2002, track particles back likewise).
"""

import numpy as np

from twin.arrays import Floats, Ints
from twin.network.state import State
from twin.tracer.steady import SteadySalt

SAMPLES = 128
_TANKS_IN_SERIES = 40  # stand for a pipe: a front spreads by a sixth of its travel time
_DAMPING = 6.0  # over the period of the transform, so that what arrives later does not wrap around
_SWEEPS_OF_A_CYCLE = 20


def passed_salt(salt: SteadySalt, state: State, probes: Ints, lags: Floats, seconds: float) -> Floats:
    """(nodes, probes, SAMPLES): the integral of each probe's excess, kg s/m3, since 1 kg entered at each junction.

    The samples divide `seconds` evenly. `lags`, (probes,), are the probes' time constants in s.
    """
    network, graph, routes = salt.tracer.network, salt.tracer.graph, salt.routes
    step = seconds / SAMPLES
    damping = _DAMPING / (2 * seconds)
    s = damping + 2j * np.pi * np.fft.rfftfreq(2 * SAMPLES, step)
    volume = np.pi / 4 * state.properties.diameter**2 * network.length * network.is_pipe
    travel = np.divide(volume, routes.flow, np.zeros(len(volume)), where=routes.flow > 0)
    through = (1 + np.outer(travel / _TANKS_IN_SERIES, s)) ** -_TANKS_IN_SERIES
    water = routes.arriving + routes.entering

    of_links = np.zeros((len(travel), len(probes), len(s)), complex)  # per kg/m3 in the water that enters each
    of_nodes = np.zeros((len(water), len(probes), len(s)), complex)
    upstream = [node for node in routes.order[::-1].tolist() if network.is_junction[node] and water[node] > 0]
    for node in upstream * (_SWEEPS_OF_A_CYCLE if routes.marks[2] >= 0 else 1):
        legs = graph.legs[graph.first[node] : graph.first[node + 1]]
        outlets = legs[routes.tail[legs] == node]
        weight = of_links[outlets].sum(axis=0) + (probes == node)[:, None]
        of_nodes[node] = weight / water[node]
        for link in legs[routes.tip[legs] == node].tolist():
            share = of_nodes[node] * routes.flow[link]
            for outlet in outlets[routes.beside[outlets] >= 0].tolist():
                side = 1.0 if routes.beside[outlet] == link else -1.0
                share = share + side * salt.dosing.segregation * routes.bias[outlet] * of_links[outlet]
            of_links[link] = share * through[link]
    sensed = of_nodes / (1 + np.outer(lags, s)) / (1 + step / 2 * s) ** 2  # the last factor keeps it from ringing
    masses = np.fft.irfft(sensed)[..., :SAMPLES] * np.exp(damping * step * np.arange(SAMPLES))
    return masses.cumsum(axis=-1)
