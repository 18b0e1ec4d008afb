"""The slopes of EPANET's head-loss laws at a solved state.

The laws and their constants are those of the EPANET 2.2 manual, chapter 12. EPANET states them in feet,
and its constants are rounded, so they are evaluated in feet here too and converted at the end.
"""

import math
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.network.layout import LinkKind, Network
from twin.network.state import LinkStatus, State

_FOOT = 0.3048
_CFS = 0.028317
_SLOPE = _FOOT / _CFS  # one ft/cfs in m per m3/s
_VISCOSITY = 1.1e-5  # ft2/s
_MINOR = 0.02517  # h = _MINOR K q^2 / d^4
# Below this slope, in ft/cfs, EPANET makes a pipe's loss linear. At its default of 1e-7, round-off in idle pipes
# keeps large networks from converging beyond four digits. This value changes a loss by micrometres.
LEAST_GRADIENT = 1e-5
_LEAST_SLOPE = LEAST_GRADIENT * _SLOPE
_BREAKER_SLOPE = 1e-8 * _SLOPE
_OPEN_VALVE_SLOPE = 1e-6 * _SLOPE
CLOSED_SLOPE = 1e8 * _SLOPE


@dataclass(frozen=True, eq=False)
class LossDerivatives:
    """Partial derivatives of each link's head loss, from start to end, in SI. All are (links,)."""

    flow: Floats
    roughness: Floats
    minor_loss: Floats
    diameter: Floats
    loss_factor: Floats
    pump_head: Floats
    setting: Floats


def loss_derivatives(network: Network, state: State) -> LossDerivatives:
    given = state.properties
    size = np.maximum(np.abs(state.flow) / _CFS, 1e-12)
    bore = np.where(given.diameter > 0, given.diameter / _FOOT, 1.0)
    roughness = np.where(network.is_pipe, given.roughness, 1e-3)
    length = np.where(network.is_pipe, network.length / _FOOT, 0.0)
    # `by_x` is the logarithmic slope of the friction loss: d ln(loss) / d ln(x).
    by_flow: Floats | float
    by_roughness: Floats | float
    by_bore: Floats | float
    if network.headloss == "H-W":
        friction = 4.727 * length * (size / roughness) ** 1.852 / bore**4.871
        by_flow, by_roughness, by_bore = 1.852, -1.852, -4.871
    elif network.headloss == "C-M":
        friction = (4 * roughness * size / (1.49 * math.pi * bore**2)) ** 2 * (bore / 4) ** -1.333 * length
        by_flow, by_roughness, by_bore = 2.0, 2.0, -5.333
    else:
        reynolds = 4 * size / (math.pi * bore * _VISCOSITY * network.viscosity)
        factor, by_reynolds, by_roughness = _friction_factor(reynolds, roughness / _FOOT / bore)
        friction = factor * length * size**2 / (2 * 32.2 * bore * (math.pi * bore**2 / 4) ** 2)
        by_flow, by_bore = 2 + by_reynolds, -5 - by_reynolds - by_roughness
    velocity_head = _MINOR * size**2 / bore**4
    throttled = network.is_throttle & (state.setting > 0)
    minor = velocity_head * np.where(throttled, state.setting, given.minor_loss)
    direction = np.sign(state.flow) * _FOOT
    scale = direction * given.loss_factor
    slopes = LossDerivatives(
        flow=np.maximum((by_flow * friction + 2 * minor) / size * given.loss_factor * _SLOPE, _LEAST_SLOPE),
        roughness=scale * by_roughness * friction / roughness,
        minor_loss=scale * velocity_head,
        diameter=scale * (by_bore * friction - 4 * minor) / (bore * _FOOT),
        loss_factor=direction * (friction + minor),
        pump_head=np.zeros(len(size)),
        setting=np.where(throttled, scale * velocity_head, 0.0),
    )
    closed = state.status <= LinkStatus.CLOSED.value
    is_idle_valve = ~network.is_pipe & (slopes.loss_factor == 0)
    slopes.flow[is_idle_valve] = _OPEN_VALVE_SLOPE
    for link in np.flatnonzero(network.has_own_law & ~closed).tolist():
        _device_derivatives(network, state, link, slopes)
    slopes.flow[closed] = CLOSED_SLOPE
    return slopes


def _friction_factor(reynolds: Floats, relative: Floats) -> tuple[Floats, Floats, Floats]:
    """Darcy's factor, and its logarithmic slopes with the Reynolds number and the relative roughness."""
    # Swamee-Jain above Re 4000. Between 2000 and 4000, Dunlop's cubic starts from its value at 4000.
    wall = relative / 3.7
    viscous = 5.74 / np.maximum(reynolds, 4000.0) ** 0.9
    total = wall + viscous
    log_total = np.log(total)
    turbulent = (math.log(10) / 2 / log_total) ** 2
    by_total = -2 / (total * log_total)
    by_reynolds = -0.9 * viscous * by_total

    ratio = np.minimum(np.maximum(reynolds / 2000, 1.0), 2.0)
    edge = turbulent * (2 + by_reynolds)
    of_turbulent = 7 + ratio * (-17 + ratio * (13 - 3 * ratio))
    of_edge = -1 + ratio * (2.5 + ratio * (-2 + 0.5 * ratio))
    cubic = turbulent * of_turbulent + edge * of_edge + ratio * (0.128 + ratio * (-0.128 + 0.032 * ratio))
    cubic_slope = (
        turbulent * (-17 + ratio * (26 - 9 * ratio))
        + edge * (2.5 + ratio * (-4 + 1.5 * ratio))
        + 0.128
        + ratio * (-0.256 + 0.096 * ratio)
    )
    edge_by_total = edge * by_total - turbulent * by_reynolds * (1 + 1 / log_total) / total
    cubic_by_total = turbulent * by_total * of_turbulent + edge_by_total * of_edge

    laminar, rough = reynolds <= 2000, reynolds >= 4000
    return (
        np.where(laminar, 64 / reynolds, np.where(rough, turbulent, cubic)),
        np.where(laminar, -1.0, np.where(rough, by_reynolds, ratio * cubic_slope / cubic)),
        np.where(laminar, 0.0, wall * np.where(rough, by_total, cubic_by_total / cubic)),
    )


def _device_derivatives(network: Network, state: State, link: int, slopes: LossDerivatives) -> None:
    """Overwrite the slopes of one open pump or valve where it does not behave as a plain minor loss."""
    kind, flow, setting = int(network.link_kind[link]), abs(state.flow[link]), state.setting[link]
    gain = state.head[network.end[link]] - state.head[network.start[link]]
    if kind == LinkKind.PUMP and setting > 0:
        curve, factor = network.curves.get(link), state.properties.pump_head[link]
        slope = gain / max(flow, 1e-12) if curve is None else factor * setting * _pump_slope(curve, flow / setting)
        slopes.pump_head[link] = -gain / factor
        slopes.flow[link] = min(max(slope, _LEAST_SLOPE), CLOSED_SLOPE)
        slopes.setting[link] = -(2 * gain + flow * slope) / setting  # the affinity laws
    elif kind == LinkKind.GPV:
        slopes.flow[link] = max(_segment_slope(network.curves[link], flow), _OPEN_VALVE_SLOPE)
    elif kind == LinkKind.PBV and setting > abs(slopes.loss_factor[link]):
        slopes.flow[link], slopes.setting[link] = _BREAKER_SLOPE, 1.0


def _pump_slope(curve: Floats, flow: float) -> float:
    """How fast a pump's head falls with its flow at full speed. One or three points make a power law."""
    if len(curve) == 1:
        (q1, h1), h0, q2, h2 = curve[0], 1.33334 * curve[0, 1], 2 * curve[0, 0], 0.0
    elif len(curve) == 3 and curve[0, 0] == 0:
        (_, h0), (q1, h1), (q2, h2) = curve
    else:
        return -_segment_slope(curve, flow)
    power = math.log((h0 - h2) / (h0 - h1)) / math.log(q2 / q1)
    return power * (h0 - h1) / q1 * (max(flow, 1e-12) / q1) ** (power - 1)


def _segment_slope(curve: Floats, flow: float) -> float:
    right = min(max(int(np.searchsorted(curve[:, 0], flow)), 1), len(curve) - 1)
    run, rise = curve[right] - curve[right - 1]
    return rise / run
